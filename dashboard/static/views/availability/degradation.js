// Monthly energy ratios with their trend, and each bin's monthly power.

import { Chart } from "../../charts/chart.js";
import { axis, horizontalLine, lineTrace, pluck, pointTrace } from "../../charts/style.js";
import { number, signed } from "../../core/format.js";
import { interval, trendText } from "../../widgets/headlines.js";
import { card, choices, slot, small } from "../../widgets/parts.js";

const TINTS = ["blue", "orange", "green", "purple", "sky", "grey"];

const monthAxis = (months) =>
  axis("", { type: "date", tickformat: "%b<br>%Y", hoverformat: "%b %Y", dtick: `M${Math.ceil(months / 5)}` });

const DRIFT_BASES = { assumed: "an assumption", plan: "from the plan", post_test: "after the post-test calibration" };

function explained({ steps, trend }) {
  const step = ({ time, percent, low_percent, high_percent }) =>
    `A step of ${signed(percent, 1)} % on ${time.slice(0, 10)} (${interval(low_percent, high_percent)}).`;
  if (!trend) return steps.map(step);
  const drift = `${number(trend.drift_percent_a_year, 2)} % a year (${DRIFT_BASES[trend.drift_basis]})`;
  return [...steps.map(step), `Trend: ${trendText(trend)}. It allows for the anemometers drifting by ${drift}.`];
}

export function degradationCard(page, { size, withSteps = false }) {
  const chart = new Chart("Monthly energy ratio and its trend", page.signal, { height: 230 });
  const details = slot("stack fixed");

  function draw({ degradation, unavailable }) {
    details.show(withSteps && degradation && explained(degradation).map((text) => small(text)));
    if (!degradation?.months.length) return chart.explain(unavailable.degradation);
    const { months } = degradation;
    const values = (field) => [pluck(months, "month"), pluck(months, field)];
    const hover = { yhoverformat: ".3f" };
    return chart.draw(() => ({
      traces: [
        degradation.basis === "normalised" &&
          pointTrace("Normalised", ...values("normalised_ratio"), "blue", { size: 8, ...hover }),
        pointTrace("Measured", ...values("ratio"), "grey", { symbol: "diamond-open", ...hover }),
        degradation.last_over_first != null &&
          lineTrace("Fitted line", ...values("fitted_ratio"), "red", { width: 2, connectgaps: true, ...hover }),
      ],
      layout: {
        showlegend: true,
        hovermode: "x unified",
        xaxis: monthAxis(months.length),
        yaxis: axis("Measured / expected"),
        shapes: [horizontalLine(1)],
      },
    }));
  }
  return Object.assign(card("Degradation trend", { size, note: "monthly energy ratio" }, chart.node, details), {
    draw,
  });
}

const isFlagged = (bin) => bin.verdict === "degrading" || bin.verdict === "rising";

function binTrace(bin, index, relative) {
  const values = bin.months.map(({ power_kw }) => (relative ? (100 * power_kw) / bin.power_kw : power_kw));
  const name = `${bin.centre_mps} m/s${{ degrading: " ▼", rising: " ▲" }[bin.verdict] ?? ""}`;
  return lineTrace(name, pluck(bin.months, "month"), values, isFlagged(bin) ? "red" : TINTS[index % TINTS.length], {
    mode: "lines+markers",
    marker: { size: 5, symbol: index % 12 },
    width: isFlagged(bin) ? 3 : 1.4,
    hovertemplate: `%{x}: %{y:,.1f} ${relative ? "%" : "kW"}`,
  });
}

export function binTracesCard(page) {
  const chart = new Chart("Monthly mean power of each bin of wind speed", page.signal, { height: 420 });
  const relative = page.query.bins === "percent";
  const actions = choices("Scale of the bins", "bins", { kw: "kW", percent: "% of mean" }, relative ? "percent" : "kw");
  const flagged = slot("stack fixed");

  function draw({ degradation, unavailable }) {
    const bins = degradation?.bins.filter((bin) => bin.verdict != null) ?? [];
    flagged.show(
      bins
        .filter(isFlagged)
        .map((bin) =>
          small(`${bin.centre_mps} m/s is ${bin.verdict}: last over first is ${number(bin.last_over_first, 3)}.`),
        ),
    );
    if (!bins.length) return chart.explain(unavailable.degradation ?? "No bin gives over a tenth of rated power yet.");
    return chart.draw(() => ({
      traces: bins.map((bin, index) => binTrace(bin, index, relative)),
      layout: {
        showlegend: true,
        xaxis: monthAxis(degradation.months.length),
        yaxis: axis(relative ? "Power / bin's mean (%)" : "Power (kW)"),
      },
    }));
  }
  return Object.assign(
    card("Each bin's monthly power", { note: "the bins that are judged", actions }, chart.node, flagged),
    {
      draw,
    },
  );
}
