// Uploading a file, with a preview of what it would add, and withdrawing it.

import { post, request, send } from "../core/api.js";
import { html } from "../core/dom.js";
import { number } from "../core/format.js";
import { field, fieldRow, formDialog, formValues, selectField } from "../widgets/dialog.js";
import { empty, facts, notice, slot, small } from "../widgets/parts.js";

function previewOf(zone, found) {
  return [
    facts([
      ["Rows", number(found.total)],
      found.first && [`Period (${zone.name})`, zone.period(found.first, found.last)],
      ["New", number(found.new)],
      ["Add channels to stored rows", number(found.merged)],
      ["Already stored", number(found.repeated)],
      ["Conflict with stored rows", number(found.conflicting)],
    ]),
    found.conflicting > 0 &&
      notice("warn", "Conflicting values are kept and shown. The results still use the values stored first."),
    found.notes.map((note) => notice("info", note)),
  ];
}

export function uploadFile({ turbine, zone }) {
  const path = `${turbine.path}/imports`;
  const sources = Object.fromEntries(
    turbine.plan.sources.map(({ name, kind }) => [name, name === kind ? name : `${name} (${kind})`]),
  );
  const preview = slot();
  preview.ariaLive = "polite";
  const upload = ({ file, source }, more) => ({ body: file, query: { name: file.name, source, ...more } });
  const dialog = formDialog({
    title: "Upload a file",
    content: [
      fieldRow(selectField("Source", "source", sources), field("File", "file", { type: "file" })),
      small("The source's mapping in the plan says how the file is read. Nothing is stored until you import it."),
      preview,
    ],
    submitLabel: "Import",
    async submit(values) {
      await send("POST", path, upload(values));
      return "The file is being imported.";
    },
  });

  let reading = new AbortController();
  dialog.confirm.disabled = true;
  dialog.form.addEventListener("change", async () => {
    const values = formValues(dialog.form);
    reading.abort();
    reading = new AbortController();
    const signal = AbortSignal.any([reading.signal, dialog.signal]);
    dialog.confirm.disabled = true;
    if (!values.file.name) return preview.show();
    preview.show(empty("Reading the file…"));
    try {
      preview.show(previewOf(zone, await request("POST", path, { ...upload(values, { preview: true }), signal })));
      dialog.confirm.disabled = false;
    } catch (error) {
      if (!signal.aborted) preview.show(notice("bad", error.message));
    }
  });
}

export function withdrawImport({ turbine }, file) {
  formDialog({
    title: "Withdraw this import",
    content: html(
      "p",
      {},
      `The rows of ${file.name} stay on record but stop counting, and the results are worked out again.`,
    ),
    submitLabel: "Withdraw",
    async submit() {
      await post(`${turbine.path}/imports/${file.id}/withdraw`);
      return "The import is being withdrawn.";
    },
  });
}
