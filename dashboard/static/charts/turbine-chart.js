// A time chart of a turbine: a drag proposes an exclusion (for a viewer, it zooms), and a click opens the segment.

import { proposeEntry } from "../actions/logbook.js";
import { go } from "../core/router.js";
import { iso } from "../core/time.js";
import { zoomTo } from "../shell/range.js";
import { session } from "../shell/session.js";
import { markExclusions } from "./exclusions.js";
import { TimeChart } from "./time-chart.js";

export const DRAG_HINT = "drag to zoom or exclude, click for a segment";

export function turbineChart(page, label, height) {
  const { turbine } = page;
  const select = session.role === "viewer" ? zoomTo : (span) => proposeEntry(page, span);
  const chart = new TimeChart(label, page.signal, page.zone, {
    height,
    onPeriod: (from, to) => select({ from: turbine.segmentAt(from).from, to: turbine.segmentAt(to - 1).to }),
    onMoment: (ms) => go({ segment: iso(turbine.segmentAt(ms).from) }),
  });
  return markExclusions(page, chart);
}
