// Whether the page is in touch with the service. A page that is not says so, and since when.

import { fill } from "../core/dom.js";
import { duration } from "../core/format.js";
import { badge } from "../widgets/parts.js";

const banner = document.getElementById("stale");
let lastHeard = Date.now();

function show(stale) {
  document.body.classList.toggle("stale", stale);
  banner.hidden = !stale;
  fill(document.getElementById("link-state"), stale ? badge("bad", "Stale") : badge("good", "Connected"));
}

export function inTouch() {
  lastHeard = Date.now();
  show(false);
}

export function outOfTouch() {
  const age = document.createElement("span");
  age.ariaHidden = "true"; // or a screen reader would repeat the banner at every attempt
  age.textContent = `Last contact ${duration(Date.now() - lastHeard)} ago.`;
  fill(banner, "This page is stale: the service does not answer. Reconnecting… ", age);
  show(true);
}
