// What a logbook entry would do to the results.

import { request } from "../core/api.js";
import { movedTable } from "../widgets/moved.js";
import { empty, notice, slot } from "../widgets/parts.js";

export const effectTable = ({ without_entry: before, with_entry: after }) =>
  movedTable({ before, after }, "Without it", "With it");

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
