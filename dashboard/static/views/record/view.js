// What leaves the service, and what was agreed: the report, exports, issued results and the plan.

import { html } from "../../core/dom.js";
import { sentence } from "../../core/format.js";
import { spanQuery } from "../../shell/range.js";
import { badge, card, download, empty, entries, small } from "../../widgets/parts.js";
import { column, proseColumn, table } from "../../widgets/table.js";
import { issuedCard } from "./issued.js";
import { planCard } from "./plan.js";

const FINDINGS = { met: ["good", "Met"], not_met: ["bad", "Not met"], unknown: ["idle", "Not known"] };

function downloadsCard(page) {
  const { path, plan } = page.turbine;
  const period = spanQuery(page.span);
  const offer = (title, what, label, route, query) => ({
    lines: [html("strong", {}, title), small(what)],
    actions: download(label, path + route, query, `${title}, ${label}`),
  });
  const offers = [
    offer("Report", "The whole test, in one file that prints.", "HTML", "/report"),
    offer("Tables", "The report's tables, a sheet each.", "Excel", "/tables.xlsx"),
    offer("Results", "Every figure of the whole test.", "JSON", "/results"),
    offer("Segments", "Those of the time range, with their reasons.", "CSV", "/segments.csv", period),
    ...plan.sources.map(({ name }) =>
      offer(`Raw rows of ${name}`, "Those of the time range, as they came.", "CSV", "/readings.csv", {
        source: name,
        ...period,
      }),
    ),
  ];
  return card("Downloads", { size: "half" }, entries(offers));
}

function setupCard(page) {
  const node = card("Set-up checks", { size: "half", note: "the plan against PTC 42" });
  const columns = [
    column("State", ({ state }) => badge(...FINDINGS[state])),
    proseColumn("Finding", ({ text }) => sentence(text)),
    column("Clause", ({ clause }) => clause),
  ];
  page.keep(async () => {
    const { setup } = await page.get("/results");
    node.show(
      setup.length
        ? table("Table of set-up checks", columns, setup, { tall: true })
        : empty("The plan describes no set-up."),
    );
  });
  return node;
}

export default function recordView(page) {
  page.add(downloadsCard(page), issuedCard(page), planCard(page), setupCard(page));
}
