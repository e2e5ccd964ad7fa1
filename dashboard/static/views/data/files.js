// The files that were imported, and the progress of each import.

import { uploadFile, withdrawImport } from "../../actions/imports.js";
import { getAll } from "../../core/api.js";
import { button } from "../../core/dom.js";
import { number, UNKNOWN, words } from "../../core/format.js";
import { badge, card, empty, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";

const ENDED = { done: "good", failed: "bad", withdrawn: "idle" };

function state(file) {
  const share = file.state === "storing" && file.total ? ` ${number((100 * file.stored) / file.total)} %` : "";
  return badge(ENDED[file.state] ?? "info", words(file.state) + share);
}

const columns = (page) => [
  proseColumn("File", (file) => [file.name, file.problem && small(` ${file.problem}`)]),
  column("State", state),
  column("Source", (file) => file.source),
  column("Period", (file) => (file.first ? page.zone.period(file.first, file.last) : UNKNOWN)),
  numberColumn("Rows", "total"),
  numberColumn("New", "new"),
  numberColumn("Conflicting", "conflicting"),
  rightColumn("Received", (file) => page.zone.minute(file.received)),
  rightColumn(
    "Action",
    (file) =>
      file.state === "done" && button("Withdraw…", () => withdrawImport(page, file), { key: file.id, class: "writes" }),
  ),
];

export function filesCard(page) {
  const node = card("Files", {
    actions: button("Upload a file…", () => uploadFile(page), { class: "writes primary" }),
  });
  const refresh = page.keepCurrent(async () => {
    const files = await getAll(`${page.turbine.path}/imports`, {}, page.signal);
    node.show(
      files.length
        ? table("Imported files", columns(page), files)
        : empty("No file has been imported. A logger's file fills a gap, or brings in history."),
    );
    if (files.some((file) => !ENDED[file.state])) queueMicrotask(() => refresh());
  });
  return node;
}
