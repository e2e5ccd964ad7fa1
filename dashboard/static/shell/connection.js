// The connection badge, and the banner that shows while the service cannot be reached.

import { fill } from "../core/dom.js";
import { duration } from "../core/format.js";
import { badge } from "../widgets/parts.js";

const banner = document.getElementById("stale");
let lastHeard = Date.now();

function show(tone, text) {
  document.body.classList.toggle("stale", tone === "bad");
  banner.hidden = tone !== "bad";
  fill(document.getElementById("link-state"), badge(tone, text));
}

/** `behind` is true while the figures still lack rows that are stored. */
export function showConnected(behind = false) {
  lastHeard = Date.now();
  if (behind) show("info", "Calculating");
  else show("good", "Connected");
}

export function showDisconnected() {
  const age = document.createElement("span");
  age.ariaHidden = "true"; // or a screen reader would repeat the banner at every attempt
  age.textContent = `Last contact ${duration(Date.now() - lastHeard)} ago.`;
  fill(banner, "This page is stale: the service does not answer. Reconnecting… ", age);
  show("bad", "Stale");
}
