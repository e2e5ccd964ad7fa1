// Whether data is current. The service says until when it is; every view compares that with the clock here.

import { duration, UNKNOWN } from "./format.js";
import { now } from "./time.js";

/** For a turbine's `freshness`, or one of its `latest` values. */
export const isCurrent = (data) => data?.current_until != null && now() < Date.parse(data.current_until);

/** Why a turbine's data is not current, as a tone and a label; null if it is. */
export function freshnessFault(freshness) {
  if (isCurrent(freshness)) return null;
  if (freshness.stamped_ahead) return ["warn", "Clock ahead"];
  return freshness.newest_reading ? ["warn", "Not arriving"] : ["idle", "No data yet"];
}

/** "5 min ago", or "3.0 h ahead" for a stamp from the future. */
export function ageText(time) {
  const ageMs = now() - new Date(time);
  return ageMs < -60_000 ? `${duration(-ageMs)} ahead` : `${duration(ageMs)} ago`;
}

export function dataAge({ newest_reading: newest, stamped_ahead: ahead }) {
  if (newest) return duration(now() - Date.parse(newest));
  return ahead ? ageText(ahead) : UNKNOWN;
}
