// Lost energy, and change against the neighbours.

import { proposeEntry } from "../actions/logbook.js";
import { Chart } from "../charts/chart.js";
import { axis, horizontalLine, pluck, pointTrace } from "../charts/style.js";
import { quantity, signed, words } from "../core/format.js";
import { interval, neighboursFigure } from "../widgets/headlines.js";
import { balanceFigures, eventsTable, monthsTable, mwh, waterfallCard } from "../widgets/losses.js";
import { card, empty, emptyFigure, figures, resultCard, slot, small } from "../widgets/parts.js";

const MOST_EVENTS = 25;

function potentialNote({ potential_from: parts, unestimated_h: hours }) {
  const bases = Object.entries(parts).map(([basis, kwh]) => `${mwh(kwh)} by ${words(basis).toLowerCase()}`);
  return [
    bases.length > 0 && small(`Potential power: ${bases.join(", ")}.`),
    hours > 0 && small(`Nothing gave a potential power for ${quantity(hours, "h", 1)} of stops and caps.`),
  ];
}

function neighboursCard(page) {
  const chart = new Chart("Weekly output against the neighbours", page.signal, { height: 280 });
  const details = slot("stack fixed");
  const stepText = ({ time, percent, low_percent: low, high_percent: high }) =>
    small(`A step of ${signed(percent, 1)} % on ${time.slice(0, 10)} (${interval(low, high)}).`);

  function draw({ neighbours, unavailable }) {
    details.show(
      neighbours && [
        neighbours.steps.map(stepText),
        small(`Compared with ${neighbours.turbines.join(", ")}, on ${neighbours.days} days.`),
        neighbours.set_aside.length > 0 &&
          small(`Set aside, as they may have changed: ${neighbours.set_aside.join(", ")}.`),
      ],
    );
    if (!neighbours) return chart.explain(unavailable.neighbours);
    const { weeks, steps } = neighbours;
    const mark = ({ time }) => ({ ...horizontalLine(0, "red"), xref: "x", yref: "paper", x0: time, x1: time, y1: 1 });
    return chart.draw(() => ({
      traces: [pointTrace("Week", pluck(weeks, "monday"), pluck(weeks, "percent"), "blue", { yhoverformat: "+.1f" })],
      layout: {
        xaxis: axis("", { type: "date" }),
        yaxis: axis("Against its usual ratio (%)"),
        shapes: [horizontalLine(0), ...steps.map(mark)],
      },
    }));
  }
  const options = { size: "half", note: "from power alone" };
  return Object.assign(card("Change against the neighbours", options, chart.node, details), { draw });
}

export default function lossesView(page) {
  const headlines = figures();
  const waterfall = waterfallCard(page, "half");
  const correct = ({ from, to }) => proposeEntry(page, { from: Date.parse(from), to: Date.parse(to) }, "time_class");
  const parts = [
    neighboursCard(page),
    resultCard("The costliest events", {}, ({ losses, unavailable }) =>
      losses
        ? [eventsTable(losses.events.slice(0, MOST_EVENTS), page.zone, correct), potentialNote(losses)]
        : empty(unavailable.losses),
    ),
    resultCard("Energy by month", { note: "MWh" }, ({ losses, unavailable }) =>
      losses ? monthsTable(losses.months) : empty(unavailable.losses),
    ),
  ];
  page.add(headlines, waterfall, ...parts);
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    const { losses, unavailable } = results;
    headlines.show(
      losses ? balanceFigures(losses) : emptyFigure("Lost energy", unavailable.losses),
      neighboursFigure(results),
    );
    await Promise.all([waterfall.draw(losses, unavailable.losses), ...parts.map((part) => part.draw(results))]);
  });
}
