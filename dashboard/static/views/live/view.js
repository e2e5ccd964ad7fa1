// Is the data good right now, how is the turbine doing, and when will the test be complete?

import { compass, inSectors } from "../../charts/compass.js";
import { runningTerCard } from "../../charts/running-ter.js";
import { getAll } from "../../core/api.js";
import { VANE } from "../../core/channels.js";
import { incidentsOf } from "../../core/incidents.js";
import { every, throttled } from "../../core/timers.js";
import { incidentList, UNRESOLVED } from "../../widgets/alert-list.js";
import {
  acceptanceFigure,
  availabilityFigure,
  degradationFigure,
  finishFigure,
  neighboursFigure,
  terFigure,
} from "../../widgets/headlines.js";
import { badge, card, figures, line, small } from "../../widgets/parts.js";
import { degradationCard } from "../availability/degradation.js";
import { powerCurveCard } from "../performance/power-curve.js";
import { warrantyEndFigure, warrantyFigure } from "../warranty/headlines.js";
import { currentSegment, dataFigure, lastValueNote } from "./now.js";
import { signalCards } from "./signals.js";

const SHOWN_INCIDENTS = 3;
const REDRAW_MS = 500;

function direction(turbine) {
  const degrees = turbine.currentValue(VANE);
  const sectors = turbine.status.invalid_sectors_deg;
  const invalid = degrees != null && inSectors(degrees, sectors);
  return [
    compass(degrees, sectors),
    line(
      degrees == null
        ? [badge("idle", "No vane reading"), small(lastValueNote(turbine, VANE))]
        : badge(invalid ? "warn" : "good", invalid ? "Invalid sector" : "Valid sector"),
      small(
        sectors.length
          ? `Hatched, invalid: ${sectors.map(([from, to]) => `${Number(from.toFixed(1))}° to ${Number(to.toFixed(1))}°`).join(", ")}`
          : "The plan has no invalid sector.",
      ),
    ),
  ];
}

function alertsCard(page) {
  const node = card("Open alerts");
  node.hidden = true;
  page.keepCurrent(async () => {
    const incidents = incidentsOf(
      await getAll("/alerts", { turbine: page.turbine.id, state: UNRESOLVED }, page.signal),
    );
    const more = incidents.length - SHOWN_INCIDENTS;
    node.hidden = !incidents.length;
    node.show(incidentList(page, incidents.slice(0, SHOWN_INCIDENTS)), more > 0 && small(`${more} more under Alerts.`));
  });
  return node;
}

export default function liveView(page) {
  const { turbine, signal } = page;
  const headlines = figures();
  const [vane, segment] = [card("Wind direction", { size: "third" }), card("This segment", { size: "third" })];
  const signals = signalCards(page);
  const [ptc42, duration] = ["ptc42", "duration"].map((name) => turbine.follows(name));
  const curve = powerCurveCard(page, { size: ["full", "wide", "third"][ptc42 + duration], brief: true });
  const degradation = duration ? degradationCard(page, { size: "third" }) : null;
  page.add(headlines, alertsCard(page), signals.wind, segment, signals.power, vane);
  page.add(ptc42 && runningTerCard(page, { size: "third", wholeTest: true }), curve, degradation);

  let newest = null;
  const showNow = throttled(
    () => {
      const { status } = turbine;
      headlines.show(
        turbine.plan.warranty && warrantyFigure(status),
        acceptanceFigure(status),
        dataFigure(turbine, status.open_segment ?? newest),
        ptc42 && terFigure(status),
        availabilityFigure(status),
        status.neighbours ? neighboursFigure(status) : duration && degradationFigure(status, turbine.plan),
        status.standards[0] === "iec" ? warrantyEndFigure(status, page.zone) : ptc42 && finishFigure(status, page.zone),
      );
      vane.show(direction(turbine));
      segment.show(currentSegment(turbine, status.open_segment ?? newest));
    },
    REDRAW_MS,
    signal,
  );
  page.watchStatus(showNow);
  turbine.addEventListener("reading", showNow, { signal });
  every(1000, showNow, signal);
  page.keepCurrent(async () => {
    const results = await page.get("/results");
    if (results.last_segment) [newest] = (await page.get("/segments", { from: results.last_segment, limit: 1 })).items;
    await Promise.all([showNow(), curve.draw(results), degradation?.draw(results)]);
  });
}
