// Issued results: figures that were frozen for the parties, and whether the test has moved since.

import { authorField } from "../../actions/author.js";
import { get, getAll, post } from "../../core/api.js";
import { button, html } from "../../core/dom.js";
import { count, digitsFor, number, quantity, signed, UNKNOWN } from "../../core/format.js";
import { DAY } from "../../core/time.js";
import { field, formDialog, openDialog } from "../../widgets/dialog.js";
import { card, download, empty, entries, facts, line, notice, slot, small } from "../../widgets/parts.js";
import { proseColumn, table } from "../../widgets/table.js";

const MAX_DIGITS = 8;

/** What the parties may want to settle before the figures are frozen. */
function warningsBeforeIssue({ completeness, open_alerts: alerts }, logbook) {
  const waiting = logbook.filter(({ state }) => state === "proposed").length;
  const ends = [
    completeness?.complete === false && "The test does not have its minimum hours yet.",
    waiting > 0 && `The logbook has ${count(waiting, "proposal")} not yet agreed, which the result ignores.`,
    alerts.length > 0 && `The turbine has ${count(alerts.length, "open alert")}.`,
  ].filter(Boolean);
  return ends.length > 0 && notice("warn", ends.join(" "));
}

function issue({ turbine }) {
  const { ter, availability } = turbine.status;
  const warnings = slot();
  warnings.ariaBusy = "true";
  const { signal } = formDialog({
    title: "Issue a result",
    content: [
      facts([
        ["Test Energy Ratio", number(ter?.value, 4)],
        ["Valid hours", number(ter?.hours, 1)],
        ["Availability", quantity(availability?.percent, "%", 2)],
      ]),
      warnings,
      small(
        "The results, the report, the plan, the logbook and the readings are frozen together. It cannot be undone.",
      ),
      field("Note", "note", { required: false, placeholder: "Interim result" }),
      authorField(),
    ],
    submitLabel: "Issue",
    async submit({ author, note }) {
      const issued = await post(`${turbine.path}/issued`, { author, note: note.trim() || undefined });
      return `Result ${issued.number} is issued.`;
    },
  });
  getAll(`${turbine.path}/logbook`, {}, signal)
    .then(
      (logbook) => warningsBeforeIssue(turbine.status, logbook),
      (error) => notice("bad", error.message),
    )
    .then((content) => {
      warnings.show(content);
      warnings.ariaBusy = "false";
    });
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
  return value == null ? UNKNOWN : JSON.stringify(value).replace(/^"|"$/g, "");
}

function changes({ changed, rows, revised_days: days, results, plan, logbook }) {
  if (!changed) return notice("good", "Nothing has changed since it was issued.");
  const differences = (title, found) => {
    const columns = [
      proseColumn(title, (row) => row.place),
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
    differences("Result", results),
    differences("Plan", plan),
    differences("Logbook entry", logbook),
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
      ),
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
  page.keepCurrent(async () => {
    const all = await getAll(`${page.turbine.path}/issued`, {}, page.signal);
    node.show(
      all.length
        ? entries(all.map((issued) => record(page, issued)))
        : empty("None has been issued. Until one is, every figure is provisional."),
    );
  });
  return node;
}
