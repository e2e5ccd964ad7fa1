// The invalid sectors on a wind rose. Their edges move by pointer, by arrow keys, or by typing their bearings.

import { arcWidth, at } from "../../charts/compass.js";
import { button, fill, html, svg } from "../../core/dom.js";
import { labelled } from "../../widgets/dialog.js";
import { small } from "../../widgets/parts.js";
import { keyOf } from "./draft.js";
import { numberOrText, redrawable, rowButton } from "./fields.js";

const PATH = ["site", "invalid_sectors_deg"];
const RING_RADIUS = 100;
const EDGES = ["from", "to"];
const KEY_STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 10, PageDown: -10 };
const NEW_WIDTH_DEG = 40;

const wrapped = (degrees) => (Math.round(degrees) + 720) % 360;

function wedge(arc, radius, className) {
  if (!arc.every(Number.isFinite)) return null;
  const [start, end] = arc.map((degrees) => at(degrees, radius));
  const d = `M0 0L${start.x} ${start.y}A${radius} ${radius} 0 ${Number(arcWidth(arc) > 180)} 1 ${end.x} ${end.y}Z`;
  return svg("path", { class: className, d });
}

function petals(bands) {
  const totals = (bands[0]?.percent ?? []).map((_, sector) =>
    bands.reduce((sum, band) => sum + band.percent[sector], 0),
  );
  const width = 360 / totals.length;
  const radius = (total) => (0.9 * RING_RADIUS * total) / Math.max(...totals);
  return totals.map((total, index) => wedge([(index - 0.45) * width, (index + 0.45) * width], radius(total), "petal"));
}

/** `update` shows the newest preview. */
export function sectorsForm(draft) {
  const [wind, wedges, handles] = [svg("g"), svg("g"), svg("g")];
  const sectors = () => draft.get(PATH) ?? [];
  const setSectors = (fresh) => draft.set(PATH, fresh.length ? fresh : undefined);
  const dial = svg(
    "svg",
    { class: "sector-rose", viewBox: "-132 -132 264 264", role: "group", "aria-label": "Wind rose" },
    svg("circle", { class: "ring", r: RING_RADIUS, onpointerdown: drawNew }),
    wind,
    wedges,
    ["N", "E", "S", "W"].map((name, quarter) => svg("text", at(quarter * 90, RING_RADIUS + 22), name)),
    handles,
  );

  function bearingOf({ clientX, clientY }) {
    const { left, top, width, height } = dial.getBoundingClientRect();
    return wrapped((Math.atan2(clientX - left - width / 2, top + height / 2 - clientY) * 180) / Math.PI);
  }

  function move(index, edge, degrees) {
    setSectors(sectors().with(index, sectors()[index].with(edge, degrees ?? null)));
    showSectors();
  }

  function whileDragged(event, onMove) {
    event.preventDefault();
    const drag = new AbortController();
    dial.setPointerCapture(event.pointerId);
    dial.addEventListener("pointermove", (moved) => onMove(bearingOf(moved)), { signal: drag.signal });
    dial.addEventListener("lostpointercapture", () => drag.abort(), { signal: drag.signal });
  }

  // The sector grows the way that the pointer first moves. A finger scrolls the page instead.
  function drawNew(event) {
    if (event.pointerType === "touch") return;
    const [start, index] = [bearingOf(event), sectors().length];
    let edge = null;
    whileDragged(event, (degrees) => {
      const turned = arcWidth([start, degrees]);
      if (edge === null && Math.min(turned, 360 - turned) > 3) {
        edge = Number(turned < 180);
        setSectors([...sectors(), [start, start]]);
        list.redraw();
      }
      if (edge !== null) move(index, edge, degrees);
    });
  }

  function handle(index, edge) {
    function onkeydown(event) {
      if (!(event.key in KEY_STEPS)) return;
      event.preventDefault();
      const step = KEY_STEPS[event.key] * (event.shiftKey ? 10 : 1);
      move(index, edge, wrapped((Number(sectors()[index][edge]) || 0) + step));
    }
    function onpointerdown(event) {
      event.currentTarget.focus();
      whileDragged(event, (degrees) => move(index, edge, degrees));
    }
    const ontouchstart = (event) => event.preventDefault(); // or the finger would scroll the page
    const label = `Sector ${index + 1}, ${EDGES[edge]}`;
    const range = { "aria-valuemin": 0, "aria-valuemax": 360 };
    return svg(
      "g",
      {
        class: "handle",
        role: "slider",
        tabindex: 0,
        "aria-label": label,
        ...range,
        onkeydown,
        onpointerdown,
        ontouchstart,
      },
      svg("circle", { class: "reach", cy: -RING_RADIUS, r: 16 }),
      svg("circle", { cy: -RING_RADIUS, r: 7 }),
    );
  }

  let inputs = [];
  function showSectors() {
    fill(
      wedges,
      (draft.outcome?.wakes_deg ?? []).map((arc) => wedge(arc, RING_RADIUS, "wake")),
      sectors().map((arc) => wedge(arc, RING_RADIUS, "invalid")),
    );
    sectors()
      .flat()
      .forEach((degrees, index) => {
        handles.children[index]?.setAttribute("transform", `rotate(${Number(degrees) || 0})`);
        handles.children[index]?.setAttribute("aria-valuenow", Number(degrees) || 0);
        if (inputs[index] && inputs[index] !== document.activeElement) inputs[index].value = degrees ?? "";
      });
  }

  const list = redrawable(html("div", { class: "stack" }), (redraw) => {
    inputs = [];
    const bearing = (index, edge) => {
      const input = html("input", {
        inputmode: "decimal",
        "aria-label": `Sector ${index + 1}, ${EDGES[edge]} (°)`,
        "data-path": keyOf([...PATH, index, edge]),
        oninput: () => move(index, edge, numberOrText(input.value)),
      });
      inputs.push(input);
      return labelled(edge ? "To (°)" : "From (°)", input);
    };
    const rows = sectors().map((_, index) =>
      html(
        "div",
        { class: "field-line" },
        bearing(index, 0),
        bearing(index, 1),
        rowButton("Remove", `sector ${index + 1}`, () => setSectors(sectors().toSpliced(index, 1)), redraw),
      ),
    );
    function add() {
      const from = wrapped((Number(sectors().at(-1)?.[1]) || 0) + NEW_WIDTH_DEG);
      setSectors([...sectors(), [from, wrapped(from + NEW_WIDTH_DEG)]]);
      redraw();
      handles.children[handles.children.length - 2].focus();
    }
    handles.replaceChildren(...sectors().flatMap((_, index) => [handle(index, 0), handle(index, 1)]));
    showSectors();
    return [
      small(
        "Wind from a shaded sector does not count. Add one, or draw it with the mouse. Drag its edges, or move them with the arrow keys: 10° with Shift. ",
        "The petals show how often the wind came from each direction.",
      ),
      rows,
      html("div", { class: "buttons" }, button("Add a sector", add, { "data-adds": true })),
    ];
  });

  function update() {
    fill(wind, petals(draft.outcome?.rose ?? []));
    showSectors();
  }
  return Object.assign(html("div", { class: "sectors" }, dial, list), { update });
}
