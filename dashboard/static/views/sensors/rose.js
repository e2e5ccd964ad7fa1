// The wind rose: the share of time for each direction, stacked by speed.

import { Chart } from "../../charts/chart.js";
import { colour } from "../../charts/style.js";
import { card } from "../../widgets/parts.js";

const speedLabel = ({ from_mps, to_mps }) => (to_mps == null ? `${from_mps}+` : `${from_mps}–${to_mps}`);

export function roseCard(page) {
  const chart = new Chart("Wind rose", page.signal, { height: 300 });

  function draw({ rose }) {
    if (!rose.length) return chart.explain("No segment in this time range has both wind speed and direction.");
    const petals = (speeds, index) => ({
      type: "barpolar",
      name: speedLabel(speeds),
      r: speeds.percent,
      theta: speeds.percent.map((_, sector) => (sector * 360) / speeds.percent.length),
      marker: { color: colour("blue", (index + 1) / rose.length), line: { color: colour("surface"), width: 0.5 } },
      hovertemplate: "%{theta}: %{r:.1f} %",
    });
    const lines = () => ({ gridcolor: colour("line"), linecolor: colour("line") });
    return chart.draw(() => ({
      traces: rose.map(petals),
      layout: {
        margin: { l: 24, r: 24, t: 24, b: 24 },
        legend: { orientation: "v", x: 1.12, y: 0, yanchor: "bottom", title: { text: "m/s" } },
        polar: {
          bgcolor: colour("surface", 0),
          angularaxis: {
            ...lines(),
            direction: "clockwise",
            tickvals: [0, 90, 180, 270],
            ticktext: ["N", "E", "S", "W"],
          },
          radialaxis: { ...lines(), ticksuffix: " %", nticks: 4, angle: 45, tickangle: 45, showline: false, ticks: "" },
        },
      },
    }));
  }
  return Object.assign(card("Wind rose", { size: "third", note: "share of time" }, chart.node), { draw });
}
