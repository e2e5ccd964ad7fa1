// The views, in the order of their tabs. `range` gives the time range that a view starts with. A view with
// `standards` has a tab only where the plan follows one of them, and one that `writes` only for an operator.

import alerts from "../views/alerts.js";
import availability from "../views/availability/view.js";
import data from "../views/data/view.js";
import fleet from "../views/fleet.js";
import live from "../views/live/view.js";
import logbook from "../views/logbook.js";
import losses from "../views/losses.js";
import performance from "../views/performance/view.js";
import newTest from "../views/plan/new-test.js";
import plan from "../views/plan/view.js";
import record from "../views/record/view.js";
import segments from "../views/segments.js";
import sensors from "../views/sensors/view.js";
import warranty from "../views/warranty/view.js";

const all = () => "all";

export const FLEET_VIEWS = [
  { name: "fleet", title: "Fleet", show: fleet },
  { name: "alerts", title: "Alerts", show: alerts, range: all },
  { name: "new", title: "New test", show: newTest, writes: true },
];

export const TURBINE_VIEWS = [
  { name: "live", title: "Live", show: live, range: (turbine) => (turbine.sendsSamples ? "10m" : "24h") },
  {
    name: "performance",
    title: "Performance",
    show: performance,
    range: all,
    standards: ["ptc42", "astm", "guarantee"],
  },
  { name: "warranty", title: "Warranty", show: warranty, range: all, standards: ["iec"] },
  { name: "availability", title: "Availability", show: availability, range: all, standards: ["duration"] },
  { name: "losses", title: "Losses", show: losses, standards: ["farm"] },
  { name: "sensors", title: "Sensors", show: sensors, range: all },
  { name: "segments", title: "Segments", show: segments, range: () => "24h" },
  { name: "data", title: "Data", show: data, range: all },
  { name: "alerts", title: "Alerts", show: alerts, range: all },
  { name: "logbook", title: "Logbook", show: logbook, range: all },
  { name: "plan", title: "Plan", show: plan, writes: true },
  { name: "record", title: "Record", show: record, range: all },
];
