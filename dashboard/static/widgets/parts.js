// The small pieces that every view is made of. A tone is good, warn, bad, info or idle.

import { apiUrl } from "../core/api.js";
import { fill, html } from "../core/dom.js";
import { sentence, UNKNOWN } from "../core/format.js";
import { hrefWith } from "../core/router.js";

/** A titled panel, with fixed `content` or filled by `show`. Its size is third, half, wide or full. */
export function card(title, { size = "", note, actions } = {}, ...content) {
  const body = html("div", { class: "stack" }, content);
  const header = html(
    "header",
    {},
    html("h2", {}, title),
    note && html("small", {}, note),
    actions && html("div", { class: "buttons" }, actions),
  );
  const node = html("section", { class: `card ${size}`, "aria-label": title }, header, body);
  return Object.assign(node, { show: (...children) => fill(body, children) });
}

/** A card whose `draw(results)` shows `content(results)`. */
export function resultCard(title, options, content) {
  const node = card(title, options);
  return Object.assign(node, { draw: (results) => node.show(content(results)) });
}

/** An element whose content is replaced by `show`. */
export function slot(className = "stack", tag = "div") {
  const node = html(tag, { class: className });
  return Object.assign(node, { show: (...children) => fill(node, children) });
}

export const figures = (className = "figures") => slot(className, "dl");

export function figure(label, value, { unit, note } = {}) {
  return html(
    "div",
    { class: "figure", "data-figure": label },
    html("dt", {}, label),
    html("dd", { class: "value" }, value, value !== UNKNOWN && unit && html("small", {}, unit)),
    note && html("dd", { class: "note" }, note),
  );
}

export const emptyFigure = (label, reason) => figure(label, UNKNOWN, { note: sentence(reason ?? "No data yet.") });
export const empty = (reason) => html("p", { class: "empty" }, sentence(reason ?? "No data yet."));
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);
export const verdict = (tone, text) => html("span", { class: `verdict ${tone}` }, text);
export const notice = (tone, ...content) => html("p", { class: `notice ${tone}` }, content);
export const small = (...content) => html("small", {}, content);
export const line = (...content) => html("div", { class: "line" }, content);

/** Pairs of name and value. A pair that is false is left out. */
export function facts(pairs) {
  const rows = pairs.filter(Boolean).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
  return html("dl", { class: "facts" }, rows);
}

export function progress(label, text, share, tone = share >= 1 ? "good" : "info") {
  return html(
    "div",
    {},
    html("div", { class: "spread" }, html("span", {}, label), small(text)),
    html("progress", { class: tone, value: Math.min(share, 1).toFixed(3), "aria-label": label }),
  );
}

/** A list of records, each `{ lines, actions }`. */
export function entries(records) {
  const item = ({ lines, actions }) =>
    html("li", { class: "entry" }, html("div", { class: "stack" }, lines), html("div", { class: "buttons" }, actions));
  return html("ul", { class: "entries" }, records.map(item));
}

/** Links that set one query parameter of the address. `options` maps each value to its label. */
export function choices(label, name, options, chosen) {
  const link = ([value, text]) =>
    html("a", { href: hrefWith({ [name]: value }), "aria-current": value === chosen && "true" }, text);
  return html("nav", { class: "choices", "aria-label": label }, Object.entries(options).map(link));
}

/** JSON comes without a name, so it is named after its path: "t1-plan-versions-2.json". Other files bring their own. */
const fileName = (path) => `${decodeURIComponent(path.replace("/turbines/", "")).replaceAll("/", "-")}.json`;

export const download = (text, path, query, label) =>
  html("a", { class: "button", href: apiUrl(path, query), download: fileName(path), "aria-label": label }, text);

export const disclosure = (summary, ...content) => html("details", {}, html("summary", {}, summary), content);
