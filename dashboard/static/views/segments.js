// Every segment of a period, and why each counted or not.

import { drawLanes } from "../charts/lanes.js";
import { DRAG_HINT, turbineChart } from "../charts/turbine-chart.js";
import { POWER, VANE } from "../core/channels.js";
import { html } from "../core/dom.js";
import { count, number, words } from "../core/format.js";
import { go, hrefWith } from "../core/router.js";
import { spanQuery } from "../shell/range.js";
import { pageOf } from "../widgets/pager.js";
import { card, download, empty, slot, small } from "../widgets/parts.js";
import { groupLabel, markOf, stateBadge } from "../widgets/segment-state.js";
import { column, numberColumn, rightColumn, table, wrappingColumn } from "../widgets/table.js";

const PAGE_SIZE = 36;

const columns = ({ turbine, zone }) => [
  column(`Start (${zone.name})`, ({ start }) => html("a", { href: hrefWith({ segment: start }) }, zone.minute(start))),
  column("State", ({ state }) => stateBadge(state)),
  wrappingColumn("Reasons", ({ reasons }) => reasons.map((reason) => turbine.rule(reason).label).join(", ")),
  numberColumn("Test wind (m/s)", "test_wind_speed_mps", 2),
  rightColumn("Direction (°)", ({ channels }) => number(channels[VANE]?.mean)),
  rightColumn("Power (kW)", ({ channels }) => turbine.formatPowerOrEnergy(channels[POWER]?.mean)),
  numberColumn("Density (kg/m³)", "air_density_kgm3", 3),
  rightColumn("Measured (kWh)", (segment) => turbine.formatPowerOrEnergy(segment.measured_kwh)),
  rightColumn("Predicted (kWh)", (segment) => turbine.formatPowerOrEnergy(segment.predicted_kwh)),
  rightColumn("Time class", (segment) => segment.time_class && words(segment.time_class)),
];

function timelineCard(page) {
  const chart = turbineChart(page, "Timeline of valid and rejected segments");
  page.keepCurrent(async () => {
    const answer = await page.get("/charts/timeline", spanQuery(page.span));
    const lanes = answer.states.map((lane) => ({
      ...lane,
      label: groupLabel(page.turbine, lane.name),
      ...markOf(lane.name),
    }));
    if (lanes.length) await drawLanes(chart, answer, lanes);
    else chart.explain("No segment has closed in this time range.");
  });
  return card("What counted, and when", { note: DRAG_HINT }, chart.node);
}

const STATES = ["valid", "pending", "rejected"];

/** The address holds the choice as `only`: a state or a reason. */
function filterField({ turbine }, only) {
  const option = (value, text) => html("option", { value, selected: value === only }, text);
  return html(
    "select",
    { "aria-label": "Segments to list", onchange: ({ target }) => go({ only: target.value, page: null }) },
    option("", "All segments"),
    html(
      "optgroup",
      { label: "By state" },
      STATES.map((state) => option(state, words(state))),
    ),
    html(
      "optgroup",
      { label: "By reason" },
      turbine.rules.map(({ reason, label }) => option(reason, label)),
    ),
  );
}

export default function segmentsView(page) {
  const { only } = page.query;
  const isReason = page.turbine.rules.some(({ reason }) => reason === only);
  const filter = { state: STATES.includes(only) ? only : null, reason: isReason ? only : null };
  const csv = slot("buttons");
  const list = card("Segments", { note: "newest first", actions: [filterField(page, only), csv] });
  page.add(timelineCard(page), list);
  page.keepCurrent(async () => {
    const { from, to } = page.span; // the timeline also has the segment in which the range starts
    const wanted = { ...spanQuery({ from: from && page.turbine.segmentAt(from).from, to }), ...filter };
    const { total } = await page.get("/segments", { ...wanted, limit: 1 });
    const { offset, size, links } = pageOf(total, page.query, PAGE_SIZE);
    csv.show(total > 0 && download("Download as CSV", `${page.turbine.path}/segments.csv`, wanted));
    const none = filter.state || isReason ? "No such segment is" : "No segment has closed";
    if (!total) return list.show(empty(`${none} in this time range.`));
    const { items } = await page.get("/segments", { ...wanted, limit: size, offset: total - offset - size });
    list.show(
      isReason &&
        small(`${count(total, "segment")} with this reason. Totals and the timeline count each under its first only.`),
      table("Table of segments", columns(page), items.toReversed(), { tall: true }),
      links,
    );
  });
}
