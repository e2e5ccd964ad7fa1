// The two anemometers against each other. A mast's shadow shows by direction, and a worn bearing over time.

import { Chart } from "../../charts/chart.js";
import { hasValues, seriesTraces, spanOf, stepTimes } from "../../charts/series.js";
import { axis, bandTrace, colour, horizontalLine, lineTrace } from "../../charts/style.js";
import { DRAG_HINT, turbineChart } from "../../charts/turbine-chart.js";
import { card } from "../../widgets/parts.js";

function invalidShapes(sectors) {
  const pieces = sectors.flatMap(([from, to]) =>
    from < to
      ? [[from, to]]
      : [
          [from, 360],
          [0, to],
        ],
  );
  const look = {
    type: "rect",
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "above",
    line: { width: 0 },
    fillcolor: colour("red", 0.12),
  };
  const label = { text: "invalid", textposition: "top center", font: { size: 11 } };
  return pieces.map(([x0, x1]) => ({ ...look, x0, x1, label }));
}

export function cupCards(page) {
  const why = (needs) => `No segment in this time range has ${needs}.`;
  const directionChart = new Chart("The anemometers' ratio by wind direction", page.signal, { height: 300 });
  const ratioChart = turbineChart(page, "The anemometers' ratio against time", 240);
  const differenceChart = turbineChart(page, "The anemometers' difference against its limit", 240);

  function drawByDirection({ ratio_by_direction: ratio }) {
    if (!ratio.median.some((value) => value != null))
      return directionChart.explain(why("both anemometers turning and a direction"));
    return directionChart.draw(() => ({
      traces: [
        bandTrace("10th to 90th percentile", ratio.direction_deg, ratio.low, ratio.high, "blue"),
        lineTrace("Median", ratio.direction_deg, ratio.median, "blue", {
          mode: "lines+markers",
          marker: { size: 4 },
          hovertemplate: "%{x}°: %{y:.4f}",
        }),
      ],
      layout: {
        xaxis: axis("Wind direction (°)", { range: [0, 360], dtick: 45 }),
        yaxis: axis("Wind speed 1 / wind speed 2"),
        shapes: [horizontalLine(1), ...invalidShapes(page.turbine.status.invalid_sectors_deg)],
      },
    }));
  }

  function drawOverTime({ cups }) {
    if (!hasValues(cups.series.ratio)) return ratioChart.explain(why("both anemometers turning in the valid sector"));
    return ratioChart.drawSpan(spanOf(cups), () => ({
      traces: seriesTraces("Ratio", stepTimes(cups), cups.series.ratio, { digits: 4 }),
      layout: { showlegend: true, yaxis: axis("Wind speed 1 / wind speed 2"), shapes: [horizontalLine(1)] },
    }));
  }

  function drawDifference({ cups }) {
    const { difference_mps: difference, limit_mps: limit } = cups.series;
    if (!hasValues(difference)) return differenceChart.explain(why("both anemometers in the valid sector"));
    const times = stepTimes(cups);
    const limitTrace = (sign) =>
      lineTrace(
        "Limit",
        times,
        limit.mean.map((value) => value && sign * value),
        "red",
        { dash: "dot", width: 1.2, legendgroup: "limit", showlegend: sign > 0, yhoverformat: ".2f" },
      );
    return differenceChart.drawSpan(spanOf(cups), () => ({
      traces: [...seriesTraces("Wind speed 1 − wind speed 2", times, difference), limitTrace(1), limitTrace(-1)],
      layout: { showlegend: true, yaxis: axis("m/s") },
    }));
  }

  const part = (title, options, chart, draw) => Object.assign(card(title, options, chart.node), { draw });
  return [
    part("Anemometer ratio by direction", { size: "wide" }, directionChart, drawByDirection),
    part("Anemometer ratio over time", { size: "half", note: `valid sector; ${DRAG_HINT}` }, ratioChart, drawOverTime),
    part(
      "Difference against the limit",
      { size: "half", note: "segment means, valid sector" },
      differenceChart,
      drawDifference,
    ),
  ];
}
