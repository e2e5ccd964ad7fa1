// Uploading a file, or a correction of an earlier one, with a preview of what it would do.

import { request, send } from "../core/api.js";
import { count, number } from "../core/format.js";
import { beforeAfterTable } from "../widgets/before-after.js";
import { field, fieldRow, selectField } from "../widgets/dialog.js";
import { facts, notice, small } from "../widgets/parts.js";
import { knownAuthor } from "./author.js";
import { listed } from "./decisions.js";
import { fileDialog } from "./file-dialog.js";
import { isOnRows, jobBars } from "./jobs.js";

/** Whether an import's rows count, so that it can be replaced or withdrawn. */
export const isInForce = ({ state }) => state === "done" || state === "failed";

function conflictWarning({ conflicting, replaces }, canReplace) {
  const advice = canReplace && !replaces ? " If it corrects an earlier file, choose that under “Replaces”." : "";
  return notice(
    "warn",
    `In ${count(conflicting, "row")}, this file's values will not count: others came first.${advice}`,
  );
}

function previewOf(zone, found, canReplace) {
  const { replaces, lacking, effect } = found;
  return [
    replaces && small(`Counted as if file ${replaces} had never been imported.`),
    facts([
      ["Rows", number(found.total)],
      found.first && [`Period (${zone.name})`, zone.period(found.first, found.last)],
      ["New", number(found.new)],
      ["Add channels to stored rows", number(found.merged)],
      ["Already stored", number(found.repeated)],
      ["Conflict with stored rows", number(found.conflicting)],
    ]),
    found.conflicting > 0 && conflictWarning(found, canReplace),
    lacking > 0 && notice("warn", `This file lacks ${count(lacking, "row")} of file ${replaces}, which will go too.`),
    effect && beforeAfterTable(effect, "Now", "Once replaced"),
    found.notes.map((note) => notice("info", note)),
  ];
}

/** `files` are the imports so far, and `corrected` is the one to offer for replacement. */
export function uploadFile({ turbine, zone }, files, corrected) {
  const path = `${turbine.path}/imports`;
  const sources = Object.fromEntries(
    turbine.plan.sources.map(({ name, kind }) => [name, name === kind ? name : `${name} (${kind})`]),
  );
  const earlier = files.filter(isInForce).map(({ id, name }) => [`#${id}`, `${id}. ${name}`]); // "#" keeps their order
  const upload = ({ file, source, replaces }, more) => ({
    body: file,
    query: { name: file.name, source, author: knownAuthor() || null, replaces: replaces?.slice(1) || null, ...more },
  });
  const dialog = fileDialog({
    title: corrected ? "Replace a file" : "Upload a file",
    content: [
      fieldRow(selectField("Source", "source", sources, corrected?.source), field("File", "file", { type: "file" })),
      earlier.length > 0 &&
        selectField("Replaces", "replaces", { "": "Nothing", ...Object.fromEntries(earlier) }, `#${corrected?.id}`),
      small("The source's mapping in the plan says how the file is read. Nothing is stored until you import it."),
      turbine.status.plan.agreed && small("The plan is agreed, so the rows count only once each party consents."),
    ],
    async preview(values, signal) {
      const found = await request("POST", path, { ...upload(values, { preview: true }), signal });
      return previewOf(zone, found, earlier.length > 0);
    },
    async submit(values) {
      const { awaiting } = await send("POST", path, upload(values));
      return awaiting.length ? `The file waits for ${listed(awaiting)}.` : "The file is being imported.";
    },
  });
  dialog.form.lastChild.before(jobBars(turbine, isOnRows, dialog.signal));
}
