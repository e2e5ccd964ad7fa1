// The parts that show lost energy, for one turbine or a whole farm.

import { Chart } from "../charts/chart.js";
import { axis, barTrace } from "../charts/style.js";
import { button, html } from "../core/dom.js";
import { number, quantity, words } from "../core/format.js";
import { href, hrefWith } from "../core/router.js";
import { card, empty, figure } from "./parts.js";
import { column, numberColumn, rightColumn, table } from "./table.js";

const total = (lost) => Object.values(lost).reduce((sum, kwh) => sum + kwh, 0);
const energyColumn = (title, kwh, digits = 1) => rightColumn(title, (row) => number(kwh(row) / 1000, digits));

export const mwh = (kwh) => quantity(kwh / 1000, "MWh", 1);

export function balanceFigures(balance) {
  const unknownHours = balance.hours.information_unavailable;
  const unknownKwh = balance.without_information_kwh;
  const mayBeLost = unknownKwh >= 50 ? `. Time without data had wind for ${mwh(unknownKwh)} more` : "";
  return [
    figure("Lost energy", number(total(balance.lost_kwh) / 1000, 1), {
      unit: "MWh",
      note: `${mwh(balance.actual_kwh)} produced of ${mwh(balance.potential_kwh)}${mayBeLost}`,
    }),
    figure("Production-based availability", number(balance.production_availability_percent, 2), {
      unit: "%",
      note: `Technical: ${quantity(balance.technical_production_availability_percent, "%", 2)}`,
    }),
    figure("Time-based availability", number(balance.time_availability_percent, 2), {
      unit: "%",
      note: `Technical. Generating ${quantity(balance.generating_percent, "%", 1)} of the time${unknownHours ? `; ${quantity(unknownHours, "h", 1)} unknown` : ""}`,
    }),
  ];
}

function waterfall({ potential_kwh: potential, actual_kwh: actual, lost_kwh: lost }) {
  const names = Object.keys(lost);
  const amounts = Object.values(lost).map((kwh) => kwh / 1000);
  const bases = amounts.map((_, at) => potential / 1000 - total(amounts.slice(0, at + 1)));
  const labelled = (values, sign = "") => ({
    text: values.map((each) => sign + number(each, 1)),
    textposition: "outside",
    cliponaxis: false,
    hoverinfo: "skip",
  });
  const label = (name) => words(name).replace(/ (?=\w{6,})/g, "<br>");
  const ends = [potential / 1000, actual / 1000];
  const drop = ends[0] - ends[1] || 1;
  return {
    traces: [
      barTrace("Energy", ["Potential", "Actual"], ends, "blue", labelled(ends)),
      barTrace("Lost", names.map(label), amounts, "red", { base: bases, ...labelled(amounts, "−") }),
    ],
    layout: {
      barmode: "overlay",
      showlegend: false,
      xaxis: axis("", { type: "category", categoryarray: ["Potential", ...names.map(label), "Actual"] }),
      yaxis: axis("MWh (axis cut)", { range: [Math.max(ends[1] - drop, Math.min(ends[1], 0)), ends[0] + drop / 4] }),
    },
  };
}

/** `draw(balance, reason)` shows the month that the address names, or else the whole. */
export function waterfallCard(page, size, title = "From potential to actual energy") {
  const chart = new Chart(title, page.signal, { height: 280 });
  const months = html("select", { "aria-label": "Month" });
  let [shown, chosen] = [null, page.query.month ?? ""];

  function draw(balance, reason) {
    shown = balance;
    if (!balance) return chart.explain(reason);
    const names = ["", ...balance.months.map(({ month }) => month)];
    if (months.length !== names.length) {
      const option = (value) => html("option", { value, selected: value === chosen }, value || "All months");
      months.replaceChildren(...names.map(option));
    }
    return chart.draw(() => waterfall(balance.months.find(({ month }) => month === chosen) ?? balance));
  }
  months.addEventListener("change", () => {
    chosen = months.value;
    history.replaceState(null, "", hrefWith({ month: chosen }));
    draw(shown);
  });
  return Object.assign(card(title, { size, actions: months }, chart.node), { draw });
}

/** A farm's events name their turbine. With `correct`, each has a button that calls it. */
export function eventsTable(events, zone, correct) {
  if (!events.length) return empty("No stop, cap or curtailment so far.");
  const link = ({ turbine }) => html("a", { href: href({ turbine, view: "losses" }) }, turbine);
  const columns = [
    events[0].turbine && column("Turbine", link),
    column("From", ({ from }) => zone.minute(from)),
    energyColumn("Lost (MWh)", (event) => event.lost_kwh, 2),
    numberColumn("Hours", "hours", 1),
    column("Category", ({ kind, category }) => words(category) + (kind === "stop" ? "" : ` (${kind})`)),
    correct && column("Potential from", (event) => words(event.potential_from)),
    correct &&
      column("Logbook", (event) =>
        button("Correct…", () => correct(event), { key: event.from + event.to, class: "writes" }),
      ),
  ];
  return table("The costliest events", columns, events);
}

export function monthsTable(months) {
  const categories = [...new Set(months.flatMap((month) => Object.keys(month.lost_kwh)))];
  const columns = [
    column("Month", ({ month }) => month),
    energyColumn("Potential", (month) => month.potential_kwh),
    ...categories.map((name) => energyColumn(words(name), (month) => month.lost_kwh[name] ?? 0)),
    energyColumn("Actual", (month) => month.actual_kwh),
    numberColumn("By production (%)", "production_availability_percent", 2),
    numberColumn("By time (%)", "time_availability_percent", 2),
  ];
  return table("Energy by month", columns, months);
}
