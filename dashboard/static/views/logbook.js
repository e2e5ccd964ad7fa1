// The logbook: what waits for each party, and the entries that were agreed and withdrawn.

import { consents, decisionButton, listed, mayAgree, ownParty, remarks } from "../actions/decisions.js";
import { entryPeriod, entryTitle, importLogbook, proposeEntry } from "../actions/logbook.js";
import { getAll } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { number, sentence, words } from "../core/format.js";
import { HOUR, now } from "../core/time.js";
import { overlaps, readingsLink } from "../shell/range.js";
import { paginate } from "../widgets/pager.js";
import { badge, card, choices, disclosure, download, empty, entries, line, small } from "../widgets/parts.js";

const TONES = { proposed: "warn", agreed: "good", withdrawn: "idle" };
const EFFECTS = { proposed: "If it is agreed", agreed: "Its effect" };
const FINAL = "It stays on record, and can only be proposed again as a new entry.";

const isFromSensor = ({ id }) => !/^\d+$/.test(id);

function effectText({ state, effect }) {
  if (!effect || !EFFECTS[state]) return null;
  const { with_entry: after, without_entry: before } = effect;
  const moved = (label, name, digits) =>
    before[name] !== after[name] && `${label} ${number(before[name], digits)} → ${number(after[name], digits)}`;
  const moves = [
    moved("TER", "ter", 4),
    moved("valid hours", "valid_hours", 1),
    moved("availability (%)", "availability_percent", 2),
    moved("hours of the duration test", "production_h", 1),
  ].filter(Boolean);
  return small(
    moves.length ? `${EFFECTS[state]}: ${moves.join(", ")}` : "It changes neither the TER nor availability.",
  );
}

function history(zone, { history: events, author: writer }) {
  const step = ({ event, time, author, party }) =>
    html(
      "p",
      {},
      small(`${zone.minute(time)} `),
      words(event),
      author && ` by ${author}`,
      party && party !== author && ` for ${party}`,
    );
  const [first] = events;
  return [
    first?.event === "proposed" && first.author !== writer && small(`Imported by ${first.author}`),
    remarks(
      zone,
      events.filter(({ reason }) => reason),
    ),
    events.length > 1 && disclosure("History", events.map(step)),
  ];
}

function standing(entry) {
  if (entry.state !== "withdrawn") return consents({ agreed_by: entry.agreed_by, awaiting: [] });
  const start = entry.history.findLastIndex(({ event }) => event === "withdrawal_declined");
  const steps = entry.history.slice(start + 1).filter(({ event }) => /^(withdrawn|withdrawal_agreed)$/.test(event));
  const names = steps.map(({ party, author }) => party ?? author).filter(Boolean);
  return names.length ? [`withdrawn by ${listed(names)}`] : [];
}

/** `decision` is given for an entry that is still proposed. */
function entryRecord(page, entry, decision) {
  const circumstances = [
    entryPeriod(page.zone, entry),
    `by ${entry.author}`,
    ...(decision ? consents(decision) : standing(entry)),
  ];
  const undo = isFromSensor(entry) && entry.state === "proposed" ? "Dismiss" : "Withdraw";
  return {
    lines: [
      line(
        badge(TONES[entry.state], words(entry.state)),
        html("strong", {}, isFromSensor(entry) ? "" : `${entry.id}. `, entryTitle(entry)),
        entry.withdrawing &&
          badge("warn", `${undo === "Dismiss" ? "Dismissal" : "Withdrawal"} waits for ${listed(entry.awaiting)}`),
      ),
      small(circumstances.join(" · "), " · ", readingsLink(page.turbine.id, entry.from, entry.to)),
      html("p", {}, entry.reason),
      effectText(entry),
      history(page.zone, entry),
    ],
    actions: [
      decision && mayAgree(decision) && decisionButton(page, decision, "Agree"),
      entry.state !== "withdrawn" &&
        !entry.withdrawing &&
        decisionButton(page, { kind: "entry_withdrawal", id: entry.id }, undo, FINAL),
    ],
  };
}

function decisionRecord(page, decision) {
  const { kind, title, details, proposed_by, agreed_by } = decision;
  const isInForce = kind === "plan" && Number(decision.id) === page.turbine.version;
  return {
    lines: [
      line(badge("warn", isInForce ? "Not agreed" : "Proposed"), html("strong", {}, sentence(title))),
      small([proposed_by && kind !== "plan" && `by ${proposed_by}`, ...consents(decision)].filter(Boolean).join(" · ")),
      details.map((text) => html("p", {}, text)),
      isInForce && small("Once it is agreed, uploads and later edits of the plan need each party's consent too."),
      remarks(page.zone, decision.remarks),
    ],
    actions: [
      mayAgree(decision) && decisionButton(page, decision, "Agree"),
      (!isInForce || agreed_by.length > 0) && decisionButton(page, decision, "Decline"),
    ],
  };
}

/** A link for each party, with the number of things that wait for it. */
function partyChoices(parties, decisions, chosen) {
  const label = (party) => `${party} (${decisions.filter(({ awaiting }) => awaiting.includes(party)).length})`;
  const options = {
    "": `All (${decisions.length})`,
    ...Object.fromEntries(parties.map((party) => [party, label(party)])),
  };
  return parties.length > 0 && line(choices("Waiting for", "party", options, chosen));
}

export default function logbookView(page) {
  const { turbine } = page;
  function propose() {
    const { to } = turbine.segmentAt(page.span.to ? page.span.to - 1 : (turbine.newestMs ?? now()));
    proposeEntry(page, { from: page.range === "custom" ? page.span.from : to - HOUR, to });
  }
  const own = card("Waiting for you");
  const proposed = card("Waiting for agreement", {
    actions: [
      button("Import a file…", () => importLogbook(page), { class: "writes" }),
      button("New entry…", propose, { class: "writes primary" }),
    ],
  });
  const settled = card("Agreed and withdrawn", {
    note: "in the time range, newest first",
    actions: download("Download as CSV", `${turbine.path}/logbook.csv`),
  });
  own.hidden = true;
  page.add(own, proposed, settled);

  page.keepCurrent(async () => {
    const [all, decisions] = await Promise.all(
      ["logbook", "decisions"].map((route) => getAll(`${turbine.path}/${route}`, {}, page.signal)),
    );
    all.sort((a, b) => Date.parse(b.from) - Date.parse(a.from));
    const byId = new Map(all.map((entry) => [entry.id, entry]));
    const record = (decision) =>
      decision.kind === "entry" && byId.has(decision.id)
        ? entryRecord(page, byId.get(decision.id), decision)
        : decisionRecord(page, decision);
    function list(some, key, nothing) {
      const { items, links } = paginate(some, page.query, 10, key);
      return [items.length ? entries(items.map(record)) : empty(nothing), links];
    }

    const parties = [...new Set([...turbine.plan.test.parties, ...decisions.flatMap(({ awaiting }) => awaiting)])];
    const party = ownParty(parties);
    const isOwn = ({ awaiting }) => awaiting.includes(party);
    own.hidden = !party;
    own.show(party && list(decisions.filter(isOwn), "own", "Nothing waits for you."));
    const chosen = page.query.party ?? "";
    const others = decisions.filter((each) => !isOwn(each) && (party || !chosen || each.awaiting.includes(chosen)));
    proposed.show(
      !party && partyChoices(parties, decisions, chosen),
      list(
        others,
        "waiting",
        party || chosen ? "Nothing else waits." : "Nothing is proposed. Drag over a chart to propose an exclusion.",
      ),
    );

    const past = all.filter(({ state, from, to }) => state !== "proposed" && overlaps(page.span, from, to));
    const { items, links } = paginate(past, page.query, 25);
    settled.show(
      items.length
        ? entries(items.map((entry) => entryRecord(page, entry)))
        : empty("No agreed or withdrawn entry falls in this time range."),
      links,
    );
  });
}
