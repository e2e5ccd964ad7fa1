// The warranty's tables: what is missing, the annual energy, the budget, the filters and the bins.

import { html } from "../../core/dom.js";
import { amount, number, quantity, UNKNOWN, words } from "../../core/format.js";
import { badge, empty, resultCard, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";

const amountColumn = (title, field) => rightColumn(title, (row) => amount(row[field]));
const completeColumn = column("Complete", ({ complete }) =>
  complete == null ? UNKNOWN : badge(complete ? "good" : "idle", complete ? "Yes" : "No"),
);

/** A card that is hidden while `content(results)` gives nothing. */
export function optionalCard(title, options, content) {
  const node = resultCard(title, options, (results) => {
    const shown = content(results);
    node.hidden = !shown;
    return shown;
  });
  node.hidden = true;
  return node;
}

export function missingCard(page) {
  const columns = [
    column("Missing", ({ name }) => words(name)),
    numberColumn("Hours", "hours", 2),
    numberColumn("Required", "required_hours", 2),
    rightColumn("Expected by about", ({ expected }) => (expected ? page.zone.day(expected) : UNKNOWN)),
  ];
  return optionalCard(
    "Still missing",
    { note: "the verdict waits for these" },
    ({ warranty }) => warranty?.missing.length > 0 && table("Still missing", columns, warranty.missing),
  );
}

export const annualEnergyCard = () =>
  resultCard(
    "Annual energy",
    { size: "wide", note: "MWh a year, in Rayleigh wind at full availability" },
    ({ warranty, iec, unavailable }) => {
      const rows = (warranty ?? iec)?.annual_energy;
      if (!rows?.length) return empty(unavailable["iec.annual_energy"] ?? unavailable.iec);
      const columns = [
        numberColumn("Mean (m/s)", "mean_wind_speed_mps"),
        amountColumn("Measured", "measured_mwh"),
        warranty && amountColumn("Guaranteed", "guaranteed_mwh"),
        warranty && numberColumn("Ratio", "ratio", 4),
        amountColumn("Uncertainty", "uncertainty_mwh"),
        amountColumn("Extrapolated", "extrapolated_mwh"),
        completeColumn,
      ];
      return table("Annual energy", columns, rows, { tall: true });
    },
  );

function size({ constant, percent_of_reading, percent_of_rated, divisor, unit }) {
  const terms = [
    [constant, unit],
    [percent_of_reading, "%"],
    [percent_of_rated, "% of rated"],
  ].filter(([value]) => value);
  return terms.map(([value, name]) => `${Number((value / divisor).toPrecision(3))} ${name}`).join(" + ") || "0";
}

export const budgetCard = () =>
  optionalCard(
    "Uncertainty budget",
    { size: "wide", note: "standard uncertainties, largest first" },
    ({ warranty }) => {
      if (!warranty) return null;
      const total = (name, text, mwh) => ({ name: html("strong", {}, name), text, source: "", uncertainty_mwh: mwh });
      const rows = [
        ...warranty.budget
          .toSorted((a, b) => b.uncertainty_mwh - a.uncertainty_mwh)
          .map((line) => ({ ...line, name: words(line.name), text: size(line) })),
        total("Category B", "All of the above", warranty.category_b_mwh),
        total("Category A", "Scatter in the bins", warranty.category_a_mwh),
        total("Combined", "", warranty.uncertainty_mwh),
      ];
      const columns = [
        column("Component", ({ name }) => name),
        numberColumn("MWh", "uncertainty_mwh", warranty.uncertainty_mwh < 10 ? 3 : 1),
        rightColumn("%", ({ uncertainty_mwh: mwh }) =>
          number(warranty.measured_mwh > 0 ? (100 * mwh) / warranty.measured_mwh : null, 2),
        ),
        column("Size", ({ text }) => text),
        proseColumn("Source", ({ source }) => source),
      ];
      return [
        table("Uncertainty budget", columns, rows, { tall: true }),
        small("The plan's iec.budget and the instruments' certificates replace the defaults."),
      ];
    },
  );

export const filtersCard = () =>
  optionalCard("Hours removed", { size: "third", note: "each under its first filter" }, ({ warranty }) => {
    if (!warranty) return null;
    if (!warranty.filters.length) return empty("No filter has removed any time.");
    const columns = [
      proseColumn("Filter", ({ label }) => label),
      numberColumn("Removed", "hours", 1),
      numberColumn("Left", "remaining_hours", 1),
    ];
    return table("Hours removed", columns, warranty.filters, { tall: true });
  });

export function binsCard({ turbine }) {
  const power = (title, field) => rightColumn(title, (row) => turbine.formatPowerOrEnergy(row[field]));
  return optionalCard("Bins", {}, ({ warranty, iec }) => {
    const columns = [
      rightColumn("Bin", ({ centre_mps }) => quantity(centre_mps, "m/s", 1)),
      numberColumn("Segments", "count"),
      numberColumn("Wind (m/s)", "wind_speed_mps", 2),
      power("Power (kW)", "power_kw"),
      warranty && power("Guaranteed (kW)", "guaranteed_kw"),
      numberColumn("Cp", "cp", 3),
      power("Category A (kW)", "uncertainty_kw"),
      power("Combined (kW)", "combined_uncertainty_kw"),
      completeColumn,
    ];
    return iec && table("Bins", columns, (warranty ?? iec).bins);
  });
}
