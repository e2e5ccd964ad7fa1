// The state of the data at this moment: its age, and whether the open segment would count.

import { CUP_1, CUP_2, channelLabel, channelValue, POWER, VANE } from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { duration, number, quantity, sentence } from "../../core/format.js";
import { ageText, freshnessFault, isCurrent } from "../../core/freshness.js";
import { href, hrefWith } from "../../core/router.js";
import { isStale } from "../../shell/connection.js";
import { empty, facts, figure, progress, small, verdict } from "../../widgets/parts.js";
import { reasonText, stateBadge } from "../../widgets/segment-state.js";

// These reasons can clear as more data arrives, so they are faults only once the segment is rejected.
const TEMPORARY_REASONS = ["short_run", "between_readings", "meter_fault"];
const faults = ({ state, reasons }) =>
  reasons.filter((reason) => state === "rejected" || !TEMPORARY_REASONS.includes(reason));

export const cupsOf = ({ plan }) => (plan.site.anemometers === 2 ? [CUP_1, CUP_2] : [CUP_1]);

/** For a channel without a current value: the last one and its age. */
export function lastValueNote(turbine, channel) {
  const reading = turbine.status.latest[channel];
  if (!reading) return "Never received";
  const isOld = turbine.currentValue(channel) == null;
  return isOld && `Last ${channelValue(channel, reading.value)}, ${ageText(reading.time)}`;
}

function withoutValue(turbine) {
  const hasStopped = (channel) => turbine.status.latest[channel] && turbine.currentValue(channel) == null;
  return [...cupsOf(turbine), VANE, POWER].filter(hasStopped);
}

function dataState(turbine, segment) {
  const { calculation, freshness, ingest, open_alerts } = turbine.status;
  const [fault] = segment ? faults(segment) : [];
  const [late, stopped] = [freshnessFault(freshness), withoutValue(turbine)];
  if (isStale()) return ["idle", "Unknown", "This page is stale"];
  if (ingest.problem) return ["bad", "Not connected", sentence(ingest.problem)];
  if (calculation.problem) return ["bad", "Failed", calculation.problem];
  if (late && freshness.stamped_ahead) return [...late, `A row is stamped ${ageText(freshness.stamped_ahead)}`];
  if (late) return [...late, freshness.source && `The source “${freshness.source}” is overdue`];
  if (stopped.length) return ["warn", "No value", stopped.map(channelLabel).join(", ")];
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
  const { freshness } = turbine.status;
  const newest = isCurrent(freshness) ? turbine.newestMs : freshness.newest_reading; // the first follows the stream
  const notes = [cause?.replace(/\.$/, ""), newest && `Newest reading ${ageText(newest)}`];
  return figure("Data now", verdict(tone, text), { note: notes.filter(Boolean).join(". ") });
}

function cupDifference(turbine, segment) {
  const [first, second] = [CUP_1, CUP_2].map((cup) => segment.channels[cup]?.mean);
  if (first == null || second == null) return null;
  const [difference, limit] = [Math.abs(first - second), turbine.cupLimitMps(first, second)];
  const text = `${number(difference, 2)}, limit ${quantity(limit, "m/s", 2)}`;
  return progress("Anemometers differ by", text, limit ? difference / limit : 1, difference > limit ? "bad" : "good");
}

function openBadge(turbine, segment) {
  if (faults(segment).length) return stateBadge("rejected", "Would be rejected");
  const isFilling = isCurrent(turbine.status.freshness) && !withoutValue(turbine).length;
  return isFilling ? stateBadge("valid", "Would count") : stateBadge("rejected", "Values missing");
}

/** `segment` is the open one; where the logger sends only whole segments, the newest. */
export function currentSegment(turbine, segment) {
  if (!segment) return empty("No segment yet. The first reading starts one.");
  const open = segment === turbine.status.open_segment;
  const elapsedMs = Math.min(turbine.newestMs - Date.parse(segment.start), turbine.segmentMs);
  return [
    html(
      "div",
      { class: "spread" },
      html("a", { href: hrefWith({ segment: segment.start }) }, turbine.zone.period(segment.start, segment.end)),
      open ? openBadge(turbine, segment) : stateBadge(segment.state),
    ),
    !open && small(`The newest whole segment, which ended ${ageText(segment.end)}.`),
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
