// Every segment of a period, and why each counted or not.

import { drawLanes } from "../charts/lanes.js";
import { DRAG_HINT, turbineChart } from "../charts/turbine-chart.js";
import { POWER, VANE } from "../core/channels.js";
import { html } from "../core/dom.js";
import { number, words } from "../core/format.js";
import { hrefWith } from "../core/router.js";
import { spanQuery } from "../shell/range.js";
import { pageOf } from "../widgets/pager.js";
import { card, download, empty, slot } from "../widgets/parts.js";
import { groupLabel, markOf, stateBadge } from "../widgets/segment-state.js";
import { column, numberColumn, rightColumn, table } from "../widgets/table.js";

const PAGE_SIZE = 36;

const columns = ({ turbine, zone }) => [
  column(`Start (${zone.name})`, ({ start }) => html("a", { href: hrefWith({ segment: start }) }, zone.minute(start))),
  column("State", ({ state }) => stateBadge(state)),
  column("Reasons", ({ reasons }) => reasons.map((reason) => turbine.rule(reason).label).join(", ")),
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

export default function segmentsView(page) {
  const csv = slot("buttons");
  const list = card("Segments", { note: "newest first", actions: csv });
  page.add(timelineCard(page), list);
  page.keepCurrent(async () => {
    const period = spanQuery(page.span);
    const { total } = await page.get("/segments", { ...period, limit: 1 });
    const { offset, size, links } = pageOf(total, page.query, PAGE_SIZE);
    if (!total) return list.show(empty("No segment has closed in this time range."));
    const { items } = await page.get("/segments", { ...period, limit: size, offset: total - offset - size });
    csv.show(download("Download as CSV", `${page.turbine.path}/segments.csv`, period));
    list.show(table("Table of segments", columns(page), items.toReversed(), { tall: true }), links);
  });
}
