// The headline figures. Each takes a status or the results, and says why when it has no value.

import { amount, count, number, quantity, signed, words } from "../core/format.js";
import { emptyFigure, figure, verdict } from "./parts.js";

export const ACCEPTANCE_TONES = { accepted: "good", not_accepted: "bad", in_progress: "idle" };

const CRITERIA = { ter: "TER", aer: "AER", availability: "Availability" };
const OUTCOMES = { true: "met", false: "not met", null: "undecided" };

/** Nothing for a plan without criteria. A status has no lists, so only the results give each criterion. */
export function acceptanceFigure({ acceptance }) {
  if (!acceptance) return null;
  const criteria = (acceptance.criteria ?? []).map(
    ({ name, required, met }) =>
      `${CRITERIA[name]} of ${required}${name === "availability" ? "\u00a0%" : ""}: ${OUTCOMES[met]}.`,
  );
  const value = verdict(ACCEPTANCE_TONES[acceptance.verdict], words(acceptance.verdict));
  return figure("Acceptance", value, { note: [acceptance.reason, ...criteria].join(" ") });
}

/** Pending hours are in no figure, so each figure that lacks them says so. */
const waiting = (hours) => (hours > 0 ? `; ${quantity(hours, "h", 1)} pending` : "");

export function terFigure({ ter, segments, unavailable, own_reference: ownReference }) {
  if (!ter) return emptyFigure("Test Energy Ratio", unavailable.ter);
  const percent = ter.uncertainty.total_percent;
  return figure("Test Energy Ratio", number(ter.value, 4), {
    unit: percent != null && `± ${quantity(percent, "%", 1)} at\u00a095\u00a0%`,
    note: `${quantity(ter.hours, "valid hours", 1)} in ${count(ter.runs, "run")}${waiting(segments.pending_h)}${ownReference ? `. ${ownReference}` : ""}`,
  });
}

export function aerFigure({ aer, segments, unavailable }) {
  if (!aer) return emptyFigure("Annual Energy Ratio", unavailable.aer);
  const note = `${amount(aer.test_mwh)} of ${amount(aer.reference_mwh, "MWh")} a year, ${quantity(aer.extrapolated_percent, "%", 1)} extrapolated`;
  return figure("Annual Energy Ratio", number(aer.value, 4), { note: note + waiting(segments.pending_h) });
}

export function availabilityFigure({ availability, unavailable }) {
  if (availability?.percent == null) {
    return emptyFigure("Availability", unavailable["availability.percent"] ?? unavailable.availability);
  }
  const { percent, worst_percent, unknown_h, total_h, inferred } = availability;
  const worst = percent - worst_percent >= 0.005 ? `, so at worst ${quantity(worst_percent, "%", 2)}` : "";
  const note = `${number(unknown_h, 1)} of ${quantity(total_h, "h", 1)} unknown${worst}${inferred ? "; inferred from power" : ""}`;
  return figure("Availability", number(percent, 2), { unit: "%", note });
}

/** The tone and words of what a turbine's output has done. A loss comes first, and nothing shown is no green tick. */
export function outputFinding({ verdict: criterion, trend, steps_percent: steps }) {
  if (trend?.finding === "falling") return ["bad", "Falling"];
  if (steps <= -1) return ["bad", "Stepped down"];
  if (criterion === "degrading") return ["bad", "Degrading"];
  if (trend?.finding === "rising" || criterion === "rising") return ["warn", "Rising"];
  if (steps >= 1) return ["warn", "Stepped up"];
  return ["idle", trend ? "No trend shown" : "Too early to tell"];
}

export const interval = (low, high) => `95\u00a0% interval ${signed(low, 1)} to ${signed(high, 1)}`;

export const trendText = (trend) =>
  `${signed(trend.percent_a_year, 1)}\u00a0% a year (${interval(trend.low_percent_a_year, trend.high_percent_a_year)})`;

const DEGRADATION_CRITERION = { stable: "within it", degrading: "past it", rising: "risen past it" };

export function neighboursFigure({ neighbours, unavailable }) {
  const label = "Against the neighbours";
  if (!neighbours) return emptyFigure(label, unavailable.neighbours);
  const { trend, steps_percent: steps } = neighbours;
  const note = [
    trend ? `${trendText(trend)}.` : unavailable["neighbours.trend"],
    steps != null && `Abrupt steps of ${signed(steps, 1)}\u00a0% in all.`,
    !neighbours.free_of_wakes && "The plan has no positions, so wakes are not left out.",
    "It cannot see what all turbines share.",
  ];
  return figure(label, verdict(...outputFinding(neighbours)), { note: note.filter(Boolean).join(" ") });
}

export function degradationFigure({ degradation, segments, unavailable }, plan) {
  if (!degradation) return emptyFigure("Degradation", unavailable.degradation);
  const { trend, steps_percent: steps } = degradation;
  const outcome = DEGRADATION_CRITERION[degradation.verdict];
  const note = [
    trend ? `${trendText(trend)}.` : unavailable["degradation.trend"],
    steps != null && `Abrupt steps of ${signed(steps, 1)}\u00a0% in all.`,
    outcome && `Duration test's ${plan.duration.max_change_percent}\u00a0% criterion: ${outcome}.`,
    segments.suspect_h > 0 && `${quantity(segments.suspect_h, "h", 1)} pending.`,
  ];
  return figure("Degradation", verdict(...outputFinding(degradation)), { note: note.filter(Boolean).join(" ") });
}

export function finishFigure({ completeness, forecast, unavailable }, zone) {
  const label = "Test complete";
  if (completeness?.complete) return figure(label, verdict("good", "Yes"), { note: "Every minimum of hours is met" });
  if (!forecast) return emptyFigure(label, unavailable.completeness ?? unavailable.forecast);
  const scope = forecast.binding === "total" ? "in total" : `at ${forecast.binding}`;
  const note = `90\u00a0% likely from ${zone.day(forecast.earliest)} to ${zone.day(forecast.latest)}. Needs more hours ${scope}`;
  return figure("Expected end", zone.day(forecast.expected), { note });
}
