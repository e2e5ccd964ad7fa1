// Proposing a logbook entry, agreeing it and withdrawing it. Each shows its effect on the results first.

import { post } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { words } from "../core/format.js";
import { periodFields, readPeriod, spanQuery, zoomTo } from "../shell/range.js";
import { session } from "../shell/session.js";
import { field, fieldRow, formDialog, formValues, selectField } from "../widgets/dialog.js";
import { slot, small } from "../widgets/parts.js";
import { authorField } from "./author.js";
import { effectPanel, effectTable, withdrawalTable } from "./effect.js";

const named = (names) => Object.fromEntries(names.map((name) => [name, words(name)]));

/** What an entry can say: its label, and the fields that it needs besides the period. */
export const ACTIONS = {
  reject: { label: "Exclude the period" },
  time_class: {
    label: "Set the time class",
    fields: () =>
      selectField("Time class", "time_class", named(["non_operational", "excluded", "unknown", "operational"])),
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

export function proposeEntry(page, offered) {
  const { path, plan } = page.turbine;
  const details = slot("fields");
  const effect = effectPanel();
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
      selectField("Entry", "action", labels),
      details,
      effect,
      fieldRow(field("Reason", "reason", { maxlength: 4000 }), authorField()),
      small("It changes no result until it is agreed. The readings stay on record."),
    ],
    otherButtons: button("Zoom to this period", zoom),
    submitLabel: "Propose",
    async submit({ reason, author }) {
      await post(`${path}/logbook`, { ...proposal(), reason, author, state: "proposed" });
      return "The entry is in the logbook.";
    },
  });

  const preview = () => effect.load(() => [`${path}/logbook/preview`, proposal()], dialog.signal);
  dialog.form.addEventListener("change", ({ target }) => {
    if (target.name === "reason" || target.name === "author") return;
    if (target.name === "action") details.replaceChildren(...[ACTIONS[target.value].fields?.(plan) ?? []].flat());
    if (dialog.form.shift_seconds?.value === "") effect.show();
    else preview();
  });
  dialog.form.reason.focus();
  preview();
}

function decide(page, entry, verb, { consequences, fields }, confirmation) {
  formDialog({
    title: `${words(verb)} this entry`,
    content: [
      html(
        "p",
        {},
        html("strong", {}, entryTitle(entry)),
        `, ${page.zone.period(entry.from, entry.to)}: ${entry.reason}`,
      ),
      consequences,
      fieldRow(fields),
      field("Remark", "reason", { required: false, maxlength: 4000 }),
    ],
    submitLabel: words(verb),
    async submit({ reason, ...who }) {
      const path = `${page.turbine.path}/logbook/${encodeURIComponent(entry.id)}/${verb}`;
      return confirmation(await post(path, { ...who, reason: reason.trim() || undefined }));
    },
  });
}

export function agreeEntry(page, entry) {
  const parties = Object.fromEntries(entry.awaiting.map((party) => [party, party]));
  const party = entry.awaiting.length > 0 && !session.name && selectField("For the party", "party", parties);
  const consequences = entry.effect && effectTable(entry.effect);
  decide(page, entry, "agree", { consequences, fields: [party, authorField()] }, ({ state, awaiting }) =>
    state === "agreed" ? "The entry is agreed." : `Recorded. It waits for ${awaiting.join(" and ")}.`,
  );
}

export function withdrawEntry(page, entry) {
  const consequences = [
    entry.state === "agreed" && entry.effect && withdrawalTable(entry.effect),
    small("It stays on record, and can only be proposed again as a new entry."),
  ];
  decide(page, entry, "withdraw", { consequences, fields: authorField() }, () => "The entry is withdrawn.");
}

export function entryTitle({ action, time_class, source, shift_seconds, subject }) {
  const detail = time_class ?? subject ?? (source && `${source} by ${shift_seconds} s`);
  return `${ACTIONS[action].label}${detail ? `: ${detail.replaceAll("_", " ")}` : ""}`;
}
