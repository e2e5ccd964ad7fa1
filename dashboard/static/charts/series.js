// Series as the chart routes give them: equal steps of time, each with a mean, a low and a high.

import { bandTrace, colour, lineTrace } from "./style.js";

export const spanOf = (chart) => ({ from: Date.parse(chart.from), to: Date.parse(chart.to) });

/** The middle of each step. */
export function stepTimes(chart) {
  const { from, to } = spanOf(chart);
  return Array.from(
    { length: Math.round((to - from) / chart.step_ms) },
    (_, step) => from + (step + 0.5) * chart.step_ms,
  );
}

export const hasValues = (series) => Boolean(series?.mean.some((value) => value != null));

/** The means as a line, over the band from lowest to highest, so that thinning hides no peak. */
export function seriesTraces(name, times, series, { tint = "blue", dash, digits = 2, joined = true } = {}) {
  if (!hasValues(series)) return [];
  const { mean, low, high } = series;
  const spread = low.some((value, step) => value !== high[step]);
  // A line cannot show a value that has no neighbour.
  const lone = mean.flatMap((value, step) =>
    value != null && mean[step - 1] == null && mean[step + 1] == null ? step : [],
  );
  const line = lineTrace(name, times, [...mean], tint, { dash, legendgroup: name, yhoverformat: `,.${digits}f` });
  const marker = { color: line.line.color, size: 4 };
  if (!joined) return [{ ...line, mode: "markers", marker }];
  const dots = { x: lone.map((step) => times[step]), y: lone.map((step) => mean[step]), mode: "markers" };
  const edge = { width: 1, color: colour(tint, 0.35) }; // a peak of one step is too narrow for a fill to show
  return [
    spread && bandTrace(name, times, low, high, tint, { legendgroup: name, showlegend: false, line: edge }),
    line,
    lone.length > 0 && { ...line, ...dots, marker, showlegend: false, hoverinfo: "skip" },
  ];
}

export const noValues = (chart, channels) =>
  `No ${chart.made_of === "samples" ? "sample" : "closed segment"} in this time range has ${channels.join(" or ")}.`;
