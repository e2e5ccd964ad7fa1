// Every turbine's headline figures, worst first.

import { get } from "../core/api.js";
import { channelLabel } from "../core/channels.js";
import { html } from "../core/dom.js";
import { number, signed, UNKNOWN, words } from "../core/format.js";
import { dataAge, freshnessFault, isCurrent } from "../core/freshness.js";
import { incidentsOf } from "../core/incidents.js";
import { href, hrefWith } from "../core/router.js";
import { every } from "../core/timers.js";
import { notReceiving } from "../shell/page.js";
import { ACCEPTANCE_TONES, outputFinding, trendText } from "../widgets/headlines.js";
import { balanceFigures, eventsTable, waterfallCard } from "../widgets/losses.js";
import { paginate } from "../widgets/pager.js";
import { badge, card, choices, empty, figure, figures, notice, slot, small } from "../widgets/parts.js";
import { column, numberColumn, rightColumn, table } from "../widgets/table.js";
import { WARRANTY_TONES } from "./warranty/headlines.js";

const PAGE_SIZE = 50;
const MOST_NAMED = 3;
const MOST_EVENTS = 7;

const byNeighbours = (turbine) => turbine.trend_against === "neighbours";
const finding = (turbine) => outputFinding({ ...turbine, verdict: !byNeighbours(turbine) && turbine.degradation });
/** In percent: the steps, and a year of the trend. */
const change = ({ steps_percent: steps, trend }) =>
  trend || steps != null ? (steps ?? 0) + (trend?.percent_a_year ?? 0) : null;
const newestMs = ({ freshness }) => (freshness.newest_reading ? Date.parse(freshness.newest_reading) : 0);
const isSilent = ({ alerts }) => alerts.some(({ kind }) => kind === "silence");

// Each order is a list of keys, lowest first. A figure that is unknown comes last.
const ORDERS = {
  worst: [
    "Worst first",
    (t) => [
      Number(!t.problem && !t.ingest_problem),
      Number(t.acceptance !== "not_accepted" && t.warranty !== "failed"),
      -t.incidents.length,
      Number(isCurrent(t.freshness)),
      t.ter,
      t.availability_percent,
    ],
  ],
  ter: ["TER", (t) => [t.ter]],
  availability: ["Availability", (t) => [t.availability_percent]],
  lost: ["Lost energy", (t) => [t.lost_kwh && -t.lost_kwh]],
  change: ["Change", (t) => [change(t)]],
  age: ["Data age", (t) => [newestMs(t)]],
  name: ["Name", () => []],
};
const byName = new Intl.Collator("en", { numeric: true }).compare;

function sorted(turbines, order) {
  const keyed = turbines.map((turbine) => [turbine, ORDERS[order][1](turbine).map((key) => key ?? Infinity)]);
  keyed.sort(([a, aKeys], [b, bKeys]) => aKeys.map((key, at) => key - bKeys[at]).find(Boolean) ?? byName(a.id, b.id));
  return keyed.map(([turbine]) => turbine);
}

const incidentBadge = ([{ title, channel }]) => badge("bad", channel ? `${title} (${channelLabel(channel)})` : title);

function state(turbine) {
  const { alerts, freshness, incidents, ingest_problem: notTakenIn, problem } = turbine;
  const late = !isSilent(turbine) && freshnessFault(freshness);
  const hasFailed = problem && problem !== notTakenIn && !alerts.some(({ kind }) => kind === "calculation_failed");
  const badges = [
    notTakenIn && badge("bad", "Not receiving"),
    hasFailed && badge("bad", "Calculation failed"),
    ...incidents.slice(0, MOST_NAMED).map(incidentBadge),
    incidents.length > MOST_NAMED && badge("bad", `${incidents.length - MOST_NAMED} more`),
    late && badge(...late),
  ].filter(Boolean);
  return html("div", { class: "states" }, badges.length ? badges : badge("good", "No alerts"));
}

const ACCEPTANCE = column("Acceptance", ({ acceptance }) =>
  acceptance ? badge(ACCEPTANCE_TONES[acceptance], words(acceptance)) : small("No criteria"),
);

const WARRANTY = column("Warranty", ({ warranty }) =>
  warranty ? badge(WARRANTY_TONES[warranty], words(warranty)) : small("None"),
);

const LOST = rightColumn("Lost (MWh)", ({ id, lost_kwh: lost }) =>
  lost == null ? UNKNOWN : html("a", { href: href({ turbine: id, view: "losses" }) }, number(lost / 1000, 1)),
);

const CHANGE = rightColumn("Steps and a year's trend (%)", (turbine) => signed(change(turbine), 1));

/** The figure that an order ranks by stands beside the name, where a phone shows it too. */
const RANKED = { lost: LOST, change: CHANGE };

function changeCell(turbine) {
  if (!turbine.degradation && !byNeighbours(turbine)) return UNKNOWN;
  const { trend, steps_percent: steps } = turbine;
  const about = [
    byNeighbours(turbine) && "Against the neighbours",
    trend && trendText(trend),
    steps != null && `steps of ${signed(steps, 1)} %`,
  ];
  return html("span", { title: about.filter(Boolean).join("; ") }, badge(...finding(turbine)));
}

const COLUMNS = [
  column("Turbine", ({ id }) => html("a", { class: "name", href: href({ turbine: id, view: "live" }) }, id)),
  column("State", state),
  rightColumn("Data age", ({ freshness }) => dataAge(freshness)),
  ACCEPTANCE,
  WARRANTY,
  numberColumn("TER", "ter", 4),
  numberColumn("± % at 95 %", "ter_uncertainty_percent", 1),
  numberColumn("Availability (%)", "availability_percent", 2),
  numberColumn("AER", "aer", 4),
  numberColumn("Valid hours", "valid_hours", 1),
  numberColumn("Pending hours", "pending_h", 1),
  LOST,
  rightColumn("Degradation", changeCell),
];

function summary(turbines) {
  const late = turbines.filter((turbine) => !isSilent(turbine) && !isCurrent(turbine.freshness)).length;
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
    figure("Silent", total(isSilent), {
      note: late > 0 && `Others without current data: ${number(late)}`,
    }),
    figure(
      "Losing output",
      total((turbine) => finding(turbine)[0] === "bad"),
    ),
  ];
}

/** Adds a farm's totals to the page, and gives the function that refreshes them. */
function addFarm(page, name) {
  const [totals, lacking] = [figures(), slot()];
  const waterfall = waterfallCard(page, "half", `${name}: from potential to actual energy`);
  const events = card(`${name}: the costliest events`, { size: "half" });
  page.add(card(`Farm ${name}`, {}, totals, lacking), waterfall, events);
  return async () => {
    const farm = await get(`/farms/${encodeURIComponent(name)}`, {}, page.signal);
    totals.show(balanceFigures(farm));
    lacking.show(farm.without_data.length > 0 && small(`No data from ${farm.without_data.join(", ")}.`));
    events.show(eventsTable(farm.events.slice(0, MOST_EVENTS), page.zone));
    await waterfall.draw(farm.months.length ? farm : null);
  };
}

/** Every page of the list, and the plan files that are not in effect. */
async function loadFleet(signal) {
  const items = [];
  for (;;) {
    const answer = await get("/turbines", { limit: 10_000, offset: items.length }, signal);
    items.push(...answer.items.map((turbine) => ({ ...turbine, incidents: incidentsOf(turbine.alerts) })));
    if (answer.next == null) return { ...answer, items };
  }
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
  const farms = new Map();
  let turbines = [];

  function showList() {
    const found = turbines.filter(({ id }) => id.toLowerCase().includes(search.value.trim().toLowerCase()));
    const { items, links } = paginate(sorted(found, order), page.query, PAGE_SIZE);
    const unknown = items.some((turbine) => turbine.ter == null || turbine.availability_percent == null);
    const ownCurves = items.filter((turbine) => turbine.own_reference).map(({ id }) => id);
    const unused = [
      !turbines.some((each) => each.acceptance) && ACCEPTANCE,
      !turbines.some((each) => each.warranty) && WARRANTY,
      !turbines.some((each) => each.lost_kwh != null) && LOST,
    ];
    const columns = [...new Set([COLUMNS[0], RANKED[order], ...COLUMNS])].filter(
      (each) => each && !unused.includes(each),
    );
    const none = turbines.length
      ? "No turbine matches."
      : "There is no turbine yet. An operator sets one up under New test.";
    orders.show(choices("Order", "order", labels, order));
    list.show(
      items.length ? table("All turbines", columns, items, { tall: true }) : empty(none),
      unknown && small("A dash means that an input or enough data is lacking. The turbine's own page says which."),
      ownCurves.length > 0 &&
        small(`TER and AER are against the turbine's own earlier curve for ${ownCurves.join(", ")}.`),
      items.some(byNeighbours) &&
        small("In a farm, degradation is judged against the neighbours, which cannot show what all turbines share."),
      links,
    );
  }

  search.addEventListener("input", () => {
    history.replaceState(null, "", hrefWith({ find: search.value }));
    showList();
  });
  function showAll() {
    totals.show(summary(turbines));
    showList();
  }

  const faults = Object.assign(slot(), { hidden: true });
  page.add(faults, totals, card("Turbines", { actions: [search, orders] }, list));
  every(1000, () => turbines.length && !document.hidden && showAll(), page.signal); // data ages between answers too
  page.keepCurrent(async () => {
    const fleet = await loadFleet(page.signal);
    turbines = fleet.items;
    const outages = [...new Set(turbines.map((turbine) => turbine.ingest_problem).filter(Boolean))];
    faults.hidden = !outages.length && !fleet.plan_problems.length;
    faults.show(
      outages.map(notReceiving),
      fleet.plan_problems.map((problem) => notice("warn", `A plan file is not in effect. ${problem}`)),
    );
    showAll();
    const names = new Set(turbines.map((turbine) => turbine.farm).filter(Boolean));
    for (const name of names) if (!farms.has(name)) farms.set(name, addFarm(page, name));
    await Promise.all([...names].map((name) => farms.get(name)()));
    return { receiving: !outages.length };
  });
}
