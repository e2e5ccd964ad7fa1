// Power curves of a new plan version, each drawn over the one that it replaces.

import { Chart } from "./chart.js";
import { axis, lineTrace } from "./style.js";

export function changedCurves(curves, signal) {
  if (!curves.length) return null;
  const chart = new Chart("The new power curve over the old one", signal, { height: 240 });
  const traces = (side, name, tint, dash) =>
    curves
      .filter((change) => change[side])
      .map(({ [side]: curve }, place) =>
        lineTrace(name, curve.speeds_mps, curve.power_kw, tint, { dash, legendgroup: name, showlegend: place === 0 }),
      );
  chart.draw(() => ({
    traces: [...traces("before", "Before", "orange", "dash"), ...traces("after", "After", "blue")],
    layout: { xaxis: axis("Wind speed, m/s"), yaxis: axis("Power, kW") },
  }));
  return chart.node;
}
