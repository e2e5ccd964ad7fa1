// How channels are named on the page. A name ends in its unit.

import { digitsFor, displayUnit, quantity, words } from "./format.js";

export const CUP_1 = "wind_speed_1_mps";
export const CUP_2 = "wind_speed_2_mps";
export const VANE = "wind_direction_deg";
export const POWER = "power_kw";
export const REACTIVE_POWER = "reactive_power_kvar";

/** The channels that share a chart differ in dash as well as in colour. Direction is drawn as dots, as it wraps at 360°. */
export const TRACE_STYLES = {
  [CUP_2]: { tint: "orange", dash: "dot" },
  [POWER]: { tint: "green" },
  [REACTIVE_POWER]: { tint: "purple", dash: "dot" },
  [VANE]: { joined: false, digits: 0 },
};

const UNITS = {
  mps: ["m/s", 2],
  deg: ["°", 0],
  kw: ["kW", 2],
  kvar: ["kvar", 2],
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

const STATISTICS = { sd: "deviation", min: "lowest", max: "highest", count: "samples" };

let declared = new Map();

/** Takes the labels and units of the plan's own channels. */
export function declareChannels(channels) {
  declared = new Map(channels.map((channel) => [channel.name, channel]));
}

export function describeChannel(name) {
  const [, stem, suffix] = name.match(/^(.+)_([^_]+)$/) ?? [];
  if (Object.hasOwn(STATISTICS, suffix)) {
    const { label, unit, digits } = describeChannel(stem);
    return {
      label: `${label}, ${STATISTICS[suffix]}`,
      ...(suffix === "count" ? { unit: "", digits: 0 } : { unit, digits }),
    };
  }
  const [unit = "", digits] = Object.hasOwn(UNITS, suffix) ? UNITS[suffix] : [];
  const own = declared.get(name);
  return { label: own?.label ?? words(unit ? stem : name), unit: own?.unit ? displayUnit(own.unit) : unit, digits };
}

export const channelLabel = (name) => describeChannel(name).label;

export function channelValue(name, value) {
  const { unit, digits } = describeChannel(name);
  return quantity(value, unit, digits ?? digitsFor(value)).replace(/\u00a0°$/, "°");
}
