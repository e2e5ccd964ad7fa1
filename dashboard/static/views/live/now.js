// The state of the data at this moment: its age, and whether the open segment would count.

import { CUP_1, CUP_2 } from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { duration, number, quantity, sentence } from "../../core/format.js";
import { href, hrefWith } from "../../core/router.js";
import { MINUTE, now } from "../../core/time.js";
import { empty, facts, figure, progress, verdict } from "../../widgets/parts.js";
import { reasonText, stateBadge } from "../../widgets/segment-state.js";

// These reasons can clear as more data arrives, so they are faults only once the segment is rejected.
const TEMPORARY_REASONS = ["short_run", "between_readings", "meter_fault"];
const faults = ({ state, reasons }) =>
  reasons.filter((reason) => state === "rejected" || !TEMPORARY_REASONS.includes(reason));

function isLate(turbine) {
  const slowest = Math.max(
    ...turbine.plan.sources.map(({ kind, sample_seconds }) => (kind === "samples" ? sample_seconds * 1000 : 0)),
  );
  const allowedMs = turbine.sendsSamples ? MINUTE + 2 * slowest : 2 * turbine.segmentMs + 2 * MINUTE;
  return now() - turbine.newestMs > allowedMs;
}

function dataState(turbine, segment) {
  const { calculation, ingest, open_alerts } = turbine.status;
  const [fault] = segment ? faults(segment) : [];
  if (calculation.problem) return ["bad", "Failed", calculation.problem];
  if (ingest.problem) return ["bad", "Not connected", sentence(ingest.problem)];
  if (isLate(turbine)) return ["warn", "Not arriving"];
  if (fault) return ["warn", "Not counting", turbine.rule(fault).label];
  if (open_alerts.length) return ["warn", "Check alerts"];
  return segment ? ["good", "Good"] : ["info", "Arriving"];
}

export function dataFigure(turbine, segment) {
  if (turbine.newestMs == null) {
    return figure("Data now", verdict("idle", "None yet"), {
      note: html("a", { href: href({ turbine: turbine.id, view: "data" }) }, "See where to publish, or upload a file"),
    });
  }
  const [tone, text, cause] = dataState(turbine, segment);
  const age = `Newest reading ${duration(now() - turbine.newestMs)} old`;
  return figure("Data now", verdict(tone, text), { note: cause ? `${cause}. ${age}` : age });
}

function cupDifference(turbine, segment) {
  const [first, second] = [CUP_1, CUP_2].map((cup) => segment.channels[cup]?.mean);
  if (first == null || second == null) return null;
  const [difference, limit] = [Math.abs(first - second), turbine.cupLimitMps(first, second)];
  const text = `${number(difference, 2)}, limit ${quantity(limit, "m/s", 2)}`;
  return progress("Anemometers differ by", text, limit ? difference / limit : 1, difference > limit ? "bad" : "good");
}

/** `segment` is the open one; where the logger sends only whole segments, the newest. */
export function currentSegment(turbine, segment) {
  if (!segment) return empty("No segment yet. The first reading starts one.");
  const open = segment === turbine.status.open_segment;
  const elapsedMs = Math.min(turbine.newestMs - Date.parse(segment.start), turbine.segmentMs);
  const openBadge = faults(segment).length
    ? stateBadge("rejected", "Would be rejected")
    : stateBadge("valid", "Would count");
  return [
    html(
      "div",
      { class: "spread" },
      html("a", { href: hrefWith({ segment: segment.start }) }, turbine.zone.period(segment.start, segment.end)),
      open ? openBadge : stateBadge(segment.state),
    ),
    segment.reasons.map((reason) => reasonText(turbine, reason)),
    open &&
      progress(
        "Collected",
        `${duration(elapsedMs)} of ${duration(turbine.segmentMs)}`,
        elapsedMs / turbine.segmentMs,
        "info",
      ),
    cupDifference(turbine, segment),
    facts([
      ["Test wind speed", quantity(segment.test_wind_speed_mps, "m/s", 2)],
      ["Air density", quantity(segment.air_density_kgm3, "kg/m³", 3)],
      segment.measured_kwh > 0 &&
        segment.predicted_kwh > 0 && ["Measured / predicted", number(segment.measured_kwh / segment.predicted_kwh, 3)],
    ]),
  ];
}
