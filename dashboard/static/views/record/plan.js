// The plan's versions: what each changed, who agreed it, and how it moved the results.

import { consents, decisionButton, mayAgree } from "../../actions/decisions.js";
import { jobBars } from "../../actions/jobs.js";
import { changedCurves } from "../../charts/changed-curves.js";
import { getAll } from "../../core/api.js";
import { html } from "../../core/dom.js";
import { beforeAfterTable } from "../../widgets/before-after.js";
import { badge, card, download, entries, line, slot, small } from "../../widgets/parts.js";

const STATES = {
  in_force: ["good", "In effect"],
  proposed: ["warn", "Proposed"],
  dropped: ["idle", "Never in effect"],
};

function record(page, found, signal) {
  const { version, state, moved, awaiting } = found;
  return {
    lines: [
      line(
        html("strong", {}, `Version ${version}`),
        STATES[state] && badge(...STATES[state]),
        small([page.zone.minute(found.stored), ...consents(found)].join(" · ")),
      ),
      found.changes_in_words.map((text) => html("p", {}, text)),
      changedCurves(found.curves, signal),
      moved && beforeAfterTable(moved, `Version ${moved.compared_with}`, `Version ${version}`),
    ],
    actions: [
      awaiting.length > 0 && mayAgree(found) && decisionButton(page, { kind: "plan", id: version }, "Agree"),
      download("JSON", `${page.turbine.path}/plan/versions/${version}`, {}, `Version ${version} of the plan, JSON`),
    ],
  };
}

export function planCard(page) {
  const list = slot();
  let shown = { json: null, charts: new AbortController() };
  page.keepCurrent(async () => {
    const versions = await getAll(`${page.turbine.path}/plan/versions`, {}, page.signal);
    const json = JSON.stringify(versions);
    if (json === shown.json) return; // a chart cannot be patched in place, so the list is built only when it changes
    shown.charts.abort();
    shown = { json, charts: new AbortController() };
    const signal = AbortSignal.any([page.signal, shown.charts.signal]);
    list.replaceChildren(entries(versions.map((version) => record(page, version, signal))));
  });
  const underWay = jobBars(page.turbine, ({ kind }) => kind === "calculation", page.signal);
  return card("Plan versions", { note: "a change to the plan's file makes a new one" }, underWay, list);
}
