// What has arrived and what has not: commissioning, files, gaps and conflicts.

import { channelLabel } from "../../core/channels.js";
import { duration, number } from "../../core/format.js";
import { readingsLink, spanQuery } from "../../shell/range.js";
import { card, empty, figure, figures, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";
import { commissioningCards } from "./commissioning.js";
import { filesCard } from "./files.js";

const MAX_LISTED = 200;

const counts = ({ rows, duplicates, conflicts, refused }) => [
  figure("Rows stored", number(rows)),
  figure("Repeats", number(duplicates), { note: "Ignored in the results" }),
  figure("Conflicts", number(conflicts), { note: "The first to arrive counts" }),
  figure("Refused", number(refused), { note: "Messages that could not be read" }),
];

const gapColumns = ({ turbine, zone }) => [
  column("Period", (gap) => readingsLink(turbine.id, gap.from, gap.to, { text: zone.period(gap.from, gap.to) })),
  column("Source", (gap) => gap.source),
  rightColumn("Length", (gap) => duration(Date.parse(gap.to) - Date.parse(gap.from))),
  numberColumn("Rows", "missing_rows"),
];

const conflictColumns = ({ zone }) => [
  column("Time", (row) => zone.wall(row.time)),
  proseColumn("Readings", ({ readings }) =>
    readings.map(({ channel, kept, other }) => `${channelLabel(channel)}: ${kept} counts, not ${other}`).join("; "),
  ),
  rightColumn("From", (row) => (row.import_id ? `File ${row.import_id}` : row.source)),
];

function listCard(page, title, path, columns, none) {
  const node = card(title, { size: "half", note: "in the time range" });
  page.keepCurrent(async () => {
    const { items, total } = await page.get(path, { ...spanQuery(page.span), limit: MAX_LISTED });
    node.show(
      total
        ? table(`Table of ${title.toLowerCase()}`, columns(page), items)
        : empty(page.turbine.newestMs ? none : "No reading has arrived."),
      total > items.length && small(`${number(items.length)} of ${number(total)}. A shorter time range shows others.`),
    );
  });
  return node;
}

export default function dataView(page) {
  const totals = figures();
  const { sources, topics, refused } = commissioningCards(page);
  const gaps = listCard(page, "Gaps", "/gaps", gapColumns, "No row is missing.");
  const conflicts = listCard(page, "Conflicts", "/conflicts", conflictColumns, "No reading came with two values.");
  page.add(totals, sources, filesCard(page), gaps, conflicts, topics, refused);
  page.watchStatus((status) => totals.show(counts(status.ingest)));
}
