// The plan's versions: what each changed, and how that moved the results.

import { getAll } from "../../core/api.js";
import { html } from "../../core/dom.js";
import { beforeAfterTable } from "../../widgets/before-after.js";
import { badge, card, download, entries, line, small } from "../../widgets/parts.js";

const LONGEST_VALUE = 80;

function shown(value) {
  const text = value == null ? "not set" : JSON.stringify(value);
  return html("code", {}, text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text);
}

function record(page, { version, stored, changes, moved }) {
  const change = ({ key, before, after }) =>
    html("p", {}, html("code", {}, key), small(" from "), shown(before), small(" to "), shown(after));
  const labels = moved && [`Version ${moved.compared_with}`, `Version ${version}`];
  return {
    lines: [
      line(
        html("strong", {}, `Version ${version}`),
        version === page.turbine.version && badge("good", "In effect"),
        small(page.zone.minute(stored)),
      ),
      changes.map(change),
      moved && beforeAfterTable(moved, ...labels),
    ],
    actions: download(
      "JSON",
      `${page.turbine.path}/plan/versions/${version}`,
      {},
      `Version ${version} of the plan, JSON`,
    ),
  };
}

export function planCard(page) {
  const node = card("Plan versions", { note: "a change to the plan's file makes a new one" });
  page.keepCurrent(async () => {
    const versions = await getAll(`${page.turbine.path}/plan/versions`, {}, page.signal);
    node.show(entries(versions.map((version) => record(page, version))));
  });
  return node;
}
