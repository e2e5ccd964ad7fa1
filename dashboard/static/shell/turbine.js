// The selected turbine: its plan, its newest status and its live feed. It lasts from one view to the next.
//
// Events: "resultschange" when its results change, "planchange" when its plan does, and "reading" with a row's
// `timeMs` and `values`. A value that is no newer than its channel's last is left out, and sets `late`.

import { get, turbinePath } from "../core/api.js";
import { declareChannels } from "../core/channels.js";
import { Feed } from "../core/feed.js";
import { digitsFor, quantity, words } from "../core/format.js";
import { isCurrent } from "../core/freshness.js";
import { iso, MINUTE, now, Zone } from "../core/time.js";
import { showConnected, showDisconnected } from "./connection.js";
import { checkSession } from "./session.js";

const resultsFingerprint = ({ segments, ter, availability, readings, calculation, open_alerts, history_length }) =>
  JSON.stringify([
    segments,
    ter,
    availability,
    readings,
    calculation.plan_version,
    history_length,
    open_alerts.map(({ id }) => id),
  ]);

export class Turbine extends EventTarget {
  #lifetime = new AbortController();
  #rules;
  #mayHaveMissed = false;
  #streamedMs = {};
  #nullMs = {}; // the newest stamp at which each channel was sent without a usable value

  static async open(id, signal) {
    const paths = [`${turbinePath(id)}/plan`, `${turbinePath(id)}/status`, "/rules"];
    const answers = await Promise.all(paths.map((path) => get(path, {}, signal)));
    signal.throwIfAborted();
    return new Turbine(id, ...answers);
  }

  constructor(id, { plan, version }, status, rules) {
    super();
    Object.assign(this, { id, path: turbinePath(id), status });
    this.#rules = new Map(rules.items.map((rule) => [rule.reason, rule]));
    this.#adopt(plan, version);
    this.#showConnection(status);
    this.feed = new Feed(id, this.#lifetime.signal);
    this.feed.on("lost", () => {
      showDisconnected();
      this.#mayHaveMissed = true;
      checkSession().catch(() => {}); // a refused socket does not say why; this asks for a log-in if that is the cause
    });
    this.feed.on("status", (data) => this.#takeStatus(data));
    this.feed.on("reading", (data) => this.#takeReading(data));
    this.feed.on("segment", () => this.dispatchEvent(new Event("resultschange")));
  }

  close() {
    this.#lifetime.abort();
  }

  /** The time of the newest reading, or null. */
  get newestMs() {
    const times = Object.values(this.status.latest).map(({ time }) => Date.parse(time));
    return times.length ? Math.max(...times) : null;
  }

  /** A channel's newest value, or null if that is too old or the sensor has since sent none. */
  currentValue(channel) {
    const reading = this.status.latest[channel];
    return isCurrent(reading) && !(this.#nullMs[channel] > Date.parse(reading.time)) ? reading.value : null;
  }

  /** Whether the plan follows a standard, such as "iec". */
  follows(standard) {
    return this.status.standards.includes(standard);
  }

  get sendsSamples() {
    const { sources } = this.plan;
    const onlySamples = sources.every(({ kind }) => kind === "samples");
    return onlySamples || (sources.some(({ kind }) => kind === "samples") && this.status.open_segment != null);
  }

  /** The span of the segment that holds a moment. */
  segmentAt(ms) {
    const offset = this.plan.rules.segment_offset_minutes * MINUTE;
    const from = Math.floor((ms - offset) / this.segmentMs) * this.segmentMs + offset;
    return { from, to: from + this.segmentMs };
  }

  /** A power or a segment's energy, with the decimals that suit the turbine's size. */
  formatPowerOrEnergy(value, unit = "") {
    return quantity(value, unit, Math.min(digitsFor(this.plan.turbine.rated_power_kw ?? value) + 1, 3));
  }

  /** Every reason for rejection, in order. */
  get rules() {
    return [...this.#rules.values()];
  }

  /** The label, clause and explanation of a reason for rejection. */
  rule(reason) {
    return this.#rules.get(reason) ?? { label: words(reason) };
  }

  /** How far the anemometers may differ (PTC 42 4.2.2). */
  cupLimitMps(first, second) {
    const { anemometer_limit_percent: percent, anemometer_limit_mps: least } = this.plan.rules;
    return Math.max((Math.max(first, second) * percent) / 100, least);
  }

  #adopt(plan, version) {
    Object.assign(this, { plan, version, zone: new Zone(plan.site.time_zone) });
    declareChannels(plan.channels);
    this.segmentMs = plan.rules.segment_minutes * MINUTE;
  }

  #showConnection({ ingest }, behind = false) {
    showConnected({ behind, receiving: !ingest.problem });
  }

  #takeStatus(status) {
    const hasCaughtUp = status.calculation.caught_up && !this.status.calculation.caught_up;
    const revised =
      this.#mayHaveMissed || hasCaughtUp || resultsFingerprint(status) !== resultsFingerprint(this.status);
    // A status takes a moment to make, in which a newer reading may have come.
    for (const [channel, reading] of Object.entries(this.status.latest)) {
      if (
        now() - Date.parse(reading.time) < 10_000 &&
        !(Date.parse(status.latest[channel]?.time) >= Date.parse(reading.time))
      )
        status.latest[channel] = reading;
    }
    this.#showConnection(status, !status.calculation.caught_up && !this.status.calculation.caught_up);
    this.status = status;
    this.#mayHaveMissed = false;
    if (revised) this.dispatchEvent(new Event("resultschange"));
    if (status.plan.version !== this.version) this.#loadPlan();
  }

  #takeReading({ time, ...values }) {
    const { latest } = this.status;
    const timeMs = Date.parse(time);
    if (timeMs > now() + MINUTE) return;
    for (const [channel, value] of Object.entries(values)) {
      if (value == null) this.#nullMs[channel] = Math.max(timeMs, this.#nullMs[channel] ?? 0);
    }
    const until = iso(timeMs + MINUTE); // the least that the service allows; its next status says how long exactly
    const given = Object.entries(values).filter(([, value]) => value != null);
    const fresh = given.filter(([channel]) => !(this.#streamedMs[channel] >= timeMs));
    for (const [channel, value] of fresh) {
      this.#streamedMs[channel] = timeMs;
      if (!(Date.parse(latest[channel]?.time) >= timeMs)) latest[channel] = { time, value, current_until: until };
    }
    const detail = { timeMs, values: Object.fromEntries(fresh), late: fresh.length < given.length };
    this.dispatchEvent(new CustomEvent("reading", { detail }));
  }

  async #loadPlan() {
    // If this fails, the next status asks again.
    const answer = await get(`${this.path}/plan`, {}, this.#lifetime.signal).catch(() => null);
    if (!answer || answer.version === this.version) return;
    this.#adopt(answer.plan, answer.version);
    this.dispatchEvent(new Event("planchange"));
  }
}
