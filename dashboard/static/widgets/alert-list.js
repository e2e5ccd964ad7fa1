// Alerts as a list: what is wrong, since when, the evidence, and what to do.

import { acknowledge, silence } from "../actions/alerts.js";
import { channelLabel } from "../core/channels.js";
import { button, html } from "../core/dom.js";
import { words } from "../core/format.js";
import { href } from "../core/router.js";
import { readingsLink } from "../shell/range.js";
import { badge, entries, line, small } from "./parts.js";

export const UNRESOLVED = ["open", "acknowledged"];
const TONES = { open: "bad", acknowledged: "warn", resolved: "good", retracted: "idle" };

function record(page, alert) {
  const unresolved = UNRESOLVED.includes(alert.state);
  const action = { key: alert.id, class: "writes" };
  const circumstances = [
    words(page.zone.period(alert.since, unresolved ? null : (alert.until ?? alert.resolved))),
    alert.channel && channelLabel(alert.channel),
    alert.cause !== alert.kind && `likely cause: ${alert.cause.replaceAll("_", " ")}`,
    alert.acknowledged_by && `acknowledged by ${alert.acknowledged_by}`,
  ];
  return {
    lines: [
      line(
        badge(TONES[alert.state], words(alert.state)),
        !page.turbine && html("a", { href: href({ turbine: alert.turbine, view: "alerts" }) }, alert.turbine),
        html("strong", {}, alert.title),
        unresolved && alert.silenced && badge("idle", "Silenced"),
      ),
      small(
        circumstances.filter(Boolean).join(" · "),
        " · ",
        readingsLink(alert.turbine, alert.since, alert.until ?? alert.resolved ?? alert.opened, {
          channel: alert.channel,
        }),
      ),
      html("p", {}, alert.evidence, unresolved && html("span", { class: "muted" }, ` ${alert.advice}`)),
    ],
    actions: [
      alert.state === "open" && button("Acknowledge", () => acknowledge(alert), action),
      unresolved && !alert.silenced && button("Silence…", () => silence(alert.turbine, alert), action),
    ],
  };
}

export const alertList = (page, alerts) => entries(alerts.map((alert) => record(page, alert)));
