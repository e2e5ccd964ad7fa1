// The logbook: what the parties have proposed, agreed and withdrawn.

import { agreeEntry, awaited, entryTitle, proposeEntry, withdrawEntry } from "../actions/logbook.js";
import { getAll } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { words } from "../core/format.js";
import { HOUR, now } from "../core/time.js";
import { overlaps, readingsLink } from "../shell/range.js";
import { paginate } from "../widgets/pager.js";
import { badge, card, empty, entries, line, small } from "../widgets/parts.js";

const TONES = { proposed: "warn", agreed: "good", withdrawn: "idle" };

function record(page, entry) {
  const action = { key: `${entry.id} ${entry.agreed_by}`, class: "writes" };
  const waiting = entry.state === "proposed" ? awaited(page.turbine.plan, entry) : [];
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
    ],
    actions: [
      entry.state === "proposed" && button("Agree…", () => agreeEntry(page, entry), action),
      entry.state !== "withdrawn" && button("Withdraw…", () => withdrawEntry(page, entry), action),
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
  const settled = card("Agreed and withdrawn", { note: "in the time range, newest first" });
  page.add(proposed, settled);

  page.keep(async () => {
    const all = await getAll(`${turbine.path}/logbook`, {}, page.signal);
    all.sort((a, b) => Date.parse(b.from) - Date.parse(a.from));
    const list = (some) => entries(some.map((entry) => record(page, entry)));
    const waiting = all.filter(({ state }) => state === "proposed");
    const past = all.filter(({ state, from, to }) => state !== "proposed" && overlaps(page.span, from, to));
    const { items, links } = paginate(past, page.query, 25);
    proposed.show(
      waiting.length ? list(waiting) : empty("Nothing is proposed. Drag over a chart to propose an exclusion."),
    );
    settled.show(items.length ? list(items) : empty("No agreed or withdrawn entry falls in this time range."), links);
  });
}
