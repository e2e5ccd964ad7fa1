// The measured curve over its segments and the guaranteed curve, its power coefficient, and what each correction does.

import { Chart } from "../../charts/chart.js";
import { axis, colour, lineTrace, pluck, pointTrace, powerAxis } from "../../charts/style.js";
import { amount, number, signed } from "../../core/format.js";
import { go } from "../../core/router.js";
import { spanQuery } from "../../shell/range.js";
import { badge, card, choices, slot, small } from "../../widgets/parts.js";
import { column, numberColumn, rightColumn, table } from "../../widgets/table.js";
import { binTrace, CURVE_HOVER, groupTrace } from "../performance/power-curve.js";

const WIND_AXIS = "Normalised wind speed (m/s)";
const SHOWN_MEAN_MPS = 7;
const complete = (bins) => bins.filter((bin) => bin.complete);

export function curveCard(page, actions) {
  const onPoint = (start) => start && go({ segment: start });
  const chart = new Chart("Normalised power against wind speed", page.signal, { height: 440, onPoint });

  async function draw({ warranty, iec, unavailable }) {
    if (!iec) return chart.explain(unavailable.iec);
    const { bins, density_kgm3 } = warranty ?? iec;
    const [reference, { groups }] = await Promise.all([
      page.get("/charts/reference", { density_kgm3 }),
      page.get("/charts/iec-scatter", { ...spanQuery(page.span), density_kgm3 }),
    ]);
    const symbols = bins.map((bin) => (bin.complete ? "square" : "square-open"));
    await chart.draw(() => ({
      traces: [
        ...groups.map((group) => groupTrace(page, group)),
        reference.power_kw.length > 0 &&
          lineTrace("Guaranteed", reference.wind_speed_mps, reference.power_kw, "muted", {
            width: 2,
            zorder: 1,
            hovertemplate: CURVE_HOVER,
          }),
        {
          ...binTrace("Bins", bins, "text", symbols),
          error_y: { array: pluck(bins, "combined_uncertainty_kw"), color: colour("text"), thickness: 1, width: 2 },
        },
      ],
      layout: {
        showlegend: true,
        legend: { itemsizing: "constant" },
        xaxis: axis(`${WIND_AXIS} at ${density_kgm3} kg/m³`, { rangemode: "tozero" }),
        yaxis: powerAxis([...bins, ...groups].flatMap((each) => each.power_kw)),
      },
    }));
  }
  const note = "segments of the time range, bins of the whole test";
  return Object.assign(card("Measured power curve", { size: "wide", note, actions }, chart.node), { draw });
}

export function cpCard(page) {
  const chart = new Chart("Power coefficient against wind speed", page.signal, { height: 260 });

  function draw({ warranty, iec, unavailable }) {
    const bins = complete((warranty ?? iec)?.bins ?? []).filter(({ cp }) => cp > 0);
    if (!bins.length) return chart.explain(unavailable["iec.bins.cp"] ?? "No complete bin has power yet.");
    return chart.draw(() => ({
      traces: [
        pointTrace("Cp", pluck(bins, "wind_speed_mps"), pluck(bins, "cp"), "blue", {
          mode: "lines+markers",
          hovertemplate: "%{x:.2f} m/s, %{y:.3f}",
        }),
      ],
      layout: { showlegend: false, xaxis: axis(WIND_AXIS), yaxis: axis("Cp", { rangemode: "tozero" }) },
    }));
  }
  return Object.assign(card("Power coefficient", { size: "third" }, chart.node), { draw });
}

/** Extrapolated, since a correction can move the bin at which the measured energy ends. */
function shownEnergy(curve) {
  const row = curve?.annual_energy?.find((each) => each.mean_wind_speed_mps === SHOWN_MEAN_MPS);
  return amount(row?.extrapolated_mwh ?? row?.measured_mwh);
}

const CORRECTION_COLUMNS = [
  column("Correction", ({ label, applied }) => [label, " ", applied && badge("info", "Applied")]),
  numberColumn("Hours", "hours", 1),
  rightColumn("Reference energy (%)", ({ delta }) => (delta == null ? number(null) : signed(100 * delta, 2))),
  rightColumn("Without (MWh)", ({ uncorrected }) => shownEnergy(uncorrected)),
  rightColumn("With (MWh)", ({ corrected }) => shownEnergy(corrected)),
];
const SHORT_LABELS = {
  rews: "REWS",
  rews_veer: "With veer",
  turbulence: "Turbulence",
  rews_turbulence: "REWS, turbulence",
  rews_veer_turbulence: "All",
};

export function correctionsCard(page) {
  const chart = new Chart("The curve with and without the chosen correction", page.signal, { height: 300 });
  const [picker, below] = [slot("buttons"), slot("stack fixed")];
  const node = card("Corrections", { note: "the curve with and without each", actions: picker }, chart.node, below);
  node.hidden = true;

  function draw({ corrections }) {
    node.hidden = !corrections;
    if (!corrections) return;
    const chosen =
      corrections.find(({ name }) => name === page.query.correction) ??
      corrections.find(({ applied }) => applied) ??
      corrections[0];
    const labels = Object.fromEntries(corrections.map(({ name }) => [name, SHORT_LABELS[name]]));
    picker.show(choices("Correction", "correction", labels, chosen.name));
    below.show(
      table("Corrections", CORRECTION_COLUMNS, corrections),
      small(`The annual energies are extrapolated to cut-out, for a Rayleigh mean of ${SHOWN_MEAN_MPS} m/s.`),
    );
    if (!chosen.corrected) return chart.explain("No segment of the curve has this correction's inputs.");
    const without = complete(chosen.uncorrected.bins);
    return chart.draw(() => ({
      traces: [
        lineTrace("Without", pluck(without, "wind_speed_mps"), pluck(without, "power_kw"), "orange", {
          hovertemplate: CURVE_HOVER,
        }),
        binTrace("With", complete(chosen.corrected.bins), "blue"),
      ],
      layout: { showlegend: true, xaxis: axis(WIND_AXIS), yaxis: axis("Power (kW)") },
    }));
  }
  return Object.assign(node, { draw });
}
