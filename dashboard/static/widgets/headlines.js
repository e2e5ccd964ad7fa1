// The headline figures. Each takes a status or the results, and says why when it has no value.

import { amount, count, number, quantity, signed, words } from "../core/format.js";
import { emptyFigure, figure, verdict } from "./parts.js";

export const DEGRADATION_TONES = { stable: "good", degrading: "bad", rising: "warn", too_little_data: "idle" };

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

export function terFigure({ ter, segments, unavailable }) {
  if (!ter) return emptyFigure("Test Energy Ratio", unavailable.ter);
  const percent = ter.uncertainty.total_percent;
  return figure("Test Energy Ratio", number(ter.value, 4), {
    unit: percent != null && `± ${quantity(percent, "%", 1)} at\u00a095\u00a0%`,
    note: `${quantity(ter.hours, "valid hours", 1)} in ${count(ter.runs, "run")}${waiting(segments.pending_h)}`,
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
  const { percent, unknown_h, total_h, inferred } = availability;
  const note = `${number(unknown_h, 1)} of ${quantity(total_h, "h", 1)} unknown${inferred ? "; inferred from power" : ""}`;
  return figure("Availability", number(percent, 2), { unit: "%", note });
}

export function degradationFigure({ degradation, unavailable }, plan) {
  if (!degradation) return emptyFigure("Degradation", unavailable.degradation);
  const { trend } = degradation;
  const rate = trend
    ? `${signed(trend.percent_a_year, 1)} % a year (${signed(trend.low_percent_a_year, 1)} to ${signed(trend.high_percent_a_year, 1)})`
    : unavailable["degradation.trend"];
  // A steady loss is "stable" until it adds up to the plan's limit.
  const limit =
    degradation.last_over_first != null &&
    `${signed(100 * (degradation.last_over_first - 1), 1)}\u00a0% so far, limit ±${plan.duration.max_change_percent}\u00a0%`;
  const note = [limit, rate].filter(Boolean).join(". ");
  return figure("Degradation", verdict(DEGRADATION_TONES[degradation.verdict], words(degradation.verdict)), { note });
}

export function finishFigure({ completeness, forecast, unavailable }, zone) {
  const label = "Test complete";
  if (completeness?.complete) return figure(label, verdict("good", "Yes"), { note: "Every minimum of hours is met" });
  if (!forecast) return emptyFigure(label, unavailable.completeness ?? unavailable.forecast);
  const hours = forecast.binding === "total" ? "total hours" : `hours at ${forecast.binding}`;
  const note = `${zone.day(forecast.earliest)} to ${zone.day(forecast.latest)} at 90\u00a0%; waits for ${hours}`;
  return figure("Expected end", zone.day(forecast.expected), { note });
}
