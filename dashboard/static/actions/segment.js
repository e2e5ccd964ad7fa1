// One segment: why it counted or not, its values, and the samples behind them.

import { hasValues, seriesTraces, spanOf, stepTimes } from "../charts/series.js";
import { axis } from "../charts/style.js";
import { TimeChart } from "../charts/time-chart.js";
import { get } from "../core/api.js";
import { CUP_1, CUP_2, channelLabel, channelValue, describeChannel, POWER, TRACE_STYLES } from "../core/channels.js";
import { button, html } from "../core/dom.js";
import { count, number, quantity, words } from "../core/format.js";
import { hrefWith } from "../core/router.js";
import { iso } from "../core/time.js";
import { spanQuery } from "../shell/range.js";
import { conflictText, origin } from "../widgets/conflicts.js";
import { openDialog } from "../widgets/dialog.js";
import { badge, disclosure, download, empty, facts, line, notice, slot, small } from "../widgets/parts.js";
import { reasonText, stateBadge } from "../widgets/segment-state.js";
import { column, numberColumn, proseColumn, rightColumn, table } from "../widgets/table.js";
import { proposeEntry } from "./logbook.js";

const MAX_ROWS = 1000;
const VERDICTS = {
  valid: "It counts in the Test Energy Ratio.",
  pending: "It is not in the Test Energy Ratio yet:",
  rejected: "It does not count in the Test Energy Ratio:",
};
const RESULTS = {
  energy: "TER, test power curve and AER",
  curves: "IEC power curve",
  guarantee: "Guaranteed mean power",
  astm: "ASTM curve and noise",
  degradation: "Degradation",
  wind: "Shear, correlation and turbulence",
};

function countsIn({ counts_in: groups }) {
  const list = (names) => names.map((name) => RESULTS[name]).join("; ");
  const others = Object.keys(RESULTS).filter((name) => !groups.includes(name));
  const row = (title, text) => html("p", {}, html("strong", {}, `${title}: `), `${text}.`);
  if (!groups.length || !others.length) return row("Counts in", groups.length ? "every result" : "no result");
  return [row("Counts in", list(groups)), row("Left out of", list(others))];
}

function summary(turbine, segment) {
  const open = segment.start === turbine.status.open_segment?.start;
  return [
    line(
      stateBadge(open ? "open" : segment.state),
      segment.time_class && badge("idle", words(segment.time_class)),
      html("span", {}, open ? "It is still collecting readings." : VERDICTS[segment.state]),
    ),
    segment.reasons.map((reason) =>
      reasonText(turbine, reason, segment.rules?.find((rule) => rule.reason === reason).evidence),
    ),
    !open && countsIn(segment),
  ];
}

const values = (turbine, segment) =>
  facts([
    ["Test wind speed", quantity(segment.test_wind_speed_mps, "m/s", 2)],
    segment.rews_mps != null && ["Rotor-equivalent wind speed", quantity(segment.rews_mps, "m/s", 2)],
    segment.shear_exponent != null && ["Shear exponent", quantity(segment.shear_exponent, "", 3)],
    segment.veer_deg != null && ["Veer", quantity(segment.veer_deg, "deg", 1)],
    ["Air density", quantity(segment.air_density_kgm3, "kg/m³", 3)],
    ["Measured energy", turbine.formatPowerOrEnergy(segment.measured_kwh, "kWh")],
    ["Predicted energy", turbine.formatPowerOrEnergy(segment.predicted_kwh, "kWh")],
  ]);

function conflictTable({ zone }, { conflicts, conflict_count: total }) {
  const arrival = (source, importId, time) => [origin(source, importId), html("br"), small(zone.wall(time))];
  const columns = [
    column("Stamp", (row) => zone.wall(row.time)),
    proseColumn("Reading", conflictText),
    column("Counts", (row) => arrival(row.kept_source, row.kept_import_id, row.kept_received)),
    column("Does not count", (row) => arrival(row.source, row.import_id, row.received)),
  ];
  const readings = conflicts.flatMap((row) => row.overruled.map((reading) => ({ ...row, ...reading })));
  return [
    line(html("h3", {}, "Conflicts"), small("each value with its origin and its time of arrival")),
    table("The segment's conflicts", columns, readings),
    total > conflicts.length && small(`The first ${number(conflicts.length)} of ${number(total)} rows.`),
  ];
}

function channelTable(segment) {
  const statistic = (title, name) => rightColumn(title, (row) => channelValue(row.name, row[name]));
  const columns = [
    column("Channel", (row) => channelLabel(row.name)),
    statistic("Mean", "mean"),
    statistic("Standard deviation", "sd"),
    statistic("Lowest", "min"),
    statistic("Highest", "max"),
    numberColumn("Samples", "count"),
  ];
  const rows = Object.entries(segment.channels).map(([name, statistics]) => ({ name, ...statistics }));
  if (rows.length) return table("The segment's channels", columns, rows, { tall: true });
  const stored = segment.rows?.total;
  return stored
    ? notice(
        "warn",
        `It has ${count(stored, "row")}, from which the plan takes no value. Check its mapping and stamps.`,
      )
    : empty("No reading falls in it.");
}

async function showSamples(page, span, channels, place, signal) {
  const answer = await get(`${page.turbine.path}/charts/series`, { ...spanQuery(span), channel: channels }, signal);
  if (answer.made_of !== "samples") return place.show(small("It has no raw samples: its values are the logger's own."));
  const sampled = channels.filter((channel) => hasValues(answer.series[channel]));
  const pairs = [[CUP_1, CUP_2], [POWER]].map((group) => group.filter((name) => sampled.includes(name)));
  const chart = new TimeChart("The segment's raw samples", signal, page.zone, { height: 220 });
  const groups = [
    ...pairs.filter((group) => group.length),
    ...sampled.filter((name) => !pairs.flat().includes(name)).map((name) => [name]),
  ];

  function draw(group) {
    const traces = (channel) =>
      seriesTraces(channelLabel(channel), stepTimes(answer), answer.series[channel], TRACE_STYLES[channel]);
    return chart.drawSpan(spanOf(answer), () => ({
      traces: group.flatMap(traces),
      layout: { showlegend: true, yaxis: axis(describeChannel(group[0]).unit) },
    }));
  }

  const options = groups.map((group) => html("option", {}, group.map(channelLabel).join(" and ")));
  const picker = html(
    "select",
    { "aria-label": "Samples of", onchange: () => draw(groups[picker.selectedIndex]) },
    options,
  );
  const detail = answer.step_ms > 1000 && small(`in steps of ${number(answer.step_ms / 1000)} s, with their extremes`);
  place.show(line(html("h3", {}, "Raw samples"), picker, detail), chart.node);
  await draw(groups[0]);
}

function rowState({ channels, overruled }) {
  const read = Object.keys(channels).length;
  if (!read) return badge("warn", "No channel");
  return overruled.length ? badge("warn", `${number(overruled.length)} of ${read} overruled`) : count(read, "reading");
}

/** The rows as they were sent. They are fetched only while they are unfolded. */
function rawRows({ turbine, zone }, start, signal) {
  const place = slot();
  async function load() {
    const { rows } = await get(`${turbine.path}/segments/${start}`, { limit: MAX_ROWS }, signal);
    const fields = [...new Set(rows.items.flatMap((row) => Object.keys(row.fields)))];
    const columns = [
      column("Stamp", (row) => zone.wall(row.time)),
      column("From", (row) => origin(row.source, row.import_id)),
      column("Read as", rowState),
      ...fields.map((name) => rightColumn(name, (row) => String(row.fields[name] ?? ""))),
    ];
    place.show(
      table("Raw rows", columns, rows.items),
      rows.next && small(`The first ${number(MAX_ROWS)} of ${number(rows.total)}. The CSV has all.`),
    );
  }
  const node = disclosure("The rows as they were sent", place);
  const refresh = () => node.open && load().catch((error) => signal.aborted || place.show(empty(error.message)));
  node.addEventListener("toggle", refresh);
  turbine.addEventListener("resultschange", refresh, { signal });
  return node;
}

function actions(page, span) {
  const { path, plan, segmentMs } = page.turbine;
  const neighbour = (label, from) => html("a", { class: "button", href: hrefWith({ segment: iso(from) }) }, label);
  const rows = ({ name, kind, stamp }) => {
    const late = kind === "segments" && stamp === "end" ? segmentMs : 0;
    const query = { source: name, ...spanQuery({ from: span.from + late, to: span.to + late }) };
    return download(`CSV of ${name}`, `${path}/readings.csv`, query);
  };
  return html(
    "div",
    { class: "buttons" },
    neighbour("Earlier", span.from - segmentMs),
    neighbour("Later", span.to),
    button("Exclude…", () => proposeEntry(page, span), { class: "writes" }),
    plan.sources.map(rows),
  );
}

/** Null if there is none at that time. The list is asked first, as a browser logs each 404 as an error. */
async function closedSegment({ path }, span, signal) {
  const { total } = await get(`${path}/segments`, spanQuery(span), signal);
  return total ? get(`${path}/segments/${iso(span.from)}`, { limit: 1 }, signal) : null;
}

export function openSegment(page, start) {
  const { turbine, zone } = page;
  const span = turbine.segmentAt(Date.parse(start));
  if (Number.isNaN(span.from)) return openDialog("Segment", empty("The address does not name a time."));
  const [body, samples, channels] = [slot(), slot(), slot()];
  const content = html("div", { class: "stack" }, actions(page, span), body, samples, channels);
  const dialog = openDialog(`Segment ${zone.period(span.from, span.to)} ${zone.name}`, content, { large: true });

  const rows = rawRows(page, iso(span.from), dialog.signal);
  rows.hidden = true;
  content.append(rows);

  async function load() {
    const open = turbine.status.open_segment;
    const segment = Date.parse(open?.start) === span.from ? open : await closedSegment(turbine, span, dialog.signal);
    if (!segment)
      return body.show(empty("There is no segment at this time: it lies before the first reading or after the last."));
    body.show(
      html(
        "div",
        { class: "fields" },
        html("div", { class: "stack" }, summary(turbine, segment)),
        values(turbine, segment),
      ),
    );
    channels.show(channelTable(segment), segment.conflict_count > 0 && conflictTable(page, segment));
    rows.hidden = !segment.rows?.total;
    const names = Object.keys(segment.channels);
    if (names.length && !samples.firstChild) await showSamples(page, span, names, samples, dialog.signal);
  }

  const refresh = () => load().catch((error) => dialog.signal.aborted || body.show(empty(error.message)));
  turbine.addEventListener("resultschange", refresh, { signal: dialog.signal });
  refresh();
  return dialog;
}
