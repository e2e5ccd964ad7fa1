// The time range of a view, kept in its address as `range=7d` or as `from` and `to`.

import { CUP_1, CUP_2, POWER, REACTIVE_POWER } from "../core/channels.js";
import { button, html } from "../core/dom.js";
import { go, href, hrefWith } from "../core/router.js";
import { DAY, HOUR, iso, MINUTE, now } from "../core/time.js";
import { field, fieldRow, formDialog } from "../widgets/dialog.js";

const DRAWN_LIVE = [CUP_1, CUP_2, POWER, REACTIVE_POWER];

const PRESETS = {
  "10m": ["10 min", 10 * MINUTE],
  "1h": ["1 h", HOUR],
  "24h": ["24 h", DAY],
  "7d": ["7 d", 7 * DAY],
  "30d": ["30 d", 30 * DAY],
  "1y": ["1 y", 365 * DAY],
  all: ["All", null],
};

export function chosenRange(query, fallback) {
  if (Date.parse(query.from) < Date.parse(query.to)) return "custom";
  return Object.hasOwn(PRESETS, query.range) ? query.range : fallback;
}

/** A preset ends at the newest reading, not at the present, so that a test of last year shows its data. */
export function chosenSpan(range, query, newestMs) {
  if (range === "custom") return { from: Date.parse(query.from), to: Date.parse(query.to) };
  const length = PRESETS[range]?.[1];
  return { from: length ? newestMs - length : null, to: null };
}

export const spanQuery = ({ from, to }) => ({ from: iso(from), to: iso(to) });
export const zoomTo = (span) => go({ range: null, ...spanQuery(span) });

/** A link to the readings of a period, with some hours on each side, in the view that draws `channel`. */
export function readingsLink(turbine, from, to, { text = "See the readings", channel } = {}) {
  const query = spanQuery({ from: Date.parse(from) - 2 * HOUR, to: Date.parse(to) + 2 * HOUR });
  const place =
    !channel || DRAWN_LIVE.includes(channel)
      ? { view: "live", query }
      : { view: "sensors", query: { ...query, channel } };
  return html("a", { href: href({ turbine, ...place }) }, text);
}

export function overlaps(span, from, to) {
  return (span.to == null || Date.parse(from) < span.to) && (span.from == null || !to || Date.parse(to) > span.from);
}

export function periodFields(zone, { from, to }) {
  const time = (label, name, ms) =>
    field(`${label} (${zone.name})`, name, { type: "datetime-local", value: zone.fieldValue(ms) });
  return fieldRow(time("From", "from", from), time("To", "to", to));
}

/** The period in a form's values. `offered` is what the form began with: unedited, it stays exact in the hour
 *  that a clock change repeats. */
export function readPeriod(zone, values, offered) {
  const read = (end) =>
    values[end] === zone.fieldValue(offered[end]) ? offered[end] - (offered[end] % MINUTE) : zone.parse(values[end]);
  const span = { from: read("from"), to: read("to") };
  if (!(span.from < span.to)) throw new Error("The period must end after it starts.");
  return span;
}

function askForPeriod(page) {
  const to = page.span.to ?? page.turbine?.newestMs ?? now();
  const offered = { from: page.span.from ?? to - DAY, to };
  formDialog({
    title: "Choose a period",
    content: periodFields(page.zone, offered),
    submitLabel: "Show",
    submit: (values) => zoomTo(readPeriod(page.zone, values, offered)),
  });
}

export function rangePicker(page) {
  const current = (range) => ({ "aria-current": range === page.range && "true" });
  const presets = Object.entries(PRESETS).map(([range, [label]]) =>
    html("a", { href: hrefWith({ range, from: null, to: null }), ...current(range) }, label),
  );
  const custom = button("Period…", () => askForPeriod(page), current("custom"));
  return html("nav", { class: "choices", "aria-label": "Time range" }, presets, custom);
}
