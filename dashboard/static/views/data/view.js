// What has arrived and what has not: commissioning, files, gaps and conflicts.

import { html } from "../../core/dom.js";
import { count, duration, number } from "../../core/format.js";
import { hrefWith } from "../../core/router.js";
import { readingsLink, spanQuery } from "../../shell/range.js";
import { conflictText, origin } from "../../widgets/conflicts.js";
import { pageOf } from "../../widgets/pager.js";
import { card, empty, figure, figures, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../../widgets/table.js";
import { commissioningCards } from "./commissioning.js";
import { filesCard } from "./files.js";

const PAGE_SIZE = 10;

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
  proseColumn("Readings", ({ readings }) => readings.map(conflictText).join("; ")),
  rightColumn("Overruled", (row) => origin(row.source, row.import_id)),
];

/** A list of what lies in the time range, which also says how many lie outside it. */
function listCard(page, title, noun, columns, none) {
  const name = title.toLowerCase();
  const node = card(title, { size: "half", note: "oldest first" });
  const totalIn = async (period) => (await page.get(`/${name}`, { ...period, limit: 1 })).total;
  node.refresh = page.keepCurrent(async () => {
    const period = spanQuery(page.span);
    const total = await totalIn(period);
    const outside = page.range === "all" ? 0 : (await totalIn({})) - total;
    const { offset, size, links } = pageOf(total, page.query, PAGE_SIZE, noun);
    const { items } = total ? await page.get(`/${name}`, { ...period, limit: size, offset }) : {};
    const all = html("a", { href: hrefWith({ range: "all", from: null, to: null }) }, "Show all");
    node.show(
      total > 0 && table(`Table of ${name}`, columns(page), items, { tall: true }),
      links,
      outside > 0 && small(`${count(outside, noun)} outside this time range. `, all),
      !total && outside <= 0 && empty(page.turbine.status.ingest.rows ? none : "No reading has arrived."),
    );
  });
  return node;
}

export default function dataView(page) {
  const totals = figures();
  const { sources, topics, refused } = commissioningCards(page);
  const files = filesCard(page);
  const gaps = listCard(page, "Gaps", "gap", gapColumns, "No row is missing.");
  const conflicts = listCard(page, "Conflicts", "conflict", conflictColumns, "No reading came with two values.");
  page.add(totals, sources, files, gaps, conflicts, topics, refused);
  let listed = page.turbine.status.ingest.conflicts;
  page.watchStatus(({ ingest }) => {
    totals.show(counts(ingest));
    if (ingest.conflicts !== listed) for (const each of [conflicts, files]) each.refresh();
    listed = ingest.conflicts;
  });
}
