// A long list, a page at a time. The page's number is part of the address.

import { html } from "../core/dom.js";
import { number } from "../core/format.js";
import { hrefWith } from "../core/router.js";
import { small } from "./parts.js";

/** The `offset` and `size` of the chosen page, and the `links` to its neighbours. */
export function pageOf(total, query, most, name = "page") {
  const last = Math.max(1, Math.ceil(total / most));
  const chosen = Math.min(Math.max(Number.parseInt(query[name], 10) || 1, 1), last);
  const offset = (chosen - 1) * most;
  const size = Math.min(most, total - offset);
  const link = (label, page) => html("a", { class: "button", href: hrefWith({ [name]: page }) }, label);
  const links = html(
    "nav",
    { class: "buttons", "aria-label": name === "page" ? "Pages" : `Pages of ${name} items` },
    small(`${number(offset + 1)} to ${number(offset + size)} of ${number(total)}`),
    chosen > 1 && link("Previous", chosen - 1),
    chosen < last && link("Next", chosen + 1),
  );
  return { offset, size, links: last > 1 && links };
}

export function paginate(everything, query, most, name) {
  const { offset, size, links } = pageOf(everything.length, query, most, name);
  return { items: everything.slice(offset, offset + size), links };
}
