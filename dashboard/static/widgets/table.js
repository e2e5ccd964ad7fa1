// Tables, described by their columns.

import { html } from "../core/dom.js";
import { number } from "../core/format.js";

export const column = (title, cell) => ({ title, cell });
export const proseColumn = (title, cell) => ({ title, cell, className: "prose" });
export const wrappingColumn = (title, cell) => ({ title, cell, className: "wraps" });
export const rightColumn = (title, cell) => ({ title, cell, className: "number" });
export const numberColumn = (title, field, digits) => rightColumn(title, (row) => number(row[field], digits));

/** A table that scrolls within its card, also by keyboard. With `tall`, its height is not limited. */
export function table(label, columns, rows, { tall = false } = {}) {
  const shown = columns.filter(Boolean);
  const head = shown.map(({ title, className }) => html("th", { scope: "col", class: className }, title));
  const cells = (row) => shown.map(({ cell, className }) => html("td", { class: className }, cell(row)));
  const body = rows.map((row) => html("tr", {}, cells(row)));
  return html(
    "div",
    { class: tall ? "scroller tall" : "scroller", tabindex: 0, role: "group", "aria-label": label },
    html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)),
  );
}
