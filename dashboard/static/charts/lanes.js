// A timeline with a lane for each class. A bar's height is the class's share of its step, but never too low to see.

import { quantity } from "../core/format.js";
import { spanOf } from "./series.js";
import { axis, colour, escapeLabel } from "./style.js";

const MIN_HEIGHT = 0.25;
const BAR_HEIGHT = 0.56; // of a lane; its label has the rest
const LANE_PX = 46;

function laneTrace(chart, lane, floor) {
  const { from } = spanOf(chart);
  const heights = lane.share.map((share) => share && Math.max(share, MIN_HEIGHT) * BAR_HEIGHT);
  const corners = [0, ...heights, 0].flatMap((height, index, all) => {
    const time = from + (index - 1) * chart.step_ms;
    if (!index || height === all[index - 1]) return [];
    const edge = [
      [time, all[index - 1]],
      [time, height],
    ];
    return height ? edge : [...edge, [null, null]]; // the outline stops where the class does
  });
  return {
    x: corners.map(([time]) => time),
    y: corners.map(([, height]) => (height == null ? null : floor + height)),
    mode: "lines",
    line: { width: 0.8, color: colour(lane.tint) }, // a step can be narrower than a pixel
    fill: "toself",
    fillcolor: colour(lane.tint),
    hoverinfo: "skip",
  };
}

/** `lanes` are `{ label, tint, hours, share }`, from the top down. */
export function drawLanes(timeChart, chart, lanes) {
  const floor = (index) => lanes.length - 1 - index;
  const label = (lane, index) => ({
    text: `<b>${escapeLabel(lane.label)}</b>  ${quantity(lane.hours, "h", 1)}`,
    xref: "paper",
    x: 0,
    y: floor(index) + BAR_HEIGHT,
    yanchor: "bottom",
    showarrow: false,
    borderpad: 0,
  });
  timeChart.node.style.setProperty("--height", `${lanes.length * LANE_PX + 50}px`);
  timeChart.frame.ariaLabel = `Timeline: ${lanes.map((lane) => `${lane.label} ${quantity(lane.hours, "h", 1)}`).join(", ")}`;
  return timeChart.drawSpan(spanOf(chart), () => ({
    traces: lanes.map((lane, index) => laneTrace(chart, lane, floor(index))),
    layout: {
      showlegend: false,
      yaxis: axis("", { range: [0, lanes.length], showticklabels: false, dtick: 1 }),
      annotations: lanes.map(label),
    },
  }));
}
