// The duration test's pass criteria and monthly table.

import { html } from "../../core/dom.js";
import { quantity, sentence, words } from "../../core/format.js";
import { badge, empty, resultCard, small } from "../../widgets/parts.js";
import { column, numberColumn, table } from "../../widgets/table.js";

export const CRITERIA = {
  production_above_1_2: "Production from 1.2 Vave",
  production_above_1_8: "Production from 1.8 Vave",
  degradation: "Degradation, last over first",
  max_gust: "Highest gust",
};

function criterion({ name, value, required, unit, met, note }, unavailable) {
  const figures =
    value != null &&
    required != null &&
    `${quantity(value, unit, unit ? 1 : 3)}; needs ${quantity(required, unit, Number.isInteger(required) ? 0 : 2)}`;
  const state = met
    ? badge("good", "Met")
    : badge(met === false ? "warn" : "idle", met === false ? "Not met" : "Not judged");
  const detail = [
    figures,
    note && sentence(note),
    value == null && (unavailable[`duration.${name}_h`] ?? unavailable[`${name}.percent`]),
  ]
    .filter(Boolean)
    .join(". ");
  return html(
    "div",
    { class: "spread" },
    html("div", {}, html("p", {}, CRITERIA[name] ?? words(name)), small(detail)),
    state,
  );
}

export function criteriaCard() {
  return resultCard("Pass criteria", { size: "third" }, ({ duration, unavailable }) =>
    duration ? duration.criteria.map((each) => criterion(each, unavailable)) : empty(unavailable.duration),
  );
}

const UNCERTAINTY_COLUMNS = [
  column("Quantity", ({ name, unit }) => `${CRITERIA[name] ?? words(name)} (${unit})`),
  numberColumn("Value", "value", 2),
  numberColumn("From", "low", 2),
  numberColumn("To", "high", 2),
  column("Cause", (row) => row.note),
];

export function uncertaintiesCard() {
  const note = "estimates, with no stated confidence level; they do not widen any limit";
  return resultCard("Uncertainties", { note }, ({ duration, unavailable }) =>
    duration?.uncertainties.length
      ? table("Uncertainties of the duration test", UNCERTAINTY_COLUMNS, duration.uncertainties)
      : empty(unavailable.duration),
  );
}

const MONTH_COLUMNS = [
  column("Month", (row) => row.month),
  numberColumn("Availability (%)", "availability_percent", 2),
  numberColumn("Total (h)", "total_h", 1),
  numberColumn("Non-operational (h)", "non_operational_h", 1),
  numberColumn("Excluded (h)", "excluded_h", 1),
  numberColumn("Unknown (h)", "unknown_h", 1),
  numberColumn("Production (h)", "production_h", 1),
  numberColumn("From 1.2 Vave (h)", "production_above_1_2_h", 1),
  numberColumn("From 1.8 Vave (h)", "production_above_1_8_h", 1),
  numberColumn("Gust (m/s)", "max_gust_mps", 1),
  numberColumn("Turbulence at 15 m/s (%)", "turbulence_15_percent", 1),
  numberColumn("Energy ratio (%)", "energy_ratio_percent", 1),
];

export function monthsCard() {
  return resultCard(
    "Month by month",
    { note: "newest first; a dash where a month lacks that input" },
    ({ duration, unavailable }) => {
      if (!duration) return empty(unavailable.duration);
      const overall = { ...duration.overall, month: html("strong", {}, "Whole test") };
      return table("Monthly table", MONTH_COLUMNS, [overall, ...duration.months.toReversed()], { tall: true });
    },
  );
}
