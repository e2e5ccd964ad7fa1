// The IEC, ASTM and guaranteed curves, where the plan follows them. One that lacks its inputs is listed with the reason.

import { Chart } from "../../charts/chart.js";
import { axis, colour, lineTrace, pluck, pointTrace, powerAxis } from "../../charts/style.js";
import { html } from "../../core/dom.js";
import { amount, count, number, quantity, sentence } from "../../core/format.js";
import { badge, card, disclosure, line, resultCard, slot, small } from "../../widgets/parts.js";
import { numberColumn, rightColumn, table } from "../../widgets/table.js";
import { binTrace, CURVE_HOVER } from "./power-curve.js";

const symbols = (bins) => bins.map((bin) => (bin.complete ? "circle" : "circle-open"));

function energyTable(label, rows, speedField, speedUnit, energyUnit) {
  const energy = (kind) =>
    rightColumn(`${sentence(kind)} (${energyUnit} a year)`, (row) =>
      amount(row[`${kind}_${energyUnit.toLowerCase()}`]),
    );
  const columns = [
    numberColumn(`Rayleigh mean (${speedUnit})`, speedField),
    energy("measured"),
    energy("extrapolated"),
  ];
  return rows && disclosure("Annual energy", table(label, columns, rows));
}

const CURVES = {
  iec: {
    title: "IEC power curve",
    unit: "m/s",
    traces: ({ bins, site }) => [
      {
        ...binTrace("At 1.225 kg/m³", bins, "blue", symbols(bins)),
        error_y: { array: pluck(bins, "combined_uncertainty_kw"), color: colour("blue"), thickness: 1, width: 2 },
      },
      lineTrace(
        `At ${site.density_kgm3} kg/m³`,
        pluck(site.bins, "wind_speed_mps"),
        pluck(site.bins, "power_kw"),
        "orange",
        { dash: "dot", hovertemplate: CURVE_HOVER },
      ),
    ],
    details: (iec) => [
      line(
        iec.complete ? badge("good", "Complete") : badge("idle", "Not complete"),
        small(`${quantity(iec.hours, "h", 1)}. A hollow bin is short of data. ${iec.shortfall ?? ""}`),
      ),
      energyTable("IEC annual energy", iec.annual_energy, "mean_wind_speed_mps", "m/s", "MWh"),
    ],
  },
  astm: {
    title: "ASTM E1240 power curve",
    unit: "mph",
    traces: ({ bins }) => [
      pointTrace("At 1.225 kg/m³", pluck(bins, "centre_mph"), pluck(bins, "power_kw"), "green", {
        symbol: symbols(bins),
        hovertemplate: "%{x} mph, %{y:,.2f} kW",
      }),
    ],
    details: (astm) => [
      line(
        astm.retest?.due && badge("bad", "Retest due"),
        small(`${quantity(astm.hours, "h", 1)} in ${count(astm.periods, "period")}. A hollow bin is short of data.`),
      ),
      energyTable("ASTM annual energy", astm.annual_energy, "mean_wind_speed_mph", "mph", "kWh"),
    ],
  },
  guarantee: {
    title: "Guaranteed mean power",
    unit: "m/s",
    traces: ({ curve }) => [
      lineTrace("Guaranteed", pluck(curve, "wind_speed_mps"), pluck(curve, "power_kw"), "purple", {
        width: 2.2,
        hovertemplate: CURVE_HOVER,
      }),
      lineTrace("Theoretical", pluck(curve, "wind_speed_mps"), pluck(curve, "theoretical_power_kw"), "muted", {
        dash: "dot",
        hovertemplate: CURVE_HOVER,
      }),
    ],
    details: (guarantee) =>
      line(
        !guarantee.no_trend && badge("warn", "Deviations have a trend"),
        guarantee.normal === false && badge("warn", "Deviations are not normal"),
        small(
          `At ${number(100 * guarantee.confidence, 1)} % confidence, from ${count(guarantee.bins_used, "bin")} of ${guarantee.basis} power.`,
        ),
      ),
  },
};

function curveCard(page, name, { title, unit, traces, details }) {
  const chart = new Chart(title, page.signal, { height: 280 });
  const below = slot("stack fixed");
  const node = card(title, {}, chart.node, below);
  node.hidden = true;

  function draw({ [name]: curve }) {
    node.hidden = !curve;
    if (!curve) return;
    below.show(details(curve));
    return chart.draw(() => ({
      traces: traces(curve),
      layout: {
        showlegend: true,
        xaxis: axis(`Wind speed (${unit})`),
        yaxis: powerAxis(traces(curve).flatMap(({ y }) => y)),
      },
    }));
  }
  return Object.assign(node, { draw });
}

/** The curves side by side, then why the others are missing. */
export function otherCurveCards(page) {
  const followed = Object.keys(CURVES).filter((name) => page.turbine.follows(name));
  const cards = followed.map((name) => curveCard(page, name, CURVES[name]));
  const row = html("div", { class: "row" }, cards);
  row.draw = (results) => Promise.all(cards.map((each) => each.draw(results)));
  const missing = resultCard("Curves that lack inputs", {}, (results) => {
    const names = followed.filter((name) => !results[name]);
    missing.hidden = !names.length;
    return names.map((name) =>
      line(html("strong", {}, CURVES[name].title), small(sentence(results.unavailable[name]))),
    );
  });
  return [row, missing];
}
