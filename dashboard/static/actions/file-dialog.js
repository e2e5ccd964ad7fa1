// A dialog that previews the chosen file, and only then lets it be imported.

import { formDialog, formValues } from "../widgets/dialog.js";
import { empty, notice, slot } from "../widgets/parts.js";

/** `preview(values, signal)` gives what to show of the file. It runs again whenever a field changes. */
export function fileDialog({ content, preview, ...options }) {
  const shown = slot();
  shown.ariaLive = "polite";
  const dialog = formDialog({ ...options, content: [content, shown], submitLabel: "Import" });
  let reading = new AbortController();
  dialog.confirm.disabled = true;
  dialog.form.addEventListener("change", async ({ target }) => {
    if (target.name === "author") return;
    const values = formValues(dialog.form);
    reading.abort();
    reading = new AbortController();
    const signal = AbortSignal.any([reading.signal, dialog.signal]);
    dialog.confirm.disabled = true;
    if (!values.file.name) return shown.show();
    shown.show(empty("Reading the file…"));
    try {
      shown.show(await preview(values, signal));
      dialog.confirm.disabled = false;
    } catch (error) {
      if (!signal.aborted) shown.show(notice("bad", error.message));
    }
  });
  return dialog;
}
