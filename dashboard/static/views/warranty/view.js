// The power-curve warranty test: its verdict, what it still lacks, and how its figures come about.

import { amount, number, quantity } from "../../core/format.js";
import { download, emptyFigure, figure, figures } from "../../widgets/parts.js";
import { correctionsCard, cpCard, curveCard } from "./curves.js";
import { warrantyEndFigure, warrantyFigure } from "./headlines.js";
import { calibrationCard, sectorsCard, siteMapCard } from "./site.js";
import { annualEnergyCard, binsCard, budgetCard, filtersCard, missingCard } from "./tables.js";

const lacking = (warranty) => (warranty ? "It needs two complete bins." : "The plan has no warranty.");

function energyFigure({ warranty }) {
  const label = "Measured annual energy";
  if (warranty?.measured_mwh == null) return emptyFigure(label, lacking(warranty));
  const note = `${amount(warranty.guaranteed_mwh, "MWh")} guaranteed, at ${warranty.density_kgm3} kg/m³`;
  return figure(label, amount(warranty.measured_mwh), { unit: "MWh", note });
}

function uncertaintyFigure({ warranty }) {
  if (warranty?.uncertainty_percent == null) return emptyFigure("Standard uncertainty", lacking(warranty));
  const note = `Category A ${amount(warranty.category_a_mwh, "MWh")}, category B ${amount(warranty.category_b_mwh, "MWh")}`;
  return figure("Standard uncertainty", number(warranty.uncertainty_percent, 2), { unit: "%", note });
}

function hoursFigure({ warranty, iec, unavailable }, plan) {
  if (!iec) return emptyFigure("Hours in the curve", unavailable.iec);
  const wind = iec.wind === "rews" ? "Rotor-equivalent wind" : "Wind at the hub";
  const turbulence = iec.turbulence ? `, turbulence normalised to ${quantity(100 * iec.turbulence, "%")}` : "";
  const note = `${plan.iec.min_hours} needed. ${wind}${turbulence}`;
  return figure("Hours in the curve", number((warranty ?? iec).hours, 1), { note });
}

/** Before the turbine stands, there is only the site. */
function calibrationView(page) {
  const parts = [calibrationCard(page, "wide"), siteMapCard(page), sectorsCard()];
  page.add(...parts);
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    await Promise.all(parts.map((part) => part.draw(results)));
  });
}

export default function warrantyView(page) {
  const { plan } = page.turbine;
  if (plan.calibration && !plan.reference.power_curve) return calibrationView(page);
  const headlines = figures();
  const report = download("Warranty report", `${page.turbine.path}/warranty-report`);
  const parts = [
    missingCard(page),
    curveCard(page, report),
    siteMapCard(page),
    annualEnergyCard(),
    cpCard(page),
    budgetCard(),
    filtersCard(),
    correctionsCard(page),
    binsCard(page),
    sectorsCard(),
    calibrationCard(page),
  ];
  page.add(headlines, ...parts);
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    headlines.show(
      warrantyFigure(results),
      energyFigure(results),
      uncertaintyFigure(results),
      hoursFigure(results, plan),
      warrantyEndFigure(results, page.zone),
    );
    await Promise.all(parts.map((part) => part.draw(results)));
  });
}
