// The TER as it has built up since the test began, within its uncertainty.

import { spanQuery } from "../shell/range.js";
import { card } from "../widgets/parts.js";
import { hasValues, spanOf, stepTimes } from "./series.js";
import { axis, bandTrace, horizontalLine, lineTrace } from "./style.js";
import { turbineChart } from "./turbine-chart.js";

/** The first few runs swing widely; the first 5 % of points are left out, so that they do not stretch the axis. */
function axisRange({ mean, low, high }) {
  const known = mean.flatMap((value, step) => (value == null ? [] : step));
  const values = known.slice(known.length / 20).flatMap((step) => [mean[step], low[step], high[step]]);
  const shown = [1, ...values.filter((value) => value != null)];
  const [lowest, highest] = [Math.min(...shown), Math.max(...shown)];
  const margin = Math.max((highest - lowest) / 8, 0.005);
  return [lowest - margin, highest + margin];
}

/** With `wholeTest`, it ignores the view's time range. */
export function runningTerCard(page, { size, wholeTest = false }) {
  const chart = turbineChart(page, "The running Test Energy Ratio and its uncertainty", 230);
  page.keepCurrent(async () => {
    const answer = await page.get("/charts/ter", wholeTest ? {} : spanQuery(page.span));
    const { ter } = answer.series;
    if (!hasValues(ter)) return chart.explain(page.turbine.status.unavailable.ter ?? "No segment had counted by then.");
    const times = stepTimes(answer);
    const mode = ter.mean.filter((value) => value != null).length > 1 ? "lines" : "markers";
    await chart.drawSpan(spanOf(answer), () => ({
      traces: [
        bandTrace("95 % uncertainty", times, ter.low, ter.high, "blue"),
        lineTrace("TER so far", times, ter.mean, "blue", { mode, width: 2.2, yhoverformat: ".4f" }),
      ],
      layout: {
        showlegend: false,
        yaxis: axis("Measured / predicted", { range: axisRange(ter) }),
        shapes: [horizontalLine(1)],
      },
    }));
  });
  return card("Running TER", { size, note: "with its 95 % uncertainty band" }, chart.node);
}
