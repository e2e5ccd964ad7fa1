// A view's context: its turbine, query and time range, and the reloading of its data until `signal` aborts.

import { retireButton } from "../actions/retiring.js";
import { get } from "../core/api.js";
import { html } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { href } from "../core/router.js";
import { now, Zone } from "../core/time.js";
import { every, throttled } from "../core/timers.js";
import { notice, slot } from "../widgets/parts.js";
import { showConnected, showDisconnected } from "./connection.js";
import { chosenSpan } from "./range.js";

const REFRESH_PAUSE_MS = 500;
const RETRY_MS = 5000;
const FLEET_POLL_MS = 5000;
const TURBINE_POLL_MS = 30_000; // for what no live message announces, such as another party's silence

export const notReceiving = (problem) => notice("bad", `No messages are being taken in. ${sentence(problem)}`);

export class Page {
  cards = html("div", { class: "cards" });
  problems = slot();
  #failures = new Map();
  #firstLoads = [];

  /** `turbine` is null in the views of the whole fleet. */
  constructor({ turbine, query, range, signal }) {
    Object.assign(this, { turbine, query, range, signal });
    this.zone = turbine?.zone ?? new Zone("UTC");
    this.problems.hidden = true;
    if (turbine) this.watchStatus(() => this.#showProblems());
  }

  /** The chosen period as `{ from, to }`; an open end is null. */
  get span() {
    return chosenSpan(this.range, this.query, this.turbine?.newestMs ?? now());
  }

  add(...cards) {
    this.cards.append(...cards.filter(Boolean));
  }

  /** Sends a GET request to `path` under this page's turbine. */
  get(path, query) {
    return get(this.turbine.path + path, query, this.signal);
  }

  /** Runs `show(status)` now and at each new status. */
  watchStatus(show) {
    show(this.turbine.status);
    this.turbine.feed.on("status", show, this.signal);
  }

  /** Runs `load` now, and again whenever its figures may have changed. Returns a function that requests a run.
   *  In a view of the fleet, what `load` returns is passed to `showConnected`. */
  keepCurrent(load, { pollMs = this.turbine ? TURBINE_POLL_MS : FLEET_POLL_MS } = {}) {
    const { signal } = this;
    const refresh = throttled(() => this.#attempt(load, refresh), REFRESH_PAUSE_MS, signal);
    addEventListener("changed", refresh, { signal });
    this.turbine?.feed.on("alert", refresh, signal);
    this.turbine?.addEventListener("resultschange", refresh, { signal });
    every(pollMs, refresh, signal);
    this.#firstLoads.push(refresh());
    return refresh;
  }

  /** Runs `task` once, as a part of opening the view. */
  load(task) {
    this.#firstLoads.push(task());
  }

  /** Marks the view as busy until every task has run once. */
  async loaded() {
    this.cards.ariaBusy = "true";
    await Promise.all(this.#firstLoads);
    this.cards.ariaBusy = "false";
  }

  async #attempt(load, retry) {
    try {
      const state = await load();
      this.#failures.delete(load);
      if (!this.turbine) showConnected(state);
    } catch (error) {
      if (this.signal.aborted) return;
      if (error.status === undefined) reportError(error);
      else if (this.turbine && (error.status === 0 || error.status >= 500)) setTimeout(retry, RETRY_MS);
      if (error.status === 0 && !this.turbine) showDisconnected();
      else this.#failures.set(load, error.message);
    }
    this.#showProblems();
  }

  #showProblems() {
    const { calculation, ingest, plan } = this.turbine?.status ?? {};
    const causes = new Set([...this.#failures.values(), calculation?.problem].filter(Boolean));
    const notices = [...causes].map((cause) => notice("bad", `Some figures here may be out of date. ${cause}`));
    if (ingest?.problem && ingest.problem !== calculation.problem) notices.push(notReceiving(ingest.problem));
    if (plan?.missing)
      notices.push(
        notice("warn", `${plan.problem} Put it back, or retire the turbine. `, retireButton(this.turbine.id)),
      );
    else if (plan?.problem)
      notices.push(notice("warn", `A plan file is not in effect; version ${plan.version} is. ${plan.problem}`));
    const logbook = () => html("a", { href: href({ turbine: this.turbine.id, view: "logbook" }) }, "See what waits.");
    if (plan?.agreed === false)
      notices.push(
        notice("info", `The plan is not agreed: not every party has consented to version ${plan.version}. `, logbook()),
      );
    if (plan?.proposed_version)
      notices.push(
        notice(
          "info",
          `Version ${plan.proposed_version} of the plan waits for consent. The figures follow version ${plan.version}. `,
          logbook(),
        ),
      );
    this.problems.hidden = !notices.length;
    this.problems.show(notices);
  }
}
