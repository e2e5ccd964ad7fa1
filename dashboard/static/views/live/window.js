// Adds live readings to a chart's series as a sliding window. The number of steps is fixed, so memory does not grow.

import { spanOf } from "../../charts/series.js";
import { iso } from "../../core/time.js";

const STATISTICS = ["mean", "low", "high", "count"];

function advance(chart, steps, length) {
  const { from, to } = spanOf(chart);
  chart.from = iso(from + steps * chart.step_ms);
  chart.to = iso(to + steps * chart.step_ms);
  for (const series of Object.values(chart.series)) {
    for (const name of STATISTICS)
      series[name] = Array.from({ length }, (_, step) => series[name][step + steps] ?? null);
  }
}

/** Adds `values`, by series, to the step that holds `timeMs`. */
export function addReading(chart, timeMs, values) {
  const { from, to } = spanOf(chart);
  const length = Math.round((to - from) / chart.step_ms);
  const position = Math.floor((timeMs - from) / chart.step_ms);
  if (position < 0) return;
  if (position >= length) advance(chart, position - length + 1, length);
  const step = Math.min(position, length - 1);
  for (const [name, value] of Object.entries(values)) {
    if (value == null) continue;
    chart.series[name] ??= Object.fromEntries(STATISTICS.map((statistic) => [statistic, Array(length).fill(null)]));
    const { mean, low, high, count } = chart.series[name];
    count[step] += 1;
    mean[step] += (value - mean[step]) / count[step];
    low[step] = Math.min(low[step] ?? value, value);
    high[step] = Math.max(high[step] ?? value, value);
  }
}
