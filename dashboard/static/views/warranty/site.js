// The site: its map, its invalid sectors and its running calibration.

import { svg } from "../../core/dom.js";
import { count, number, UNKNOWN } from "../../core/format.js";
import { badge, card, empty, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, table } from "../../widgets/table.js";
import { optionalCard } from "./tables.js";

const POINTS = [
  ["N", 0, -165],
  ["E", 165, 0],
  ["S", 0, 166],
  ["W", -167, 0],
];

function mark({ label, kind, x, y, radius }) {
  const shapes = {
    mast: () => svg("path", { d: `M${x} ${y - 6}l5 10h-10z` }),
    obstacle: () => svg("rect", { x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius }),
  };
  const shape = shapes[kind]?.() ?? svg("circle", { cx: x, cy: y, r: radius });
  return svg("g", { class: kind }, shape, svg("text", { x, y: y + radius + 9 }, label));
}

function siteMap({ marks, wakes, invalid, scale_m, scale_length }) {
  return svg(
    "svg",
    { class: "site-map", viewBox: "-178 -178 356 356", role: "img", "aria-label": "The site from above" },
    wakes.map((d) => svg("path", { class: "wake", d })),
    svg("circle", { class: "ring", r: 150 }),
    invalid.map((d) => svg("path", { class: "ring invalid", d })),
    POINTS.map(([name, x, y]) => svg("text", { x, y }, name)),
    marks.map(mark),
    scale_m && [
      svg("path", { class: "scale", d: `M-174 168v5h${scale_length}v-5` }),
      svg("text", { x: -174 + Math.max(scale_length / 2, 16), y: 161 }, `${number(scale_m)} m`),
    ],
  );
}

export function siteMapCard(page) {
  const node = card("Site map", { size: "third" });
  const legend = page.turbine.plan.site.layout
    ? "Wind from the marked part of the ring is invalid. Each wedge is a wake on the turbine or on the mast."
    : "Give site.layout in the plan to have the sectors worked out from the neighbours.";
  let drawn; // a new plan makes a new view

  async function draw() {
    drawn ??= await page.get("/charts/site");
    node.show(siteMap(drawn), small(legend));
  }
  return Object.assign(node, { draw });
}

export function sectorsCard() {
  const columns = [
    proseColumn("Cause", ({ cause }) => cause),
    numberColumn("From (°)", "from_deg", 1),
    numberColumn("To (°)", "to_deg", 1),
    numberColumn("Distance (m)", "distance_m"),
    numberColumn("Bearing (°)", "bearing_deg", 1),
  ];
  const note = "clockwise from true north";
  return optionalCard(
    "Invalid sectors",
    { note },
    ({ sectors }) => sectors.length > 0 && table("Invalid sectors", columns, sectors),
  );
}

export function calibrationCard(page, size) {
  const check = (title, field, tone) =>
    column(title, (row) =>
      row[field] == null ? UNKNOWN : badge(row[field] ? "good" : tone, row[field] ? "Yes" : "No"),
    );
  const columns = [
    numberColumn("Sector (°)", "sector_deg"),
    numberColumn("Segments", "rows"),
    numberColumn("Above 8 m/s", "rows_above_8_mps"),
    numberColumn("Slope", "slope", 4),
    numberColumn("Offset (m/s)", "offset_mps", 3),
    numberColumn("Ratio at 10 m/s", "ratio_at_10_mps", 4),
    check("Complete", "complete", "idle"),
    check("Small steps", "step_ok", "warn"),
    check("Converged", "converged", "warn"),
  ];
  return optionalCard(
    "Site calibration",
    { size, note: "the turbine's wind against the mast's" },
    ({ calibration, unavailable }) => {
      if (!calibration) return page.turbine.plan.calibration && empty(unavailable.calibration);
      return [
        small(`${count(calibration.complete_sectors, "complete sector")}, from ${number(calibration.hours, 1)} h.`),
        table("Site calibration", columns, calibration.sectors, { tall: true }),
      ];
    },
  );
}
