// What a logbook entry would do to the results.

import { request } from "../core/api.js";
import { beforeAfterTable } from "../widgets/before-after.js";
import { empty, notice, slot, small } from "../widgets/parts.js";

function outcome({ action }, effect) {
  if (!effect) return empty("An entry of this kind changes neither the TER nor the valid hours.");
  return [
    beforeAfterTable({ before: effect.without_entry, after: effect.with_entry }, "Without it", "With it"),
    action === "major_failure" && small("Once agreed, it starts the duration test again from its end."),
  ];
}

/** A preview of an entry's effect. `load(buildRequest)` posts the `[path, body]` that `buildRequest()` returns.
 *  If requests overlap, only the newest one's response is shown. */
export function effectPanel() {
  const panel = slot("stack effect");
  panel.ariaLive = "polite";
  let newest = null;

  async function load(buildRequest, signal) {
    const ticket = Symbol();
    newest = ticket;
    panel.ariaBusy = "true";
    panel.show(empty("Working out its effect…"));
    let content;
    try {
      const [path, json] = buildRequest();
      content = outcome(json, await request("POST", path, { json, signal }));
    } catch (error) {
      content = notice("bad", error.message);
    }
    if (newest !== ticket) return;
    panel.show(content);
    panel.ariaBusy = "false";
  }
  return Object.assign(panel, { load });
}
