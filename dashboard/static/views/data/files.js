// The files that were imported, and the progress of each import.

import { decisionButton, listed, mayAgree } from "../../actions/decisions.js";
import { uploadFile } from "../../actions/imports.js";
import { getAll } from "../../core/api.js";
import { button } from "../../core/dom.js";
import { number, UNKNOWN, words } from "../../core/format.js";
import { badge, card, empty, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";

const RESTING = { proposed: "warn", done: "good", failed: "bad", withdrawn: "idle" };

function state(file) {
  const share = file.state === "storing" && file.total ? ` ${number((100 * file.stored) / file.total)} %` : "";
  return [
    badge(RESTING[file.state] ?? "info", words(file.state) + share),
    file.awaiting.length > 0 &&
      small(` ${file.withdrawing ? "Its withdrawal waits" : "Waits"} for ${listed(file.awaiting)}`),
  ];
}

function action(page, file) {
  const { id, state, awaiting, withdrawing } = file;
  if (awaiting.length)
    return mayAgree(file) && decisionButton(page, { kind: withdrawing ? "import_withdrawal" : "import", id }, "Agree");
  const caution = "Its rows stay on record but stop counting.";
  return (
    (state === "done" || state === "failed") &&
    decisionButton(page, { kind: "import_withdrawal", id }, "Withdraw", caution)
  );
}

const columns = (page) => [
  proseColumn("File", (file) => [
    `${file.id}. ${file.name}`,
    file.author && small(` by ${file.author}`),
    file.problem && small(` ${file.problem}`),
  ]),
  column("State", state),
  column("Source", (file) => file.source),
  column("Period", (file) => (file.first ? page.zone.period(file.first, file.last) : UNKNOWN)),
  numberColumn("Rows", "total"),
  numberColumn("New", "new"),
  numberColumn("Conflicting", "conflicting"),
  rightColumn("Received", (file) => page.zone.minute(file.received)),
  rightColumn("Action", (file) => action(page, file)),
];

export function filesCard(page) {
  const node = card("Files", {
    actions: button("Upload a file…", () => uploadFile(page), { class: "writes primary" }),
  });
  node.refresh = page.keepCurrent(async () => {
    const files = await getAll(`${page.turbine.path}/imports`, {}, page.signal);
    node.show(
      files.length
        ? table("Imported files", columns(page), files)
        : empty("No file has been imported. A logger's file fills a gap, or brings in history."),
    );
    if (files.some((file) => !RESTING[file.state])) queueMicrotask(() => node.refresh());
  });
  return node;
}
