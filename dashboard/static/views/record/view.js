// The Record view: the report, exports, issued results, the plan and the history.

import { isExport, jobBars } from "../../actions/jobs.js";
import { channelLabel } from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { sentence } from "../../core/format.js";
import { spanQuery } from "../../shell/range.js";
import { badge, card, download, entries, line, small } from "../../widgets/parts.js";
import { historyCard } from "./history.js";
import { issuedCard } from "./issued.js";
import { planCard } from "./plan.js";

const FINDINGS = { not_met: ["bad", "Not met"], unknown: ["idle", "Not known"], met: ["good", "Met"] };

function downloadsCard(page) {
  const { path, plan } = page.turbine;
  const period = spanQuery(page.span);
  const offer = (title, what, label, route, query) => ({
    lines: [html("strong", {}, title), small(what)],
    actions: download(label, path + route, query, `${title}, ${label}`),
  });
  const offers = [
    offer("Report", "The whole test, in one file that prints.", "HTML", "/report"),
    ...(plan.warranty ? [offer("Warranty report", "The IEC test alone.", "HTML", "/warranty-report")] : []),
    offer("Tables", "The report's tables, a sheet each.", "Excel", "/tables.xlsx"),
    offer("Results", "Every figure of the whole test.", "JSON", "/results"),
    offer("Segments", "The segments in the time range, with reasons for rejection.", "CSV", "/segments.csv", period),
    ...plan.sources.map(({ name }) =>
      offer(`Raw rows of ${name}`, "The rows in the time range, as they were sent.", "CSV", "/readings.csv", {
        source: name,
        ...period,
      }),
    ),
  ];
  const underWay = jobBars(page.turbine, isExport, page.signal);
  return card("Downloads", {}, underWay, entries(offers));
}

const finding = ({ check, clause, state, text }) => ({
  lines: [line(html("strong", {}, channelLabel(check)), small(clause)), small(sentence(text))],
  actions: badge(...FINDINGS[state]),
});

function setupCard(page) {
  const node = card("Set-up checks", { note: "the plan against PTC 42, failures first" });
  const rank = ({ state }) => Object.keys(FINDINGS).indexOf(state);
  page.keepCurrent(async () => {
    const { setup } = await page.get("/results");
    node.show(entries(setup.toSorted((a, b) => rank(a) - rank(b)).map(finding)));
  });
  return node;
}

export default function recordView(page) {
  page.add(
    html("div", { class: "half pile top" }, issuedCard(page), downloadsCard(page), planCard(page)),
    html("div", { class: "half pile top" }, historyCard(page), setupCard(page)),
  );
}
