// Acknowledge an alert, and start or end a silence.

import { post, send } from "../core/api.js";
import { channelLabel } from "../core/channels.js";
import { HOUR, iso, now } from "../core/time.js";
import { field, fieldRow, formDialog, selectField, toast } from "../widgets/dialog.js";
import { small } from "../widgets/parts.js";
import { authorField, knownAuthor } from "./author.js";

const LENGTHS_H = { 1: "1 hour", 4: "4 hours", 12: "12 hours", 24: "1 day", 168: "1 week" };

const toastOutcome = (change, confirmation) =>
  change
    .then(
      () => confirmation,
      (error) => error.message,
    )
    .then(toast);

export function acknowledge(alerts) {
  const author = knownAuthor() || undefined;
  const changes = alerts.map(({ id }) => post(`/alerts/${encodeURIComponent(id)}/acknowledge`, { author }));
  toastOutcome(Promise.all(changes), "The alert is acknowledged.");
}

export function endSilence(silence) {
  toastOutcome(send("DELETE", `/silences/${encodeURIComponent(silence.id)}`), "The silence has ended.");
}

/** Silences the turbine; given an `alert`, by default only alerts like it. */
export function silence(turbine, alert) {
  const alike = alert && { alike: `${alert.title}${alert.channel ? ` (${channelLabel(alert.channel)})` : ""}` };
  formDialog({
    title: `Silence ${turbine}`,
    content: [
      small("A silence holds back notices. Alerts still open and show here, and no result changes."),
      selectField("What", "scope", { ...alike, all: "Every alert of this turbine" }),
      field("Reason", "reason", { placeholder: "Mast visit" }),
      fieldRow(selectField("For", "hours", LENGTHS_H, "4"), authorField()),
    ],
    submitLabel: "Silence",
    async submit({ scope, hours, reason, author }) {
      const match = scope === "alike" ? { kind: alert.kind, channel: alert.channel } : {};
      await post("/silences", { turbine, ...match, to: iso(now() + hours * HOUR), reason, author });
      return "Notices are silenced.";
    },
  });
}
