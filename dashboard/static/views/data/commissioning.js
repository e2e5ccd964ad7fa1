// What is arriving, field by field: for the day on which the logger is wired up.

import { channelLabel, channelValue } from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { count, number, UNKNOWN } from "../../core/format.js";
import { age } from "../../core/time.js";
import { badge, card, empty, line, notice, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";

const POLL_MS = 2000;

const code = (text) => html("code", {}, text);
const raw = (value) => (value == null ? UNKNOWN : code(String(value)));

function channelState({ time, value }) {
  if (time == null) return badge("idle", "Never received");
  return value == null ? badge("warn", "Not a valid value") : badge("good", "Read");
}

const CHANNEL_COLUMNS = [
  column("Channel", ({ channel }) => channelLabel(channel)),
  column("State", channelState),
  rightColumn("As read", ({ channel, value }) => channelValue(channel, value)),
  rightColumn("As sent", (row) => raw(row.raw)),
  column("Field name", (row) => code(row.column)),
  rightColumn("Age", ({ time }) => age(time)),
];

function sourcePart(plan, source) {
  // A source without a mapping listens for every channel, so a channel that never arrived is not a fault.
  const mapped = Object.keys(plan.sources.find(({ name }) => name === source.name)?.channels ?? {}).length > 0;
  const channels = source.channels.filter(({ time }) => mapped || time != null);
  return html(
    "div",
    { class: "stack entry-part" },
    line(
      html("h3", {}, source.name),
      source.newest ? badge("info", `Newest row ${age(source.newest)} old`) : badge("idle", "Nothing yet"),
      small(`${source.kind === "samples" ? "Samples" : "Segment records"} on the topic `, code(source.topic)),
    ),
    source.hints.map(({ text }) => notice("warn", text)),
    source.stamped_on_arrival &&
      notice(
        "info",
        "These values carry no time, so each takes that of its arrival. Any that come late or in a burst do not count.",
      ),
    source.newest &&
      channels.length > 0 &&
      table(`Channels of ${source.name}`, CHANNEL_COLUMNS, channels, { tall: true }),
    source.unmapped.length > 0 &&
      line(
        small("Stored, but mapped to no channel:"),
        source.unmapped.map((each) => html("code", { class: "chip" }, `${each.field} = ${each.raw}`)),
      ),
  );
}

const TOPIC_COLUMNS = [
  proseColumn("Topic", ({ topic }) => code(topic)),
  numberColumn("Messages", "messages"),
  rightColumn("Age", (row) => age(row.last_heard)),
  rightColumn("Read by", readBy),
];

function readBy({ sources, unread, is_read }) {
  if (!sources.length) return badge("warn", "No plan");
  if (!is_read) return badge("warn", "Not read");
  return [sources.join(", "), unread > 0 && [" ", badge("warn", `${number(unread)} unread`)]];
}

const UNREAD_COLUMNS = [
  proseColumn("Topic and reason", ({ topic, reason }) => [code(topic), html("br"), reason]),
  numberColumn("Messages", "messages"),
  rightColumn("Age", (row) => age(row.last_received)),
];

const unreadPart = (unread) => [
  notice("warn", "These messages are kept, but count in no result. Correct the plan, and they are read by themselves."),
  table("Table of unread messages", UNREAD_COLUMNS, unread),
];

const refusedColumns = (zone) => [
  column("Received", (row) => zone.wall(row.received)),
  proseColumn("Reason", (row) => [row.reason, html("br"), code(`${row.topic}  ${row.payload.slice(0, 200)}`)]),
];

export function commissioningCards(page) {
  const sources = card("Commissioning", { note: "each field as it was sent and as it is read" });
  const topics = card("Topics heard", { size: "half", note: "since the service started" });
  const refused = card("Refused messages", { size: "half" });
  page.keepCurrent(
    async () => {
      const found = await page.get("/commissioning");
      const total = page.turbine.status.ingest.refused;
      sources.show(found.sources.map((source) => sourcePart(page.turbine.plan, source)));
      topics.show(
        found.rereading && notice("info", "Earlier messages are being read again, so the figures may still move."),
        found.topics.length ? table("Table of topics", TOPIC_COLUMNS, found.topics) : empty("No message has come."),
        found.unread.length > 0 && unreadPart(found.unread),
      );
      refused.show(
        found.refused.length
          ? table("Table of refused messages", refusedColumns(page.zone), found.refused)
          : empty("None was refused."),
        total > found.refused.length &&
          small(`The newest ${number(found.refused.length)} of ${count(total, "message")}.`),
      );
    },
    { pollMs: POLL_MS },
  );
  return { sources, topics, refused };
}
