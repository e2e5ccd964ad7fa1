// Numbers and names as people read them. What is unknown is a dash, never 0.

export const UNKNOWN = "–";

const formats = new Map();

export function number(value, digits = 0) {
  if (value == null) return UNKNOWN;
  if (!formats.has(digits)) {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
    formats.set(digits, new Intl.NumberFormat("en", options));
  }
  return formats.get(digits).format(value).replace("-", "−");
}

export function signed(value, digits = 0) {
  return `${Number(value?.toFixed(digits)) > 0 ? "+" : ""}${number(value, digits)}`;
}

export function quantity(value, unit, digits = 0) {
  return value == null ? UNKNOWN : `${number(value, digits)}\u00a0${unit}`.trim();
}

/** The number of decimals that shows about four significant figures. */
export function digitsFor(value) {
  const size = Math.abs(value);
  return [1000, 100, 10].filter((limit) => size < limit).length;
}

export const amount = (value, unit = "") => quantity(value, unit, digitsFor(value));

export function count(total, noun) {
  return `${number(total)} ${noun}${total === 1 ? "" : "s"}`;
}

/** Capitalises `text`, unless it starts with a plan key or a channel's name. */
export const sentence = (text) => (/^\w+[._]\w/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1));

/** `anemometer_drift` as "Anemometer drift". */
export const words = (name) => sentence(name.replaceAll("_", " "));

export function duration(ms) {
  const seconds = Math.max(0, ms / 1000);
  if (seconds < 90) return quantity(seconds, "s");
  if (seconds < 90 * 60) return quantity(seconds / 60, "min");
  if (seconds < 48 * 3600) return quantity(seconds / 3600, "h", 1);
  if (seconds < 730 * 86400) return quantity(seconds / 86400, "days");
  return quantity(seconds / 86400 / 365.25, "years", 1);
}

/** Converts the ASCII spelling of a unit for display: "deg C" to "°C". */
export const displayUnit = (unit) => unit.replace("deg C", "°C").replace("m3", "m³");
