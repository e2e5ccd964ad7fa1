// Dialogs and their forms. They stand outside the view, so a refresh never disturbs what is being typed.

import { button, html } from "../core/dom.js";
import { notice, slot, small } from "./parts.js";

const TOAST_MS = 6000;
let toastTimer;
let fieldCount = 0;

export function toast(message) {
  const node = document.getElementById("toast");
  node.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), TOAST_MS);
}

/** Opens a modal dialog. Its `signal` aborts when it closes. */
export function openDialog(title, content, { large = false } = {}) {
  const lifetime = new AbortController();
  const close = button("Close", () => dialog.close(), { class: "quiet" });
  const header = html("header", {}, html("h2", {}, title), close);
  const dialog = html("dialog", { class: large && "large", "aria-label": title }, header, content);
  dialog.addEventListener("close", () => {
    lifetime.abort();
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  dialog.querySelector("input, select, textarea")?.focus();
  return Object.assign(dialog, { signal: lifetime.signal });
}

export function labelled(label, control, hint) {
  control.id = `field-${++fieldCount}`;
  return html("div", { class: "field" }, html("label", { for: control.id }, label), control, hint && small(hint));
}

export function field(label, name, { hint, ...attributes } = {}) {
  return labelled(label, html("input", { name, required: true, ...attributes }), hint);
}

/** `options` maps each value to its label. */
export function selectField(label, name, options, chosen) {
  const option = ([value, text]) => html("option", { value, selected: value === chosen }, text);
  return labelled(label, html("select", { name }, Object.entries(options).map(option)));
}

export const fieldRow = (...fields) => html("div", { class: "fields" }, fields);
export const formValues = (form) => Object.fromEntries(new FormData(form));

/** The service names a field by its key, like "author: …". The user knows it by its label. */
function withLabels(message, form) {
  const label = (key) => form.elements.namedItem(key)?.labels?.[0]?.textContent ?? key;
  return message.replace(/(?<=^|; )\w+(?=: )/g, label);
}

/** `submit(values)` may return a confirmation. If it throws, the form shows why and keeps what was typed. */
export function formDialog({ title, content, submitLabel, submit, otherButtons, large }) {
  const problem = slot();
  problem.role = "alert";
  const confirm = html("button", { class: "primary" }, submitLabel);
  const buttons = html("div", { class: "buttons" }, otherButtons, confirm);
  const form = html("form", { class: "stack", onsubmit }, content, problem, buttons);
  const dialog = openDialog(title, form, { large });

  async function onsubmit(event) {
    event.preventDefault();
    confirm.disabled = true;
    problem.show();
    try {
      const confirmation = await submit(formValues(form));
      dialog.close();
      if (confirmation) toast(confirmation);
    } catch (error) {
      problem.show(notice("bad", withLabels(error.message, form)));
    } finally {
      confirm.disabled = false;
    }
  }
  return Object.assign(dialog, { form, confirm });
}
