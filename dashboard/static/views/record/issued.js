// Issued results: figures that were frozen for the parties, and whether the test has moved since.

import { authorField } from "../../actions/author.js";
import { isIssuing, jobBars } from "../../actions/jobs.js";
import { get, getAll, post } from "../../core/api.js";
import { button, html } from "../../core/dom.js";
import { count, digitsFor, number, quantity, signed, UNKNOWN, words } from "../../core/format.js";
import { DAY } from "../../core/time.js";
import { field, formDialog, openDialog } from "../../widgets/dialog.js";
import { badge, card, download, empty, entries, facts, line, notice, slot, small } from "../../widgets/parts.js";
import { proseColumn, table } from "../../widgets/table.js";

const MAX_DIGITS = 8;

/** What the parties may want to settle before the figures are frozen. */
function warningsBeforeIssue({ completeness, open_alerts: alerts }, { plan, waiting }) {
  const proposals = waiting - (plan.agreed === false);
  const ends = [
    plan.agreed === false && "The plan is not agreed, and the report will say so.",
    completeness?.complete === false && "The test does not have its minimum hours yet.",
    proposals > 0 && `The logbook has ${count(proposals, "proposal")} not yet agreed.`,
    alerts.length > 0 && `The turbine has ${count(alerts.length, "open alert")}.`,
  ].filter(Boolean);
  return ends.length > 0 && notice("warn", ends.join(" "));
}

function issue({ turbine }) {
  const body = slot();
  let next = null;

  async function load() {
    body.ariaBusy = "true";
    try {
      next = await get(`${turbine.path}/issued/next`, {}, dialog.signal);
      const { ter, aer, valid_hours, availability_percent, verdicts } = next.figures;
      body.show(
        facts([
          ["Result", number(next.number)],
          ["Version of the plan", number(next.plan.version)],
          ["Test Energy Ratio", number(ter, 4)],
          ["Annual Energy Ratio", number(aer, 4)],
          ["Valid hours", number(valid_hours, 1)],
          ["Availability", quantity(availability_percent, "%", 2)],
          ...Object.entries(verdicts).map(([title, verdict]) => [title, words(verdict)]),
        ]),
        warningsBeforeIssue(turbine.status, next),
      );
      dialog.confirm.disabled = false;
    } catch (error) {
      body.show(notice("bad", error.message), button("Try again", load));
    }
    body.ariaBusy = "false";
  }

  const dialog = formDialog({
    title: "Issue a result",
    content: [
      body,
      small(
        "The results, the report, the plan, the logbook, the history and the readings are frozen together. It cannot be undone.",
      ),
      field("Note", "note", { required: false, placeholder: "Interim result" }),
      authorField(),
    ],
    submitLabel: "Issue",
    async submit({ author, note }) {
      try {
        const issued = await post(`${turbine.path}/issued`, {
          author,
          note: note.trim() || undefined,
          shown: next.shown,
        });
        return `Result ${issued.number} is issued.`;
      } catch (error) {
        if (error.status === 409) await load();
        throw error;
      }
    },
  });
  dialog.form.lastChild.before(jobBars(turbine, isIssuing, dialog.signal));
  dialog.confirm.disabled = true;
  load();
}

/** The decimals that suit a figure's size, and more if it takes them to tell the two values apart. */
function digitsOf({ issued, now }) {
  if ([issued, now].every((value) => value == null || Number.isInteger(value))) return 0;
  let digits = digitsFor(issued ?? now) + 1;
  while (digits < MAX_DIGITS && number(issued, digits) === number(now, digits)) digits++;
  return digits;
}

/** Days in order, with each unbroken stretch as its first and last. */
function stretches(days) {
  const follows = (at) => Date.parse(days[at]) - Date.parse(days[at - 1]) === DAY;
  const firsts = days.filter((_, at) => !follows(at));
  const lasts = days.filter((_, at) => !follows(at + 1));
  return firsts.map((first, at) => (first === lasts[at] ? first : `${first} to ${lasts[at]}`)).join(", ");
}

function shown(value, row) {
  if (typeof value === "number") return number(value, digitsOf(row));
  if (value == null) return UNKNOWN;
  return typeof value === "object" ? "given" : words(String(value));
}

const ABBREVIATIONS = { ter: "TER", aer: "AER", iec: "IEC", kwh: "(kWh)", mwh: "(MWh)", h: "(h)", percent: "(%)" };

/** `ter.measured_kwh` as "TER, measured (kWh)". */
function resultName(place) {
  const spelt = (key) =>
    key
      .split("_")
      .map((word) => ABBREVIATIONS[word] ?? word)
      .join(" ");
  return words(
    place
      .split(".")
      .filter((key) => key !== "value")
      .map(spelt)
      .join(", "),
  );
}

function changes({ changed, rows, revised_days: days, results, plan_in_words: plan, logbook }) {
  if (!changed) return notice("good", "Nothing has changed since it was issued.");
  const differences = (title, found, name) => {
    const columns = [
      proseColumn(title, (row) => name(row.place)),
      proseColumn("Issued", (row) => shown(row.issued, row)),
      proseColumn("Now", (row) => shown(row.now, row)),
    ];
    return found.length > 0 && table(`Changes: ${title}`, columns, found);
  };
  return [
    days.length
      ? notice("warn", `Days within it have been revised since: ${stretches(days)} (UTC).`)
      : notice("good", "No day within it has been revised."),
    facts([["Rows stored since", signed(rows)]]),
    differences("Result", results, resultName),
    plan.length > 0 && table("Changes: Plan", [proseColumn("Plan", (text) => text)], plan),
    differences("Logbook entry", logbook, (id) => (/^\d+$/.test(id) ? id : "A sensor's proposal")),
  ];
}

function showChanges(path, issued) {
  const body = slot();
  body.show(empty("Comparing…"));
  const { signal } = openDialog(`Since result ${issued.number}`, body, { large: true });
  get(path, {}, signal).then(
    (answer) => body.show(changes(answer.changed_since)),
    (error) => body.show(notice("bad", error.message)),
  );
}

function record(page, issued) {
  const path = `${page.turbine.path}/issued/${issued.number}`;
  return {
    lines: [
      line(
        html("strong", {}, `Result ${issued.number}`),
        issued.ter != null && html("span", {}, `TER ${number(issued.ter, 4)}`),
        issued.overtaken && badge("warn", "Overtaken"),
      ),
      issued.overtaken && small(issued.overtaken),
      small(`${page.zone.minute(issued.issued)} · by ${issued.author}`),
      issued.note && html("p", {}, issued.note),
      small("SHA-256 ", html("code", {}, issued.sha256)),
    ],
    actions: [
      button("Changes since…", () => showChanges(path, issued), { key: issued.number }),
      download("Report", `${path}/report`),
      download("Bundle", `${path}/bundle`),
    ],
  };
}

export function issuedCard(page) {
  const node = card("Issued results", {
    actions: button("Issue a result…", () => issue(page), { class: "writes primary" }),
  });
  const underWay = jobBars(page.turbine, isIssuing, page.signal);
  page.keepCurrent(async () => {
    const [all, { signer }] = await Promise.all([
      getAll(`${page.turbine.path}/issued`, {}, page.signal),
      get("/signer", {}, page.signal),
    ]);
    node.show(
      underWay,
      all.length
        ? entries(all.map((issued) => record(page, issued)))
        : empty("None has been issued. Until one is, every figure is provisional."),
      small("Bundles are signed with this key. Keep a copy, to verify them with: ", html("code", {}, signer)),
    );
  });
  return node;
}
