// The figures behind the TER: what counted, its uncertainty, the bins, and the hours still needed.

import { Chart } from "../../charts/chart.js";
import { axis, barTrace, pluck } from "../../charts/style.js";
import { displayUnit, number, quantity, sentence, signed, UNKNOWN } from "../../core/format.js";
import { card, empty, facts, progress, resultCard, slot, small } from "../../widgets/parts.js";
import { groupLabel } from "../../widgets/segment-state.js";
import { column, numberColumn, rightColumn, table } from "../../widgets/table.js";

export function reasonsCard(page) {
  return resultCard("What counted", { note: "segments of the whole test" }, ({ segments }) => {
    const rejected = Object.entries(segments.rejected).sort(([, a], [, b]) => b - a);
    const groups = [["valid", segments.valid], ["pending", segments.pending], ...rejected];
    const total = groups.reduce((sum, [, size]) => sum + size, 0);
    if (!total) return empty("No segment has closed yet.");
    const tones = { valid: "good", pending: "info" };
    const row = ([name, size]) =>
      size > 0 &&
      progress(
        groupLabel(page.turbine, name),
        `${number(size)} · ${quantity((100 * size) / total, "%", 1)}`,
        size / total,
        tones[name] ?? "warn",
      );
    return [groups.map(row), small("A rejected segment is counted once, under its first reason.")];
  });
}

export function uncertaintyCard() {
  return resultCard(
    "Uncertainty of the TER",
    { note: "at 95 %; it does not widen any limit" },
    ({ ter, unavailable }) => {
      if (!ter) return empty(unavailable.ter);
      const { parts, bias_percent, precision_percent, total_percent } = ter.uncertainty;
      const percent = (value) => (value == null ? "Needs a second run" : quantity(value, "%", 2));
      return facts([
        ...parts.map((part) => [
          `${sentence(part.source)}, ± ${number(part.bias, 2)} ${displayUnit(part.unit)}`,
          percent(Math.abs(part.percent)),
        ]),
        ["Bias, combined", percent(bias_percent)],
        ["Precision", percent(precision_percent)],
        ["Total", percent(total_percent)],
      ]);
    },
  );
}

const binColumns = (turbine) => [
  column("Bin (m/s)", (bin) => `${number(bin.from_mps, 1)} to ${number(bin.to_mps, 1)}`),
  numberColumn("Hours", "hours", 1),
  numberColumn("Wind (m/s)", "wind_speed_mps", 2),
  rightColumn("Power (kW)", (bin) => turbine.formatPowerOrEnergy(bin.power_kw)),
  rightColumn("Reference (kW)", (bin) => turbine.formatPowerOrEnergy(bin.reference_power_kw)),
  rightColumn("Difference (%)", (bin) =>
    bin.reference_power_kw > 0 ? signed(100 * (bin.power_kw / bin.reference_power_kw - 1), 1) : UNKNOWN,
  ),
];

export function binsCard({ turbine }) {
  return resultCard("Bins", { size: "half", note: "PTC 42, at the reference density" }, ({ bins, unavailable }) =>
    bins?.length ? table("Table of bins", binColumns(turbine), bins) : empty(unavailable.bins),
  );
}

export function hoursCard(page) {
  const chart = new Chart("Valid hours in each bin of wind speed", page.signal, { height: 200 });
  const criteria = slot("stack fixed");
  const criterion = ({ name, hours, required_hours: required, met }) =>
    progress(
      sentence(name),
      `${number(hours, 1)} of ${quantity(required, "h")}${met ? ", met" : ""}`,
      met ? 1 : hours / required,
    );

  function draw({ bins, completeness, unavailable }) {
    criteria.show(
      completeness ? completeness.criteria.map(criterion) : bins && small(sentence(unavailable.completeness)),
    );
    if (!bins?.length) return chart.explain(unavailable.bins);
    const middles = bins.map((bin) => (bin.from_mps + bin.to_mps) / 2);
    const width = bins.map((bin) => bin.to_mps - bin.from_mps - 0.08);
    return chart.draw(() => ({
      traces: [
        barTrace("Valid hours", middles, pluck(bins, "hours"), "blue", {
          width,
          hovertemplate: "%{y:,.1f} h<extra></extra>",
        }),
      ],
      layout: { xaxis: axis("Test wind speed (m/s)"), yaxis: axis("Hours") },
    }));
  }
  return Object.assign(card("Hours for each wind range", { size: "half" }, criteria, chart.node), { draw });
}
