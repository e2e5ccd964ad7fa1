// Whether a segment counts, and the marks that tell the reasons apart on every chart.

import { html } from "../core/dom.js";
import { words } from "../core/format.js";
import { badge, small } from "./parts.js";

const TONES = { valid: "good", pending: "info", rejected: "warn", open: "idle" };

export const stateBadge = (state, text = words(state)) => badge(TONES[state], text);

const MARKS = {
  valid: ["blue", "circle"],
  pending: ["sky", "circle-open"],
  incomplete: ["grey", "square-open"],
  logbook: ["green", "star"],
  not_online: ["grey", "x"],
  invalid_sector: ["orange", "triangle-up"],
  anemometer_disagreement: ["red", "diamond"],
  short_run: ["purple", "cross"],
  no_density: ["green", "triangle-down"],
  outside_limits: ["red", "square"],
  curtailed: ["orange", "triangle-right"],
  no_adjustment: ["green", "square-open"],
  outside_reference: ["red", "circle-open"],
  meter_fault: ["purple", "diamond-open"],
  between_readings: ["orange", "triangle-left"],
};

/** The colour and symbol of `valid`, `pending` or a reason. */
export function markOf(group) {
  const [tint, symbol] = MARKS[group] ?? ["grey", "hexagon"];
  return { tint, symbol };
}

export const groupLabel = (turbine, group) => turbine.rule(group).label;

/** `evidence` gives a segment's own values against the limit. */
export function reasonText(turbine, reason, evidence = []) {
  const { label, explanation, clause } = turbine.rule(reason);
  const own = evidence.length > 0 && [evidence.join(" "), html("br")];
  return html("p", {}, html("strong", {}, `${label}. `), own, small(explanation, clause && ` (${clause})`));
}
