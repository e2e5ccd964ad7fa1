// Uploading a file, with a preview of what it would add.

import { request, send } from "../core/api.js";
import { number } from "../core/format.js";
import { field, fieldRow, selectField } from "../widgets/dialog.js";
import { facts, notice, small } from "../widgets/parts.js";
import { knownAuthor } from "./author.js";
import { listed } from "./decisions.js";
import { fileDialog } from "./file-dialog.js";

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
  const upload = ({ file, source }, more) => ({
    body: file,
    query: { name: file.name, source, author: knownAuthor() || null, ...more },
  });
  fileDialog({
    title: "Upload a file",
    content: [
      fieldRow(selectField("Source", "source", sources), field("File", "file", { type: "file" })),
      small("The source's mapping in the plan says how the file is read. Nothing is stored until you import it."),
      turbine.status.plan.agreed && small("The plan is agreed, so the rows count only once each party consents."),
    ],
    preview: async (values, signal) =>
      previewOf(zone, await request("POST", path, { ...upload(values, { preview: true }), signal })),
    async submit(values) {
      const { awaiting } = await send("POST", path, upload(values));
      return awaiting.length ? `The file waits for ${listed(awaiting)}.` : "The file is being imported.";
    },
  });
}
