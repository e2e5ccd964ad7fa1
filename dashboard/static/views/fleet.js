// Every turbine's headline figures, worst first.

import { getAll } from "../core/api.js";
import { html } from "../core/dom.js";
import { count, duration, number, UNKNOWN, words } from "../core/format.js";
import { href, hrefWith } from "../core/router.js";
import { age, MINUTE, now } from "../core/time.js";
import { ACCEPTANCE_TONES, outputFinding, trendText } from "../widgets/headlines.js";
import { paginate } from "../widgets/pager.js";
import { badge, card, choices, empty, figure, figures, slot, small } from "../widgets/parts.js";
import { column, numberColumn, rightColumn, table } from "../widgets/table.js";
import { WARRANTY_TONES } from "./warranty/headlines.js";

const PAGE_SIZE = 50;
const QUIET_MS = 30 * MINUTE;

const ageMs = (turbine) => (turbine.newest_reading ? now() - Date.parse(turbine.newest_reading) : Infinity);
const finding = (turbine) => outputFinding({ ...turbine, verdict: turbine.degradation });
const isQuiet = (turbine) => ageMs(turbine) > QUIET_MS;

// Each order is a list of keys, lowest first. A figure that is unknown comes last.
const ORDERS = {
  worst: [
    "Worst first",
    (t) => [
      Number(!t.problem),
      Number(t.acceptance !== "not_accepted" && t.warranty !== "failed"),
      -t.open_alerts,
      Number(!isQuiet(t)),
      t.ter,
      t.availability_percent,
    ],
  ],
  ter: ["TER", (t) => [t.ter]],
  availability: ["Availability", (t) => [t.availability_percent]],
  age: ["Data age", (t) => [-ageMs(t)]],
  name: ["Name", () => []],
};
const byName = new Intl.Collator("en", { numeric: true }).compare;

function sorted(turbines, order) {
  const keyed = turbines.map((turbine) => [turbine, ORDERS[order][1](turbine).map((key) => key ?? Infinity)]);
  keyed.sort(([a, aKeys], [b, bKeys]) => aKeys.map((key, at) => key - bKeys[at]).find(Boolean) ?? byName(a.id, b.id));
  return keyed.map(([turbine]) => turbine);
}

function state(turbine) {
  if (turbine.problem) return badge("bad", "Calculation failed");
  if (turbine.open_alerts) return badge("bad", count(turbine.open_alerts, "alert"));
  if (!turbine.newest_reading) return badge("idle", "No data yet");
  return isQuiet(turbine) ? badge("warn", "No recent data") : badge("good", "No alerts");
}

const ACCEPTANCE = column("Acceptance", ({ acceptance }) =>
  acceptance ? badge(ACCEPTANCE_TONES[acceptance], words(acceptance)) : small("No criteria"),
);

const WARRANTY = column("Warranty", ({ warranty }) =>
  warranty ? badge(WARRANTY_TONES[warranty], words(warranty)) : small("None"),
);

const COLUMNS = [
  column("Turbine", ({ id }) => html("a", { href: href({ turbine: id, view: "live" }) }, id)),
  ACCEPTANCE,
  WARRANTY,
  column("State", state),
  numberColumn("TER", "ter", 4),
  numberColumn("± % at 95 %", "ter_uncertainty_percent", 1),
  numberColumn("Availability (%)", "availability_percent", 2),
  rightColumn("Data age", (turbine) => age(turbine.newest_reading)),
  numberColumn("AER", "aer", 4),
  numberColumn("Valid hours", "valid_hours", 1),
  numberColumn("Pending hours", "pending_h", 1),
  rightColumn("Degradation", (turbine) =>
    turbine.degradation
      ? html("span", { title: turbine.trend && trendText(turbine.trend) }, badge(...finding(turbine)))
      : UNKNOWN,
  ),
];

function summary(turbines) {
  const total = (test) => number(turbines.filter(test).length);
  const judged = (outcome) => total((turbine) => turbine.acceptance === outcome);
  return [
    turbines.some((turbine) => turbine.acceptance) &&
      figure("Accepted", judged("accepted"), {
        note: `${judged("not_accepted")} not accepted, ${judged("in_progress")} in progress`,
      }),
    figure("Turbines", number(turbines.length)),
    figure(
      "With open alerts",
      total((turbine) => turbine.open_alerts),
    ),
    figure("Without recent data", total(isQuiet), { note: `No reading for ${duration(QUIET_MS)}` }),
    figure(
      "Losing output",
      total((turbine) => finding(turbine)[0] === "bad"),
    ),
  ];
}

export default function fleetView(page) {
  const order = Object.hasOwn(ORDERS, page.query.order) ? page.query.order : "worst";
  const labels = Object.fromEntries(Object.entries(ORDERS).map(([name, [label]]) => [name, label]));
  const search = html("input", {
    type: "search",
    placeholder: "Find a turbine",
    "aria-label": "Find a turbine",
    value: page.query.find,
  });
  const [totals, orders, list] = [figures(), slot("buttons"), slot()];
  let turbines = [];

  function showList() {
    const found = turbines.filter(({ id }) => id.toLowerCase().includes(search.value.trim().toLowerCase()));
    const { items, links } = paginate(sorted(found, order), page.query, PAGE_SIZE);
    const unknown = items.some((turbine) => turbine.ter == null || turbine.availability_percent == null);
    const unused = [
      !turbines.some((each) => each.acceptance) && ACCEPTANCE,
      !turbines.some((each) => each.warranty) && WARRANTY,
    ];
    const columns = COLUMNS.filter((each) => !unused.includes(each));
    orders.show(choices("Order", "order", labels, order));
    list.show(
      items.length ? table("All turbines", columns, items, { tall: true }) : empty("No turbine matches."),
      unknown && small(`${UNKNOWN} lacks an input or enough data. The turbine's own page says which.`),
      links,
    );
  }

  search.addEventListener("input", () => {
    history.replaceState(null, "", hrefWith({ find: search.value }));
    showList();
  });
  page.add(totals, card("Turbines", { actions: [search, orders] }, list));
  page.keepCurrent(async () => {
    turbines = await getAll("/turbines", {}, page.signal);
    totals.show(summary(turbines));
    showList();
  });
}
