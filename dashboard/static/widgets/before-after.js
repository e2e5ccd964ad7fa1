// The headline figures before and after a change.

import { number, signed, UNKNOWN, words } from "../core/format.js";
import { notice } from "./parts.js";
import { column, rightColumn, table } from "./table.js";

const FIGURES = [
  ["Test Energy Ratio", "ter", 4],
  ["Annual Energy Ratio", "aer", 4],
  ["Valid hours", "valid_hours", 1],
  ["Availability (%)", "availability_percent", 2],
];
const IF_MOVED = [
  ["Hours of the duration test", "production_h", 1],
  ["The warranty's ratio", "warranty_ratio", 4],
  ["The ratio that passes", "warranty_threshold", 4],
  ["Lost energy (kWh)", "lost_kwh", 0],
  ["Availability by production (%)", "production_availability_percent", 2],
  ["Technical availability by production (%)", "technical_production_availability_percent", 2],
  ["Technical availability by time (%)", "time_availability_percent", 2],
];

export function beforeAfterTable({ before, after, blanked = {} }, beforeLabel, afterLabel) {
  const change = ([, name, digits]) =>
    before[name] == null || after[name] == null ? UNKNOWN : signed(after[name] - before[name], digits);
  const columns = [
    column("Effect", ([label]) => label),
    rightColumn(beforeLabel, ([, name, digits]) => number(before[name], digits)),
    rightColumn(afterLabel, ([, name, digits]) => number(after[name], digits)),
    rightColumn("Change", change),
  ];
  const rows = FIGURES.filter(([, name]) => name in before);
  rows.push(...IF_MOVED.filter(([, name, digits]) => number(before[name], digits) !== number(after[name], digits)));
  const verdicts = Object.entries(after.verdicts ?? {}).filter(
    ([title, verdict]) => (before.verdicts[title] ?? verdict) !== verdict,
  );
  const titlesByReason = Map.groupBy(Object.keys(blanked), (title) => blanked[title]);
  return [
    table(`Results: ${beforeLabel} and ${afterLabel}`, columns, rows),
    verdicts.map(([title, verdict]) =>
      notice("warn", `${title}: ${words(before.verdicts[title])} → ${words(verdict)}`),
    ),
    [...titlesByReason].map(([reason, titles]) => notice("warn", `No result for ${titles.join(", ")}. ${reason}`)),
  ];
}
