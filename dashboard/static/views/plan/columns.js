// Which column feeds each channel, beside a plot of its values in the chosen unit.

import { html, svg } from "../../core/dom.js";
import { amount, count, displayUnit, number, sentence } from "../../core/format.js";
import { fieldRow, labelled } from "../../widgets/dialog.js";
import { disclosure, notice, slot, small } from "../../widgets/parts.js";
import { isSame, keyOf } from "./draft.js";
import { fieldsOf, numberOrText, redrawable, rowButton, schemaAt } from "./fields.js";

const STATISTICS = { "": "", _sd: ", standard deviation", _min: ", minimum", _max: ", maximum", _count: ", count" };
const TIME_KEYS = ["kind", "stamp", "time_zone", "date_order"];
// What the user confirms of each source, besides its channels.
const TIMES = "the time stamps";
const ROWS = "whose rows are read";

/** Every channel and statistic that a column of this source can feed, by name. */
function channelsOf(draft, index) {
  const own = (draft.get(["channels"]) ?? []).filter(({ name }) => name);
  const channels = [...draft.form.channels, ...own.map((each) => ({ label: each.name, unit: "", units: [], ...each }))];
  const suffixes = draft.get(["sources", index, "kind"]) === "segments" ? Object.keys(STATISTICS) : [""];
  const entry = (each, suffix) => [each.name + suffix, { ...each, suffix, label: each.label + STATISTICS[suffix] }];
  return new Map(suffixes.flatMap((suffix) => channels.map((each) => entry(each, suffix))));
}

const hasSeveralTurbines = (draft, index) => !draft.turbine && draft.state.tables.sources?.[index]?.where != null;

/** What the user has yet to confirm of a new test. */
export function unconfirmed(draft) {
  const sources = draft.turbine ? [] : (draft.get(["sources"]) ?? []);
  return sources.flatMap((source, index) => {
    const channels = channelsOf(draft, index);
    return [TIMES, ...(hasSeveralTurbines(draft, index) ? [ROWS] : []), ...Object.keys(source.channels ?? {})]
      .filter((name) => !draft.confirmed.has(keyOf([index, name])))
      .map((name) => channels.get(name)?.label ?? (sources.length > 1 ? `${name} of ${source.name}` : name));
  });
}

function confirmation(draft, index, channel, label) {
  const name = keyOf([index, channel]);
  const onchange = ({ target }) => draft.confirm(name, target.checked);
  const checked = draft.confirmed.has(name);
  const box = html("input", { type: "checkbox", checked, "aria-label": `Confirm ${label}`, onchange });
  return html("label", { class: "confirm" }, box, "Confirm");
}

function plot({ lowest, highest, usable, impossible, hints }, { label, unit, suffix }) {
  const [low, high] = [
    Math.min(...lowest.filter((each) => each != null)),
    Math.max(...highest.filter((each) => each != null)),
  ];
  if (low > high) return notice("warn", "This column has no numbers.");
  const y = (value) => (58 - (56 * (value - low)) / (high - low || 1)).toFixed(1);
  const step = (value, x) =>
    value == null ? "" : `${lowest[x - 1] == null ? "M" : "L"}${x} ${y(value)}V${y(highest[x])}`;
  const range = `${amount(low)} to ${amount(high, suffix === "_count" ? "" : displayUnit(unit))}`;
  const box = { viewBox: `-1 0 ${lowest.length + 1} 60`, preserveAspectRatio: "none" };
  return [
    svg(
      "svg",
      { class: "values", ...box, role: "img", "aria-label": `${label}: ${range}` },
      svg("path", { d: lowest.map(step).join("") }),
    ),
    html("div", { class: "spread" }, html("strong", {}, range), small(count(usable, "value"))),
    impossible > 0 && notice("warn", `${number(impossible)} of these cannot be readings, and count as missing.`),
    hints.map((text) => notice("warn", text)),
  ];
}

/** The list is left alone unless its values have changed, so that an open one stays open. */
function setOptions(select, values, chosen, text = (value) => value) {
  if (select.dataset.options === keyOf(values)) return;
  select.dataset.options = keyOf(values);
  select.replaceChildren(...values.map((value) => html("option", { value, selected: value === chosen }, text(value))));
}

/** A second cup's column decides how many anemometers the site has. */
function setAnemometerCount(draft, name) {
  if (name !== "wind_speed_2_mps") return;
  const hasSecond = draft.get(["sources"]).some((source) => source.channels?.[name] != null);
  draft.set(["site", "anemometers"], hasSecond ? 2 : 1);
}

function channelRow(draft, index, name, channel, redraw) {
  const path = ["sources", index, "channels", name];
  const mapped = () => {
    const value = draft.get(path);
    return typeof value === "string" ? { column: value } : { column: name, ...value };
  };
  function change(key, value) {
    const given = Object.entries({ ...mapped(), [key]: value }).filter(([, each]) => each !== undefined);
    node.querySelector(".confirm :checked")?.click(); // these are no longer the values that were confirmed
    draft.set(path, given.length === 1 ? given[0][1] : Object.fromEntries(given));
  }
  const chooser = (key) =>
    html("select", {
      "data-path": keyOf([...path, key]),
      "aria-label": `${sentence(key)} of ${channel.label}`,
      onchange: ({ target }) => change(key, target.value || (key === "unit" ? undefined : "")),
    });
  const scale = (key) => {
    const { title, default: placeholder } = schemaAt(draft, [...path, key]);
    const oninput = ({ target }) => change(key, numberOrText(target.value));
    const own = { "data-path": keyOf([...path, key]), "aria-label": `${title} of ${channel.label}` };
    return labelled(title, html("input", { ...own, value: mapped()[key], placeholder, oninput }));
  };
  const [column, unit, values, remark] = [chooser("column"), chooser("unit"), slot(), slot()];
  const unstated = channel.suffix ? "As the mean" : `As stated, or ${displayUnit(channel.unit) || "none"}`;
  const units = [...new Set(["", ...channel.units, mapped().unit ?? ""])];
  setOptions(unit, units, mapped().unit ?? "", (each) => displayUnit(each) || unstated);
  function remove() {
    draft.set(path, undefined);
    draft.confirm(keyOf([index, name]), false);
    setAnemometerCount(draft, name);
  }
  const node = html(
    "div",
    { class: "channel", role: "group", "aria-label": channel.label },
    html(
      "div",
      { class: "spread" },
      html("h3", {}, channel.label),
      html(
        "div",
        { class: "buttons" },
        rowButton("Remove", channel.label, remove, redraw),
        !draft.turbine && confirmation(draft, index, name, channel.label),
      ),
    ),
    html(
      "div",
      { class: "stack" },
      labelled("Column", column),
      html("div", { class: "scaling" }, labelled("Unit", unit), scale("slope"), scale("offset")),
      remark,
    ),
    values,
  );
  function update() {
    const source = draft.outcome?.sources[index];
    const names = [...new Set([...(source?.columns ?? []), ...(draft.state.columns[index] ?? []), mapped().column])];
    setOptions(column, names, mapped().column, (each) => each || "Choose a column");
    const said = draft.remark(path);
    remark.show(said && small(said.is_guess ? `Guessed: ${said.text}` : sentence(said.text)));
    const found = source?.channels[name];
    values.classList.toggle("outdated", !draft.preview?.outcome);
    values.show(found ? plot(found, channel) : source && small("No row has this column."));
  }
  return Object.assign(node, { update });
}

function channelAdder(draft, index, channels, redraw) {
  const path = ["sources", index, "channels"];
  const free = [...channels].filter(([name]) => draft.get([...path, name]) === undefined);
  const choice = html(
    "select",
    { "data-adds": true },
    free.map(([value, { label }]) => html("option", { value }, label)),
  );
  function add() {
    draft.set(
      [...path, choice.value],
      (draft.outcome?.sources[index]?.columns ?? draft.state.columns[index])?.[0] ?? "",
    );
    setAnemometerCount(draft, choice.value);
  }
  return html(
    "div",
    { class: "field-line" },
    labelled("Channel to add", choice),
    rowButton("Add", "the channel", add, redraw),
  );
}

function turbineChoice(draft, index) {
  const path = ["sources", index, "where"];
  const said = draft.state.remarks.find(({ key }) => isSame(key, path));
  return [
    html("div", { class: "spread" }, html("h3", {}, "Which turbine"), confirmation(draft, index, ROWS, ROWS)),
    notice(
      "warn",
      said && `${sentence(said.text)}. `,
      "This test reads only the one named here. For one plan of them all, run windwatch init on the file.",
    ),
    fieldsOf(draft, ["sources", index], { only: ["where"] }),
  ];
}

function sourceSection(draft, index, redraw) {
  const [path, channels, span] = [["sources", index], channelsOf(draft, index), slot()];
  const rows = Object.keys(draft.get([...path, "channels"]) ?? {}).map((name) =>
    channelRow(draft, index, name, channels.get(name) ?? { label: name, unit: "", units: [] }, redraw),
  );
  function listChannels() {
    const received = Object.keys(draft.outcome?.sources[index]?.channels ?? {});
    draft.set([...path, "channels"], Object.fromEntries(received.map((name) => [name, name])));
  }
  const placed = hasSeveralTurbines(draft, index) ? [...TIME_KEYS, "where"] : TIME_KEYS;
  const title =
    draft.turbine || draft.get(["sources"]).length > 1
      ? `Source “${draft.get([...path, "name"]) ?? index + 1}”`
      : "Time stamps";
  const node = html(
    "div",
    { class: "stack" },
    html("div", { class: "spread" }, html("h3", {}, title), !draft.turbine && confirmation(draft, index, TIMES, TIMES)),
    fieldsOf(draft, path, { only: TIME_KEYS }),
    span,
    disclosure("More about this source", fieldsOf(draft, path, { without: [...placed, "channels"] })),
    placed.includes("where") && turbineChoice(draft, index),
    rows,
    !rows.length &&
      html(
        "div",
        { class: "buttons" },
        small("No columns are listed, so each feeds the channel of its own name."),
        rowButton("List", "the columns received", listChannels, redraw),
      ),
    channelAdder(draft, index, channels, redraw),
  );
  function update() {
    const { rows: total, first, last, hints = [] } = draft.outcome?.sources[index] ?? {};
    const minute = (time) => time.slice(0, 16).replace("T", " ");
    span.classList.toggle("outdated", !draft.preview?.outcome);
    span.show(
      total > 0 &&
        html("p", {}, `The plots show ${count(total, "row")}, from ${minute(first)} to ${minute(last)} UTC.`),
      hints.map((text) => notice("warn", text)),
    );
    for (const row of rows) row.update();
  }
  update();
  return Object.assign(node, { update });
}

/** `update` shows the newest preview. */
export function columnsForm(draft) {
  let sections = [];
  const node = redrawable(html("div", { class: "stack" }), (redraw) => {
    sections = (draft.get(["sources"]) ?? []).map((_, index) => sourceSection(draft, index, redraw));
    function addSource() {
      const defaults = (draft.outcome?.sources ?? []).map(({ name, kind }) => ({ name, kind }));
      const sources = draft.get(["sources"]);
      draft.set(["sources"], sources ? [...sources, { name: `source-${sources.length + 1}` }] : defaults);
    }
    const removeLast = () => draft.set(["sources"], draft.get(["sources"]).slice(0, -1));
    return [
      sections,
      !sections.length &&
        fieldRow(
          small(
            "The plan lists no sources, so it takes samples and segments whose fields are named after their channels.",
          ),
        ),
      html(
        "div",
        { class: "buttons" },
        rowButton(sections.length ? "Add a source" : "List the sources", "in the plan", addSource, redraw),
        sections.length > 1 && rowButton("Remove the last source", "from the plan", removeLast, redraw),
      ),
    ];
  });
  function update() {
    for (const section of sections) section.update();
  }
  return Object.assign(node, { update });
}
