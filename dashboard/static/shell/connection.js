// Whether the page is current: the badge in the header, and the banner that shows while it is not.

import { fill } from "../core/dom.js";
import { duration } from "../core/format.js";
import { badge } from "../widgets/parts.js";

const STALE_MS = 12_000; // every view hears from the service about every 5 s

const banner = document.getElementById("stale");
let lastHeard = Date.now();
let isLost = false;
let isExpected = true;
let state = null;

/** Whether the page has lost the service, or has not heard from it in time. */
export const isStale = () => isLost || (isExpected && Date.now() - lastHeard > STALE_MS);

function show() {
  const stale = isStale();
  if (stale) {
    const age = document.createElement("span");
    age.ariaHidden = "true"; // or a screen reader would repeat the banner every second
    age.textContent = `Last update ${duration(Date.now() - lastHeard)} ago.`;
    fill(banner, "This page is stale: it gets no current figures from the service. Trying again… ", age);
  }
  document.body.classList.toggle("stale", stale);
  banner.hidden = !stale;
  fill(document.getElementById("link-state"), stale ? badge("bad", "Stale") : state && badge(...state));
}

/** Call it whenever current figures have come. `behind` is true while they lack rows that are stored. */
export function showConnected({ behind = false, receiving = true } = {}) {
  [lastHeard, isLost, isExpected] = [Date.now(), false, true];
  if (!receiving) state = ["bad", "Not receiving"];
  else state = behind ? ["info", "Calculating"] : ["good", "Connected"];
  show();
}

export function showDisconnected() {
  isLost = true;
  show();
}

/** For a page that shows no figures, and so has none that could grow old. */
export function showNoFigures() {
  [isLost, isExpected, state] = [false, false, null];
  show();
}

setInterval(show, 1000);
document.addEventListener("visibilitychange", show);
