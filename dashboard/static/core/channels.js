// How channels are named on the page. A name ends in its unit, so channels that a plan declares read well too.

import { digitsFor, quantity, words } from "./format.js";

export const CUP_1 = "wind_speed_1_mps";
export const CUP_2 = "wind_speed_2_mps";
export const VANE = "wind_direction_deg";
export const POWER = "power_kw";
export const REACTIVE_POWER = "reactive_power_kvar";

/** The channels that share a chart differ in dash as well as in colour. A bearing is dots, as it wraps at north. */
export const TRACE_STYLES = {
  [CUP_2]: { tint: "orange", dash: "dot" },
  [POWER]: { tint: "green" },
  [REACTIVE_POWER]: { tint: "purple", dash: "dot" },
  [VANE]: { joined: false, digits: 0 },
};

const UNITS = {
  mps: ["m/s", 2],
  deg: ["°", 0],
  kw: ["kW"],
  kvar: ["kvar"],
  kwh: ["kWh", 1],
  c: ["°C", 1],
  hpa: ["hPa", 1],
  kgm3: ["kg/m³", 3],
  percent: ["%", 1],
  v: ["V", 2],
  nm: ["N·m"],
  rpm: ["rpm", 1],
  dba: ["dB(A)", 1],
};

export function describeChannel(name) {
  const [, stem, suffix] = name.match(/^(.+)_([^_]+)$/) ?? [];
  const [unit = "", digits] = Object.hasOwn(UNITS, suffix) ? UNITS[suffix] : [];
  return { label: words(unit ? stem : name), unit, digits };
}

export const channelLabel = (name) => describeChannel(name).label;

export function channelValue(name, value) {
  const { unit, digits } = describeChannel(name);
  return quantity(value, unit, digits ?? digitsFor(value)).replace(/\u00a0°$/, "°");
}
