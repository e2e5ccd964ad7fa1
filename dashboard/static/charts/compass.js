// The wind's direction on a dial, with the invalid sectors hatched.

import { svg } from "../core/dom.js";
import { number, UNKNOWN } from "../core/format.js";

const DIAL = 76;
const POINTS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"];

export const arcWidth = ([from, to]) => (to - from + 360) % 360;
export const inSectors = (degrees, sectors) => sectors.some((arc) => arcWidth([arc[0], degrees]) < arcWidth(arc));

export function at(degrees, radius) {
  const angle = (degrees * Math.PI) / 180;
  return { x: (radius * Math.sin(angle)).toFixed(1), y: (-radius * Math.cos(angle)).toFixed(1) };
}

function invalidArc(arc) {
  const [start, end] = arc.map((degrees) => at(degrees, DIAL));
  const d = `M${start.x} ${start.y}A${DIAL} ${DIAL} 0 ${Number(arcWidth(arc) > 180)} 1 ${end.x} ${end.y}`;
  return svg("path", { class: "invalid", d });
}

export function compass(degrees, sectors) {
  const known = degrees != null;
  const label = known ? `Wind from ${number(degrees)} degrees` : "No wind direction";
  return svg(
    "svg",
    { class: "compass", viewBox: "-102 -102 204 204", role: "img", "aria-label": label },
    svg("circle", { class: "dial", r: DIAL }),
    sectors.map(invalidArc),
    Array.from({ length: 36 }, (_, step) =>
      svg("line", { class: "tick", y1: -68, y2: step % 3 ? -65 : -61, transform: `rotate(${step * 10})` }),
    ),
    [0, 4, 8, 12].map((point) => svg("text", at(point * 22.5, 93), POINTS[point])),
    known && svg("path", { class: "needle", d: "M0-38-10-74 0-68 10-74Z", transform: `rotate(${degrees})` }),
    svg("text", { class: "bearing", y: -4 }, known ? `${number(degrees)}°` : UNKNOWN),
    known && svg("text", { y: 17 }, `from ${POINTS[Math.round(degrees / 22.5) % 16]}`),
  );
}
