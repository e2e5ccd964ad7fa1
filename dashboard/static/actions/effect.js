// What a logbook entry would do to the results.

import { request } from "../core/api.js";
import { number, signed, UNKNOWN } from "../core/format.js";
import { empty, notice, slot } from "../widgets/parts.js";
import { column, rightColumn, table } from "../widgets/table.js";

const FIGURES = [
  ["Test Energy Ratio", "ter", 4],
  ["Annual Energy Ratio", "aer", 4],
  ["Valid hours", "valid_hours", 1],
  ["Availability (%)", "availability_percent", 2],
];

function effectTable({ before, after }) {
  const change = ([, name, digits]) =>
    before[name] == null || after[name] == null ? UNKNOWN : signed(after[name] - before[name], digits);
  const columns = [
    column("Effect", ([label]) => label),
    rightColumn("Now", ([, name, digits]) => number(before[name], digits)),
    rightColumn("If agreed", ([, name, digits]) => number(after[name], digits)),
    rightColumn("Change", change),
  ];
  return table("Effect on the results", columns, FIGURES);
}

/** `load(ask)` shows the answer to the path and body that `ask()` gives. Only the newest answer is shown. */
export function effectPanel() {
  const panel = slot();
  panel.ariaLive = "polite";
  let newest = null;

  async function load(ask, signal) {
    const ticket = Symbol();
    newest = ticket;
    panel.show(empty("Working out its effect…"));
    try {
      const [path, json] = ask();
      const answer = await request("POST", path, { json, signal });
      if (newest === ticket) panel.show(effectTable(answer));
    } catch (error) {
      if (newest === ticket) panel.show(notice("bad", error.message));
    }
  }
  return Object.assign(panel, { load });
}
