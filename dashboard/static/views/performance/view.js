// How the turbine performs against its reference, and how far the test has come.

import { runningTerCard } from "../../charts/running-ter.js";
import { html } from "../../core/dom.js";
import { amount, number, quantity } from "../../core/format.js";
import { acceptanceFigure, aerFigure, finishFigure, terFigure } from "../../widgets/headlines.js";
import { emptyFigure, figure, figures } from "../../widgets/parts.js";
import { otherCurveCards } from "./other-curves.js";
import { powerCurveCard } from "./power-curve.js";
import { binsCard, hoursCard, reasonsCard, uncertaintyCard } from "./tables.js";

function energyFigure({ ter }) {
  if (!ter) return emptyFigure("Measured energy", "It is summed over the segments of the TER.");
  const note = `${amount(ter.predicted_kwh, "kWh")} predicted; from ${ter.energy_from === "meter" ? "the meter" : "mean power"}`;
  return figure("Measured energy", amount(ter.measured_kwh), { unit: "kWh", note });
}

function densityFigure({ reference_density_kgm3: density, ter, unavailable }) {
  if (density == null) return emptyFigure("Reference density", unavailable.reference_density_kgm3);
  const note = ter && `The test's mean is ${quantity(ter.mean_density_kgm3, "kg/m³", 3)}`;
  return figure("Reference density", number(density, 3), { unit: "kg/m³", note });
}

export default function performanceView(page) {
  const headlines = figures();
  const [curve, reasons, uncertainty] = [powerCurveCard(page, { size: "wide" }), reasonsCard(page), uncertaintyCard()];
  const below = [binsCard(page), hoursCard(page), ...otherCurveCards(page)];
  const parts = [curve, reasons, uncertainty, ...below];
  page.add(
    headlines,
    curve,
    html("div", { class: "third pile" }, reasons, uncertainty),
    runningTerCard(page, {}),
    ...below,
  );
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    headlines.show(
      [acceptanceFigure, terFigure, aerFigure, energyFigure, densityFigure, finishFigure].map((each) =>
        each(results, page.zone),
      ),
    );
    await Promise.all(parts.map((part) => part.draw(results)));
  });
}
