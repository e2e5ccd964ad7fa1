// A time chart of a turbine: a drag proposes an exclusion, and a click opens the segment.

import { proposeEntry } from "../actions/logbook.js";
import { go } from "../core/router.js";
import { iso } from "../core/time.js";
import { TimeChart } from "./time-chart.js";

export const DRAG_HINT = "drag to zoom or exclude, click for a segment";

export function testChart(page, label, height) {
  const { turbine } = page;
  return new TimeChart(label, page.signal, page.zone, {
    height,
    onPeriod: (from, to) =>
      proposeEntry(page, { from: turbine.segmentAt(from).from, to: turbine.segmentAt(to - 1).to }),
    onMoment: (ms) => go({ segment: iso(turbine.segmentAt(ms).from) }),
  });
}
