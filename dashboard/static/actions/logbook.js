// Proposing logbook entries, one at a time or from a file. Each way shows the effect on the results first.

import { post, request, send } from "../core/api.js";
import { button } from "../core/dom.js";
import { count, words } from "../core/format.js";
import { periodFields, readPeriod, spanQuery, zoomTo } from "../shell/range.js";
import { beforeAfterTable } from "../widgets/before-after.js";
import { field, fieldRow, formDialog, formValues, selectField } from "../widgets/dialog.js";
import { notice, slot, small } from "../widgets/parts.js";
import { column, proseColumn, table } from "../widgets/table.js";
import { authorField } from "./author.js";
import { effectPanel } from "./effect.js";
import { fileDialog } from "./file-dialog.js";

const TYPING_PAUSE_MS = 300;
const OPEN_END = Date.UTC(2200, 0, 1);
const DATE_ORDERS = {
  "": "As the file shows",
  dmy: "Day, month, year",
  mdy: "Month, day, year",
  ymd: "Year, month, day",
};

// Of IEC 61400-26-1. Each implies a time class.
const CATEGORIES = [
  "full_performance",
  "partial_performance",
  "technical_standby",
  "out_of_environmental_specification",
  "requested_shutdown",
  "out_of_electrical_specification",
  "scheduled_maintenance",
  "planned_corrective_action",
  "forced_outage",
  "suspended",
  "force_majeure",
  "information_unavailable",
];

const named = (names) => Object.fromEntries(names.map((name) => [name, words(name)]));

/** What an entry can say: its label, and the fields that it needs besides the period. */
export const ACTIONS = {
  reject: { label: "Exclude the period" },
  time_class: {
    label: "Set the time class",
    fields: ({ farm }) =>
      farm
        ? selectField("Category", "category", named(CATEGORIES), "forced_outage")
        : selectField("Time class", "time_class", named(["non_operational", "excluded", "unknown", "operational"])),
  },
  major_failure: { label: "Major failure" },
  clock_shift: {
    label: "Correct a clock",
    fields: ({ sources }) => [
      selectField("Source", "source", Object.fromEntries(sources.map(({ name }) => [name, name]))),
      field("Seconds to add to its stamps", "shift_seconds", { type: "number", step: "any" }),
    ],
  },
  attest: {
    label: "Attest",
    fields: () => selectField("Subject", "subject", named(["wear", "dynamic_behaviour", "degradation"])),
  },
  note: { label: "Note" },
};

export function proposeEntry(page, offered, action = "reject") {
  const { path, plan } = page.turbine;
  const details = slot("fields");
  details.show(ACTIONS[action].fields?.(plan));
  const effect = effectPanel();
  let typing;
  const labels = Object.fromEntries(Object.entries(ACTIONS).map(([name, { label }]) => [name, label]));

  function proposal() {
    const { reason: _reason, author: _author, ...values } = formValues(dialog.form);
    return { ...values, ...spanQuery(readPeriod(page.zone, values, offered)) };
  }

  function zoom() {
    if (!dialog.form.from.reportValidity() || !dialog.form.to.reportValidity()) return;
    const { from, to } = dialog.form;
    if (from.value < to.value) zoomTo(readPeriod(page.zone, formValues(dialog.form), offered));
    dialog.close();
  }

  const dialog = formDialog({
    title: "Propose a logbook entry",
    content: [
      periodFields(page.zone, offered),
      selectField("Entry", "action", labels, action),
      details,
      effect,
      fieldRow(field("Reason", "reason", { maxlength: 4000 }), authorField()),
      small("It changes no result until it is agreed. The readings stay on record."),
    ],
    otherButtons: button("Zoom to this period", zoom),
    submitLabel: "Propose",
    async submit({ reason, author }) {
      const { id } = await post(`${path}/logbook`, { ...proposal(), reason, author, state: "proposed" });
      return `Entry ${id} is in the logbook.`;
    },
  });

  const preview = () => effect.load(() => [`${path}/logbook/preview`, proposal()], dialog.signal);
  dialog.form.addEventListener("input", ({ target }) => {
    if (target.name !== "shift_seconds") return;
    clearTimeout(typing);
    if (target.value !== "") typing = setTimeout(preview, TYPING_PAUSE_MS);
  });
  dialog.form.addEventListener("change", ({ target }) => {
    if (["reason", "author", "shift_seconds"].includes(target.name)) return;
    if (target.name === "action") details.replaceChildren(...[ACTIONS[target.value].fields?.(plan) ?? []].flat());
    if (dialog.form.shift_seconds?.value === "") effect.show();
    else preview();
  });
  dialog.form.reason.focus();
  preview();
}

function previewOf(zone, { added, repeated, notes, effect }) {
  const columns = [
    column("No.", (entry) => entry.id),
    proseColumn(`Period (${zone.name})`, (entry) => entryPeriod(zone, entry)),
    proseColumn("Entry", entryTitle),
    proseColumn("Reason", (entry) => entry.reason),
    proseColumn("By", (entry) => entry.author),
    column("State", (entry) => words(entry.state)),
  ];
  return [
    small(`${count(added.length, "new row")}, and ${repeated} that the logbook already holds.`),
    added.length > 0 && table("The file's new entries", columns, added),
    notes.map((note) => notice("info", note)),
    effect && beforeAfterTable(effect, "Now", "If all are agreed"),
  ];
}

export function importLogbook({ turbine, zone }) {
  const path = `${turbine.path}/logbook/import`;
  const upload = ({ file, author, date_order }, more) => ({
    body: file,
    query: { name: file.name, author: author.trim() || null, date_order: date_order || null, ...more },
  });
  fileDialog({
    title: "Import a logbook file",
    large: true,
    content: [
      fieldRow(
        field("File", "file", { type: "file" }),
        selectField("Order of dates", "date_order", DATE_ORDERS),
        authorField(),
      ),
      small("CSV or a workbook, with the columns From, To and Reason. Nothing is stored until you import it."),
    ],
    preview: async (values, signal) =>
      previewOf(zone, await request("POST", path, { ...upload(values, { preview: true }), signal })),
    async submit(values) {
      const { added } = await send("POST", path, upload(values));
      return `The logbook has gained ${count(added.length, "row")}.`;
    },
  });
}

export const entryPeriod = (zone, { from, to }) =>
  Date.parse(to) === OPEN_END ? `from ${zone.minute(from)} until further notice` : zone.period(from, to);

export function entryTitle({ action, category, time_class, source, shift_seconds, subject }) {
  const detail = category ?? time_class ?? subject ?? (source && `${source} by ${shift_seconds} s`);
  return `${ACTIONS[action].label}${detail ? `: ${detail.replaceAll("_", " ")}` : ""}`;
}
