// Times are Unix milliseconds, and are shown in the plan's zone whatever the browser's own.

import { duration, UNKNOWN } from "./format.js";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

let skewMs = 0;

/** The service's time. Ages are counted from it, so that a browser with a wrong clock does not call good data late. */
export const now = () => Date.now() + skewMs;

/** Sets the clock skew from a response's Date header. The header is coarse, so a skew of up to 5 s is ignored. */
export function setClock(date) {
  const skew = Date.parse(date) - Date.now();
  if (date) skewMs = Math.abs(skew) > 5000 ? skew : 0;
}

export const age = (time) => (time == null ? UNKNOWN : duration(now() - new Date(time)));

export const iso = (ms) => (ms == null ? null : new Date(ms).toISOString().replace(".000", ""));

const offsetName = (ms) => `UTC${ms < 0 ? "−" : "+"}${iso(Math.abs(ms)).slice(11, 16)}`;

export class Zone {
  #format;
  #dailyOffsets = new Map();

  constructor(name) {
    this.name = name;
    this.#format = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
  }

  #lookUpOffset(ms) {
    const [, sign, hours = 0, minutes = 0] = this.#format.format(ms).match(/GMT(?:([+-])(\d+):(\d+))?/);
    return (sign === "-" ? -1 : 1) * (hours * HOUR + minutes * MINUTE);
  }

  #offsetOnDay(day) {
    if (!this.#dailyOffsets.has(day)) this.#dailyOffsets.set(day, this.#lookUpOffset(day * DAY));
    return this.#dailyOffsets.get(day);
  }

  // Intl is too slow to ask for every point of a chart, so it is asked only on the days when clocks change.
  #offset(ms) {
    const day = Math.floor(ms / DAY);
    const offset = this.#offsetOnDay(day);
    return offset === this.#offsetOnDay(day + 1) ? offset : this.#lookUpOffset(ms);
  }

  /** What a clock in this zone reads, as a form's field holds it: "2026-03-14T10:20". */
  fieldValue = (ms, length = 16) => new Date(ms + this.#offset(ms)).toISOString().slice(0, length);

  /** Whether the clocks show this reading twice, as they do in the hour before and after they go back. */
  #isRepeated(ms) {
    const own = this.#offset(ms);
    const day = Math.floor(ms / DAY);
    const nearby = [this.#offsetOnDay(day - 1), this.#offsetOnDay(day + 2)];
    return nearby.some((other) => other !== own && this.#offset(ms + own - other) === other);
  }

  /** "2026-03-14 10:20:01", with its offset if that alone is ambiguous. Takes milliseconds or an ISO time. */
  wall(time, length = 19) {
    if (time == null) return UNKNOWN;
    const ms = new Date(time).getTime();
    const reading = this.fieldValue(ms, length).replace("T", " ");
    return this.#isRepeated(ms) ? `${reading} ${offsetName(this.#offset(ms))}` : reading;
  }

  minute = (time) => this.wall(time, 16);
  day = (time) => this.wall(time).slice(0, 10);

  period(from, to) {
    if (to == null) return `since ${this.minute(from)}`;
    return `${this.minute(from)} to ${this.minute(to).slice(this.day(from) === this.day(to) ? 11 : 0)}`;
  }

  /** How a chart lays out a span: `place(ms)` is a clock's reading in milliseconds, and `moment` is its inverse.
   *  A short span with a clock change would fold or skip an hour, so it keeps one offset, which `note` names. */
  scale({ from, to }) {
    const offset = this.#offset(to);
    if (to - from > 31 * DAY || offset === this.#offset(from)) {
      return { place: (ms) => ms + this.#offset(ms), moment: (reading) => this.#moment(reading) };
    }
    const note = `${offsetName(offset)} throughout, as the clocks change`;
    return { place: (ms) => ms + offset, moment: (reading) => reading - offset, note };
  }

  #moment(reading) {
    return reading - this.#offset(reading - this.#offset(reading));
  }

  /** The moment at which a clock in this zone reads `wall`. */
  parse(wall) {
    return this.#moment(Date.parse(`${wall.replace(" ", "T")}Z`));
  }
}
