// The duration test: time classes, the monthly table, the pass criteria and degradation.

import { drawLanes } from "../../charts/lanes.js";
import { DRAG_HINT, turbineChart } from "../../charts/turbine-chart.js";
import { number, quantity, words } from "../../core/format.js";
import { age } from "../../core/time.js";
import { spanQuery } from "../../shell/range.js";
import { availabilityFigure, degradationFigure } from "../../widgets/headlines.js";
import { card, emptyFigure, figure, figures, verdict } from "../../widgets/parts.js";
import { binTracesCard, degradationCard } from "./degradation.js";
import { CRITERIA, criteriaCard, monthsCard, uncertaintiesCard } from "./tables.js";

const CLASSES = {
  operational: ["Operational", "green"],
  non_operational: ["Non-operational", "red"],
  excluded: ["Excluded", "orange"],
  unknown: ["Unknown", "grey"],
};
const VERDICT_TONES = { in_progress: "info", not_met: "bad", measured_criteria_met: "good", passed: "good" };

function durationFigures({ duration: test, unavailable }, zone) {
  if (!test) return emptyFigure("Duration test", unavailable.duration);
  const { production_h: hours, max_gust_mps: gust, expected_end_criterion: last } = test;
  const end = last
    ? `. Expected end ${zone.day(test.expected_end)}; last criterion to be met: ${CRITERIA[last] ?? words(last)}`
    : "";
  return [
    figure("Duration test", verdict(VERDICT_TONES[test.verdict], words(test.verdict)), {
      note: `Counted from ${zone.day(test.counted_from)}${end}`,
    }),
    hours == null
      ? emptyFigure("Production", unavailable["duration.production_h"] ?? "It needs power readings.")
      : figure("Production", number(hours, 1), {
          unit: "h",
          note: gust != null && `Highest sampled gust ${quantity(gust, "m/s", 1)}, ${zone.day(test.max_gust_time)}`,
        }),
  ];
}

function ageFigure({ newestMs, zone }) {
  if (newestMs == null) return emptyFigure("Newest reading", "None has arrived.");
  return figure("Newest reading", age(newestMs), { unit: "old", note: zone.wall(newestMs) });
}

function timelineCard(page) {
  const chart = turbineChart(page, "Timeline of time classes");
  page.keepCurrent(async () => {
    const answer = await page.get("/charts/timeline", spanQuery(page.span));
    const found = (name) => answer.time_classes.find((lane) => lane.name === name);
    const lanes = Object.entries(CLASSES).map(([name, [label, tint]]) => ({
      hours: 0,
      share: [],
      ...found(name),
      label,
      tint,
    }));
    if (answer.time_classes.length) await drawLanes(chart, answer, lanes);
    else chart.explain("No segment of the test falls in this time range.");
  });
  return card("Time classes", { note: DRAG_HINT }, chart.node);
}

export default function availabilityView(page) {
  const headlines = figures();
  const parts = [
    degradationCard(page, { size: "wide", withSteps: true }),
    criteriaCard(),
    monthsCard(),
    uncertaintiesCard(),
    binTracesCard(page),
  ];
  page.add(headlines, timelineCard(page), ...parts);
  page.watchStatus((status) =>
    headlines.show(
      availabilityFigure(status),
      ageFigure(page.turbine),
      durationFigures(status, page.zone),
      degradationFigure(status, page.turbine.plan),
    ),
  );
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    await Promise.all(parts.map((part) => part.draw(results)));
  });
}
