// Form fields made from the plan's JSON Schema. The service checks their values, by the same model.

import { button, html } from "../../core/dom.js";
import { sentence, words } from "../../core/format.js";
import { fieldRow, labelled } from "../../widgets/dialog.js";
import { notice, slot, small } from "../../widgets/parts.js";
import { keyOf } from "./draft.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const CHOICES = new Map([
  [true, "Yes"],
  [false, "No"],
  ["dmy", "Day, month, year"],
  ["mdy", "Month, day, year"],
  ["ymd", "Year, month, day"],
  [".", "Point"],
  [",", "Comma"],
  ["ptc42", "PTC 42"],
  ["iec", "IEC"],
  ["astm", "ASTM"],
  ["rews", "Rotor-equivalent"],
]);
const LOCAL_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:00)?)?$/;

/** The schema with its `$ref` followed, and with `isOptional` in place of an alternative of null. */
function resolved(draft, { $ref, anyOf, ...own }) {
  if ($ref) return { ...draft.form.plan_schema.$defs[$ref.split("/").at(-1)], description: undefined, ...own };
  if (!anyOf) return own;
  return { ...resolved(draft, anyOf[0]), ...own, isOptional: anyOf.some(({ type }) => type === "null") };
}

export function schemaAt(draft, path) {
  const step = (node, part) =>
    resolved(draft, node.properties?.[part] ?? node.prefixItems?.[part] ?? node.items ?? node.additionalProperties);
  return path.reduce(step, draft.form.plan_schema);
}

/** Text that is no number is sent as it is, so that the service can say what is wrong with it. */
export function numberOrText(typed) {
  const text = typed.trim().replace("−", "-");
  if (!text) return undefined;
  return NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : text;
}

function select(schema, value, change) {
  const values = schema.enum ?? [true, false];
  const text = (each) => CHOICES.get(each) ?? words(String(each));
  const chosen = value ?? schema.default;
  return html(
    "select",
    { onchange: ({ target }) => change(values.find((each) => String(each) === target.value)) },
    (schema.default == null || !values.includes(chosen)) && html("option", { value: "" }, "Not stated"),
    values.map((each) => html("option", { value: String(each), selected: each === chosen }, text(each))),
  );
}

function control(draft, path, schema) {
  const [value, change] = [draft.get(path), (fresh) => draft.set(path, fresh)];
  if (schema.enum || schema.type === "boolean") return select(schema, value, change);
  const isNumber = schema.type === "number" || schema.type === "integer";
  const isLocalTime = schema.format === "date-time" && (value == null || LOCAL_TIME.test(value));
  return html("input", {
    type: isLocalTime ? "datetime-local" : "text",
    inputmode: isNumber && (schema.minimum ?? schema.exclusiveMinimum) >= 0 && "decimal",
    list: path.at(-1) === "time_zone" && "time-zones",
    value: isLocalTime && value?.length === 10 ? `${value}T00:00` : value,
    placeholder: isNumber && schema.default != null ? Number(schema.default.toPrecision(6)) : schema.default,
    autocomplete: "off",
    oninput: ({ target }) => change(isNumber ? numberOrText(target.value) : target.value.trim() || undefined),
  });
}

export const timeZoneList = () =>
  html(
    "datalist",
    { id: "time-zones" },
    ["UTC", "UTC+01:00", ...Intl.supportedValuesOf("timeZone")].map((value) => html("option", { value })),
  );

/** A part of a form that is built again by its `redraw`, as when it gains a row. */
export function redrawable(node, content) {
  const redraw = () => node.replaceChildren(...[content(redraw)].flat(Infinity).filter(Boolean));
  redraw();
  return Object.assign(node, { redraw });
}

const group = (title, content) =>
  redrawable(html("fieldset", { class: "stack" }), (redraw) => [html("legend", {}, title), content(redraw)]);

/** A button that changes the rows of a group. The keyboard's focus stays in the group. */
export function rowButton(label, name, change, redraw) {
  function onclick({ target }) {
    const within = target.closest("fieldset, .card");
    change();
    redraw();
    within.querySelector(":scope > .buttons > button, [data-adds]")?.focus();
  }
  return button(label, onclick, { class: label === "Remove" && "quiet", "aria-label": `${label} ${name}` });
}

function listField(draft, path, schema, title) {
  const blank = { object: {}, array: [] }[schemaAt(draft, [...path, 0]).type] ?? null;
  return group(title, (redraw) => {
    const items = draft.get(path) ?? [];
    const set = (fresh) => draft.set(path, fresh.length ? fresh : undefined);
    const row = (_, index) =>
      html(
        "div",
        { class: "field-line" },
        planField(draft, [...path, index], `${title} ${index + 1}`),
        rowButton("Remove", `${title} ${index + 1}`, () => set(draft.get(path).toSpliced(index, 1)), redraw),
      );
    const add = rowButton("Add", `to ${title}`, () => set([...(draft.get(path) ?? []), blank]), redraw);
    return [schema.description && small(schema.description), items.map(row), html("div", { class: "buttons" }, add)];
  });
}

/** Values under names of the user's own, such as a height for each channel. */
function namedField(draft, path, title) {
  return group(title, (redraw) => {
    const name = html("input", { "aria-label": `Name to add to ${title}`, placeholder: "Name" });
    const row = (each) =>
      html(
        "div",
        { class: "field-line" },
        planField(draft, [...path, each], each),
        rowButton("Remove", each, () => draft.set([...path, each], undefined), redraw),
      );
    const blank = schemaAt(draft, [...path, ""]).type === "array" ? [] : "";
    const add = () => name.value.trim() && draft.set(path, { [name.value.trim()]: blank, ...draft.get(path) });
    return [
      Object.keys(draft.get(path) ?? {}).map(row),
      html("div", { class: "buttons" }, name, rowButton("Add", `to ${title}`, add, redraw)),
    ];
  });
}

/** A table, or a fixed number of values, that the plan has or lacks as a whole. */
function optionalField(draft, path, schema, title) {
  return group(title, (redraw) => {
    const isUsed = draft.get(path) != null;
    const change = () => draft.set(path, isUsed ? undefined : schema.prefixItems ? [] : {});
    return [
      isUsed && fieldsOf(draft, path),
      html("div", { class: "buttons" }, rowButton(isUsed ? "Remove" : "Add", title, change, redraw)),
    ];
  });
}

function fileField(draft, path, title) {
  const problem = slot();
  async function onchange({ target }) {
    problem.show(small("Reading the file…"));
    await draft.send(target.files[0], path).catch((error) => problem.show(notice("bad", error.message)));
    target.value = "";
  }
  return redrawable(html("div", { class: "stack" }), (redraw) => {
    const value = draft.get(path);
    const name = html("strong", {}, typeof value === "string" ? value : "Written in the plan");
    const remove = rowButton("Remove", title, () => draft.set(path, undefined), redraw);
    const input = html("input", { type: "file", "data-path": keyOf(path), onchange });
    const field = labelled(title, input);
    if (value != null) input.before(name);
    return [field, value != null && html("div", { class: "buttons" }, remove), problem];
  });
}

/** The field of one key, or the fields of all that lies under it. */
export function planField(draft, path, label) {
  const schema = schemaAt(draft, path);
  const title = label ?? schema.title;
  if (draft.form.file_keys.includes(path.join("."))) return fileField(draft, path, title);
  if (schema.properties || schema.prefixItems)
    return schema.isOptional ? optionalField(draft, path, schema, title) : group(title, () => fieldsOf(draft, path));
  if (schema.type === "array") return listField(draft, path, schema, title);
  if (schema.type === "object") return namedField(draft, path, title);
  const input = control(draft, path, schema);
  input.dataset.path = keyOf(path);
  const remark = draft.remark(path);
  // What follows a guess's reason is advice on the plan's text. The model's description takes its place.
  const guess = remark?.is_guess && `Guessed: ${remark.text.split(";")[0]}. ${schema.description ?? ""}`;
  const node = labelled(title, input, guess || (remark ? sentence(remark.text) : schema.description));
  input.addEventListener("input", () => remark && node.lastChild.replaceChildren(schema.description ?? ""));
  return node;
}

/** The fields of a table: those in `only`, or else all that are not in `without`. */
export function fieldsOf(draft, path, { only, without = [] } = {}) {
  const { properties, prefixItems } = schemaAt(draft, path);
  if (prefixItems) return fieldRow(prefixItems.map((_, at) => planField(draft, [...path, at], `Value ${at + 1}`)));
  const names = only ?? Object.keys(properties).filter((name) => !without.includes(name));
  return fieldRow(names.map((name) => planField(draft, [...path, name])));
}
