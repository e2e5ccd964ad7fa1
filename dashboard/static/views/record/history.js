// The history: who did what, when and why, and with what effect.

import { getAll } from "../../core/api.js";
import { html } from "../../core/dom.js";
import { paginate } from "../../widgets/pager.js";
import { card, download, entries, small } from "../../widgets/parts.js";

function effectText({ effect, holds, step }) {
  if (!effect) return null;
  const label = !holds && (step === "proposed" || step === "agreed") ? "If it holds" : "Effect";
  return small(`${label}: ${effect.lines.join("; ") || "no figure moves"}`);
}

const record = (zone, item) => ({
  lines: [
    html("p", {}, small(`${item.number} · ${zone.minute(item.time)} `), html("strong", {}, item.text)),
    item.details.map((text) => small(text)),
    item.reason && html("p", {}, item.reason),
    effectText(item),
  ],
});

export function historyCard(page) {
  const path = `${page.turbine.path}/history`;
  const node = card("History", {
    note: "newest first; nothing is ever removed",
    actions: download("JSON", path, { limit: 10_000 }, "History, JSON"),
  });
  page.keepCurrent(async () => {
    const { items, links } = paginate((await getAll(path, {}, page.signal)).reverse(), page.query, 15, "history");
    node.show(entries(items.map((item) => record(page.zone, item))), links);
  });
  return node;
}
