// Segments and bins over the reference curve.

import { Chart } from "../../charts/chart.js";
import { axis, colour, lineTrace, pluck, pointTrace } from "../../charts/style.js";
import { number } from "../../core/format.js";
import { go } from "../../core/router.js";
import { spanQuery } from "../../shell/range.js";
import { card } from "../../widgets/parts.js";
import { groupLabel, markOf } from "../../widgets/segment-state.js";

export const CURVE_HOVER = "%{x:.2f} m/s, %{y:,.1f} kW";

export function groupTrace(page, group) {
  const { tint, symbol } = markOf(group.name);
  return pointTrace(
    `${groupLabel(page.turbine, group.name)} (${number(group.count)})`,
    group.wind_speed_mps,
    group.power_kw,
    tint,
    {
      symbol,
      size: group.count > 200 ? 5 : 7,
      opacity: group.count > 200 ? 0.55 : 0.85,
      zorder: Number(group.name === "valid"),
      customdata: group.start,
      text: group.start.map(page.zone.minute),
      hovertemplate: `%{text}<br>${CURVE_HOVER}`,
    },
  );
}

export function binTrace(name, bins, tint, symbol = "circle") {
  const trace = pointTrace(name, pluck(bins, "wind_speed_mps"), pluck(bins, "power_kw"), tint, {
    hovertemplate: CURVE_HOVER,
    zorder: 1,
  });
  return { ...trace, marker: { ...trace.marker, symbol, size: 8, line: { color: colour("surface"), width: 1 } } };
}

/** The power curve's card. With `brief`, it draws the bins without the segments. */
export function powerCurveCard(page, { size, brief = false }) {
  const onPoint = (start) => start && go({ segment: start });
  const chart = new Chart("Power against test wind speed", page.signal, { height: brief ? 230 : 460, onPoint });

  async function draw({ iec, unavailable, ...results }) {
    const bins = page.turbine.follows("ptc42") ? results.bins : null;
    const density = bins || !iec ? results.reference_density_kgm3 : iec.density_kgm3;
    const [reference, { groups }] = await Promise.all([
      page.get("/charts/reference", { density_kgm3: density }),
      brief ? { groups: [] } : page.get("/charts/scatter", spanQuery(page.span)),
    ]);
    const points = bins ?? iec?.bins;
    if (!groups.length && !points?.length && !reference.power_kw.length) {
      return chart.explain(brief ? unavailable.bins : "No segment in this time range has both wind speed and power.");
    }
    const referenceName = brief ? "Reference" : `Reference at ${number(reference.density_kgm3, 3)} kg/m³`;
    await chart.draw(() => ({
      traces: [
        ...groups.map((group) => groupTrace(page, group)),
        reference.power_kw.length > 0 &&
          lineTrace(referenceName, reference.wind_speed_mps, reference.power_kw, "muted", {
            width: 2,
            zorder: 1,
            hovertemplate: CURVE_HOVER,
          }),
        points?.length > 0 &&
          binTrace(bins ? "Test bins" : "IEC bins", points, brief ? "blue" : "text", brief ? "circle" : "square"),
      ],
      layout: {
        showlegend: true,
        legend: brief ? {} : { itemsizing: "constant" },
        xaxis: axis("Test wind speed (m/s)", { rangemode: "tozero" }),
        yaxis: axis("Power (kW)"),
      },
    }));
  }
  const note = brief
    ? "whole test"
    : "segments of the time range as measured, bins of the whole test; click a point for its segment";
  return Object.assign(card("Power curve", { size, note }, chart.node), { draw });
}
