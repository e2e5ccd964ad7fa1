// Alerts and silences, of one turbine or of the fleet.

import { endSilence, silence } from "../actions/alerts.js";
import { get } from "../core/api.js";
import { channelLabel } from "../core/channels.js";
import { button } from "../core/dom.js";
import { number, words } from "../core/format.js";
import { incidentsOf } from "../core/incidents.js";
import { overlaps } from "../shell/range.js";
import { incidentList, UNRESOLVED } from "../widgets/alert-list.js";
import { paginate } from "../widgets/pager.js";
import { card, empty, notice, small } from "../widgets/parts.js";
import { column, proseColumn, rightColumn, table } from "../widgets/table.js";

const MAX_OPEN = 200;
const MAX_PAST = 2000;

function silenceTable(page, silences) {
  const scope = ({ kind, channel }) =>
    `${kind ? words(kind) : "Every alert"}${channel ? `, ${channelLabel(channel)}` : ""}`;
  const columns = [
    !page.turbine && column("Turbine", (row) => row.turbine),
    column("Silences", scope),
    column("Period", (row) => page.zone.period(row.from, row.to)),
    proseColumn("Reason", (row) => row.reason),
    column("By", (row) => row.author),
    rightColumn("Action", (row) => button("End", () => endSilence(row), { key: row.id, class: "writes" })),
  ];
  return table("Silences in force", columns, silences);
}

const truncationNote = ({ items, total }) =>
  total > items.length && small(`Only the newest ${number(items.length)} of ${number(total)} are listed.`);

/** One warning for each receiver with a notice waiting, or that has taken none since it refused one. */
function undelivered(newestFirst) {
  const working = new Set();
  const warnings = new Map();
  for (const { receiver, delivered, refused, problem } of newestFirst) {
    if (delivered) working.add(receiver);
    if (delivered || !problem || warnings.has(receiver) || (refused && working.has(receiver))) continue;
    const warning = refused
      ? notice("bad", `${receiver} refused a notice, which is not tried again: ${problem}`)
      : notice("warn", `Notices have not reached ${receiver}: ${problem}`);
    warnings.set(receiver, warning);
  }
  return [...warnings.values()];
}

export default function alertsView(page) {
  const turbine = page.turbine?.id;
  const unresolved = card("Open alerts");
  const actions = turbine && button("Silence the turbine…", () => silence(turbine), { class: "writes" });
  const silences = card("Silences", { actions });
  const past = card("Past alerts", { note: "in the time range" });
  page.add(unresolved, silences, past);

  page.keepCurrent(async () => {
    const [now, before, held, outbox] = await Promise.all([
      get("/alerts", { turbine, state: UNRESOLVED, limit: MAX_OPEN }, page.signal),
      get("/alerts", { turbine, state: ["resolved", "retracted"], limit: MAX_PAST }, page.signal),
      get("/silences", { turbine }, page.signal),
      get("/notices", { turbine, limit: MAX_OPEN }, page.signal),
    ]);
    const inRange = before.items.filter((alert) => overlaps(page.span, alert.since, alert.resolved ?? alert.opened));
    const { items, links } = paginate(incidentsOf(inRange), page.query, 25);
    unresolved.show(
      undelivered(outbox.items),
      now.total ? incidentList(page, incidentsOf(now.items)) : empty("No alert is open."),
      truncationNote(now),
    );
    const inForce = held.items.filter(({ state }) => state !== "expired");
    silences.show(inForce.length ? silenceTable(page, inForce) : empty("Nothing is silenced."));
    past.show(
      items.length ? incidentList(page, items) : empty("No past alert falls in this time range."),
      links,
      truncationNote(before),
    );
  });
}
