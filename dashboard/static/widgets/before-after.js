// The headline figures before and after a change.

import { number, signed, UNKNOWN } from "../core/format.js";
import { column, rightColumn, table } from "./table.js";

const FIGURES = [
  ["Test Energy Ratio", "ter", 4],
  ["Annual Energy Ratio", "aer", 4],
  ["Valid hours", "valid_hours", 1],
  ["Availability (%)", "availability_percent", 2],
];

export function beforeAfterTable({ before, after }, beforeLabel, afterLabel) {
  const change = ([, name, digits]) =>
    before[name] == null || after[name] == null ? UNKNOWN : signed(after[name] - before[name], digits);
  const columns = [
    column("Effect", ([label]) => label),
    rightColumn(beforeLabel, ([, name, digits]) => number(before[name], digits)),
    rightColumn(afterLabel, ([, name, digits]) => number(after[name], digits)),
    rightColumn("Change", change),
  ];
  return table(
    `Results: ${beforeLabel} and ${afterLabel}`,
    columns,
    FIGURES.filter(([, name]) => name in before),
  );
}
