// The logbook: what the parties have proposed, agreed and withdrawn.

import { agreeEntry, entryTitle, proposeEntry, withdrawEntry } from "../actions/logbook.js";
import { getAll } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { number, words } from "../core/format.js";
import { HOUR, now } from "../core/time.js";
import { overlaps, readingsLink } from "../shell/range.js";
import { paginate } from "../widgets/pager.js";
import { badge, card, disclosure, download, empty, entries, line, small } from "../widgets/parts.js";

const TONES = { proposed: "warn", agreed: "good", withdrawn: "idle" };

const EFFECTS = { proposed: "If it is agreed", agreed: "Its effect" };

function effectText({ state, effect }) {
  if (!effect || !EFFECTS[state]) return null;
  const { with_entry: after, without_entry: before } = effect;
  const moved = (label, name, digits) =>
    before[name] !== after[name] && `${label} ${number(before[name], digits)} → ${number(after[name], digits)}`;
  const moves = [
    moved("TER", "ter", 4),
    moved("valid hours", "valid_hours", 1),
    moved("availability (%)", "availability_percent", 2),
  ].filter(Boolean);
  return small(
    moves.length ? `${EFFECTS[state]}: ${moves.join(", ")}` : "It changes neither the TER nor availability.",
  );
}

function history(zone, entry) {
  const step = ({ event, time, author, party, reason }) =>
    html(
      "p",
      {},
      small(`${zone.minute(time)} `),
      words(event),
      author && ` by ${author}`,
      party && ` for ${party}`,
      reason && `: ${reason}`,
    );
  return entry.history.length > 1 && disclosure("History", entry.history.map(step));
}

/** A refresh keeps the old buttons, so each looks up the current entry with `newest(id)` when it is pressed. */
function record(page, entry, newest) {
  const action = { key: entry.id, class: "writes" };
  const waiting = entry.state === "proposed" ? entry.awaiting : [];
  const circumstances = [
    page.zone.period(entry.from, entry.to),
    `by ${entry.author}`,
    entry.agreed_by.length > 0 && `agreed by ${entry.agreed_by.join(" and ")}`,
    waiting.length > 0 && `waits for ${waiting.join(" and ")}`,
  ];
  return {
    lines: [
      line(badge(TONES[entry.state], words(entry.state)), html("strong", {}, entryTitle(entry))),
      small(circumstances.filter(Boolean).join(" · "), " · ", readingsLink(page.turbine.id, entry.from, entry.to)),
      html("p", {}, entry.reason),
      effectText(entry),
      history(page.zone, entry),
    ],
    actions: [
      entry.state === "proposed" && button("Agree…", () => agreeEntry(page, newest(entry.id)), action),
      entry.state !== "withdrawn" && button("Withdraw…", () => withdrawEntry(page, newest(entry.id)), action),
    ],
  };
}

export default function logbookView(page) {
  const { turbine } = page;
  function propose() {
    const { to } = turbine.segmentAt(page.span.to ? page.span.to - 1 : (turbine.newestMs ?? now()));
    proposeEntry(page, { from: page.range === "custom" ? page.span.from : to - HOUR, to });
  }
  const proposed = card("Waiting for agreement", {
    actions: button("New entry…", propose, { class: "writes primary" }),
  });
  const settled = card("Agreed and withdrawn", {
    note: "in the time range, newest first",
    actions: download("Download as CSV", `${turbine.path}/logbook.csv`),
  });
  page.add(proposed, settled);

  let all = [];
  const newest = (id) => all.find((entry) => entry.id === id);
  page.keepCurrent(async () => {
    all = await getAll(`${turbine.path}/logbook`, {}, page.signal);
    all.sort((a, b) => Date.parse(b.from) - Date.parse(a.from));
    const list = (some) => entries(some.map((entry) => record(page, entry, newest)));
    const waiting = paginate(
      all.filter(({ state }) => state === "proposed"),
      page.query,
      10,
      "waiting",
    );
    const past = all.filter(({ state, from, to }) => state !== "proposed" && overlaps(page.span, from, to));
    const { items, links } = paginate(past, page.query, 25);
    proposed.show(
      waiting.items.length
        ? list(waiting.items)
        : empty("Nothing is proposed. Drag over a chart to propose an exclusion."),
      waiting.links,
    );
    settled.show(items.length ? list(items) : empty("No agreed or withdrawn entry falls in this time range."), links);
  });
}
