// The files that were imported, and the progress of each import.

import { decisionButton, listed, mayAgree } from "../../actions/decisions.js";
import { isInForce, uploadFile } from "../../actions/imports.js";
import { isOnRows, jobBars } from "../../actions/jobs.js";
import { getAll } from "../../core/api.js";
import { button, html } from "../../core/dom.js";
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

function actions(page, files, file) {
  const { id, state, awaiting, withdrawing } = file;
  const waiting = { kind: withdrawing ? "import_withdrawal" : "import", id };
  if (awaiting.length)
    return [mayAgree(file) && decisionButton(page, waiting, "Agree"), decisionButton(page, waiting, "Decline")];
  if (state === "withdrawing" || state === "withdrawn") return null;
  const caution = "Its rows stay on record but stop counting.";
  return [
    isInForce(file) && button("Replace…", () => uploadFile(page, files(), file), { key: id, class: "writes" }),
    decisionButton(page, { kind: "import_withdrawal", id }, "Withdraw", caution),
  ];
}

/** The rows of a file that waits, or is withdrawn, are neither new nor conflicting. */
const countColumn = (title, name) =>
  rightColumn(title, (file) => number(isInForce(file) || file.state === "storing" ? file[name] : null));

const columns = (page, files) => [
  proseColumn("File", (file) => [
    `${file.id}. ${file.name}`,
    file.author && small(` by ${file.author}`),
    file.replaces && small(` in place of file ${file.replaces}`),
    file.problem && [html("br"), small(file.problem)],
    html("div", { class: "buttons" }, actions(page, files, file)),
  ]),
  column("State", state),
  column("Source", (file) => file.source),
  column("Period", (file) => (file.first ? page.zone.period(file.first, file.last) : UNKNOWN)),
  numberColumn("Rows", "total"),
  countColumn("New", "new"),
  countColumn("Conflicting", "conflicting"),
  rightColumn("Received", (file) => page.zone.minute(file.received)),
];

export function filesCard(page) {
  let files = [];
  const node = card("Files", {
    actions: button("Upload a file…", () => uploadFile(page, files), { class: "writes primary" }),
  });
  const underWay = jobBars(page.turbine, isOnRows, page.signal);
  node.refresh = page.keepCurrent(async () => {
    files = await getAll(`${page.turbine.path}/imports`, {}, page.signal);
    node.show(
      underWay,
      files.length
        ? table(
            "Imported files",
            columns(page, () => files),
            files,
          )
        : empty("No file has been imported. A logger's file fills a gap, or brings in history."),
    );
    if (files.some((file) => !RESTING[file.state])) queueMicrotask(() => node.refresh());
  });
  return node;
}
