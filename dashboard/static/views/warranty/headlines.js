// The warranty's headline figures. Each takes a status or the results.

import { number, words } from "../../core/format.js";
import { emptyFigure, figure, verdict } from "../../widgets/parts.js";

export const WARRANTY_TONES = { passed: "good", failed: "bad", incomplete: "idle" };

export function warrantyFigure({ warranty, unavailable }) {
  if (!warranty) return emptyFigure("Warranty", unavailable.warranty);
  const { ratio, threshold } = warranty;
  const soFar = warranty.verdict === "incomplete" ? " so far" : "";
  const pending = warranty.pending_h ? `; ${number(warranty.pending_h, 1)} h pending` : "";
  const note = ratio != null && `${number(ratio, 4)} of guaranteed${soFar}; ${number(threshold, 4)} passes${pending}`;
  return figure("Warranty", verdict(WARRANTY_TONES[warranty.verdict], words(warranty.verdict)), { note });
}

export function warrantyEndFigure({ warranty, iec, unavailable }, zone) {
  const label = "Data base";
  const found = warranty ?? iec;
  if (!found) return emptyFigure(label, unavailable.iec);
  if (!found.shortfall)
    return figure(label, verdict("good", "Complete"), { note: "It has the required hours and range of wind speeds" });
  if (!found.expected) return figure(label, verdict("idle", "Not complete"), { note: found.shortfall });
  return figure("Complete by about", zone.day(found.expected), { note: found.shortfall });
}
