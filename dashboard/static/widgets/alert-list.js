// Alerts as a list of incidents: what is wrong, since when, the evidence, and what to do.

import { acknowledge, silence } from "../actions/alerts.js";
import { retireButton } from "../actions/retiring.js";
import { channelLabel } from "../core/channels.js";
import { button, html } from "../core/dom.js";
import { words } from "../core/format.js";
import { href } from "../core/router.js";
import { readingsLink } from "../shell/range.js";
import { badge, entries, line, small } from "./parts.js";

export const UNRESOLVED = ["open", "acknowledged"];
const SERVICE_KINDS = ["plan_refused", "plan_missing", "calculation_failed"]; // the readings show nothing of these
const TONES = { open: "bad", acknowledged: "warn", resolved: "good", retracted: "idle" };

function describe(page, alert, isFirst) {
  const unresolved = UNRESOLVED.includes(alert.state);
  const circumstances = [
    words(page.zone.period(alert.since, unresolved ? null : (alert.until ?? alert.resolved))),
    alert.channel && channelLabel(alert.channel),
    alert.cause !== alert.kind && `likely cause: ${alert.cause.replaceAll("_", " ")}`,
    alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`,
  ];
  const title = html("strong", {}, alert.title);
  return [
    isFirst
      ? line(
          badge(TONES[alert.state], words(alert.state)),
          !page.turbine && html("a", { href: href({ turbine: alert.turbine, view: "alerts" }) }, alert.turbine),
          title,
          unresolved && alert.silenced && badge("idle", "Silenced"),
        )
      : line(small("The same fault:"), title),
    small(
      circumstances.filter(Boolean).join(" · "),
      !SERVICE_KINDS.includes(alert.kind) && [
        " · ",
        readingsLink(alert.turbine, alert.since, alert.until ?? alert.resolved ?? alert.opened, {
          channel: alert.channel,
        }),
      ],
    ),
    html("p", {}, alert.evidence, unresolved && isFirst && html("span", { class: "muted" }, ` ${alert.advice}`)),
  ];
}

function record(page, alerts) {
  const [first] = alerts;
  const unresolved = UNRESOLVED.includes(first.state);
  const open = alerts.filter(({ state }) => state === "open");
  const action = { key: open.map(({ id }) => id).join() || first.id, class: "writes" };
  return {
    lines: alerts.map((alert) => describe(page, alert, alert === first)),
    actions: [
      open.length > 0 && button("Acknowledge", () => acknowledge(open), action),
      unresolved && !first.silenced && button("Silence…", () => silence(first.turbine, first), action),
      unresolved && first.kind === "plan_missing" && !page.turbine && retireButton(first.turbine),
    ],
  };
}

/** Each incident is a list of alerts, as `incidentsOf` gives them. */
export const incidentList = (page, incidents) => entries(incidents.map((alerts) => record(page, alerts)));
