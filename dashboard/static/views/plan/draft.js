// A plan as its forms have it, with the service's preview of it. It outlives its view, so nothing typed is lost.
//
// Events: "edit" when a value changes, "redraft" when the forms must be built again, and "preview".

import { get, request } from "../../core/api.js";

const PAUSE_MS = 300;

export const keyOf = (path) => JSON.stringify(path);
export const valueAt = (tables, path) =>
  path.reduce((node, part) => (node != null && Object.hasOwn(node, part) ? node[part] : undefined), tables);

function assign(tables, path, value) {
  const parent = path.slice(0, -1).reduce((node, part, depth) => {
    if (typeof node[part] !== "object" || !Object.hasOwn(node, part))
      node[part] = typeof path[depth + 1] === "number" ? [] : {};
    return node[part];
  }, tables);
  if (value === undefined && !Array.isArray(parent)) delete parent[path.at(-1)];
  else parent[path.at(-1)] = structuredClone(value ?? null);
}

export class Draft extends EventTarget {
  /** The user's data files, which are imported once the test is saved. */
  files = [];
  /** The keys of the guesses that the user has checked. */
  confirmed = new Set();
  /** The service's answer for the tables as they are now; null while it is awaited. */
  preview = null;
  /** The last outcome, which the plots keep while a field is half typed. */
  outcome = null;
  #edits = [];
  #timer;
  #isAsking = false;

  /** `asked` names a turbine or a topic, or neither. */
  static async begin(asked) {
    const [form, state] = await Promise.all([get("/plan-form"), request("POST", "/drafts", { json: asked })]);
    const draft = Object.assign(new Draft(), { form, ...asked });
    draft.#adopt(state);
    return draft;
  }

  get isEdited() {
    return this.#edits.length > 0;
  }

  get path() {
    return `/drafts/${this.state.id}`;
  }

  get(path) {
    return valueAt(this.tables, path);
  }

  /** `undefined` removes the key, which leaves it at its default. */
  set(path, value) {
    this.#edits = [...this.#edits.filter(([other]) => keyOf(other) !== keyOf(path)), [path, structuredClone(value)]];
    assign(this.tables, path, value);
    this.dispatchEvent(new CustomEvent("edit", { detail: path }));
    this.refresh();
  }

  /** What the draft, or the plan's file, says of a value that is still as it was. */
  remark(path) {
    if (keyOf(this.get(path)) !== keyOf(valueAt(this.state.tables, path))) return undefined;
    return this.state.remarks.find(({ key }) => keyOf(key) === keyOf(path));
  }

  /** With `key`, the file becomes that key's value. Without, the plan is drafted again with it. */
  async send(file, key) {
    const query = { name: file.name, key: key?.join(".") };
    const state = await request("POST", `${this.path}/files`, { query, body: file });
    if (state.data_files.length > this.files.length) this.files.push(file);
    if (key) this.set(key, state.value);
    if (keyOf(state.tables.sources) !== keyOf(this.state.tables.sources)) this.confirmed.clear(); // new guesses
    this.#adopt(state);
  }

  refresh() {
    this.preview = null;
    this.dispatchEvent(new Event("preview"));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#ask(), PAUSE_MS);
  }

  /** Each data file that has a source, with that source's name. */
  get imports() {
    return this.state.data_files
      .map(({ source }, index) => ({ file: this.files[index], source: this.get(["sources", source, "name"]) }))
      .filter(({ source }) => source);
  }

  async save() {
    return request("POST", `${this.path}/save`, { json: { tables: this.tables } });
  }

  discard() {
    clearTimeout(this.#timer);
    request("DELETE", this.path).catch(() => {}); // the service drops unused drafts anyway
  }

  #adopt(state) {
    Object.assign(this, { state, tables: structuredClone(state.tables) });
    for (const [path, value] of this.#edits) assign(this.tables, path, value);
    this.dispatchEvent(new Event("redraft"));
    if (Object.keys(this.tables).length) this.refresh();
  }

  // One at a time, since each is a whole calculation. An answer for older values is never shown.
  async #ask() {
    if (this.#isAsking) return;
    this.#isAsking = true;
    const tables = structuredClone(this.tables);
    const answer = await request("POST", `${this.path}/preview`, { json: { tables } }).catch((error) => ({
      mistake: { key: [], message: error.message },
      failed: true,
    }));
    this.#isAsking = false;
    if (keyOf(tables) !== keyOf(this.tables)) return this.#ask();
    this.preview = answer;
    this.outcome = answer.outcome ?? this.outcome;
    this.dispatchEvent(new Event("preview"));
  }
}
