// A plan as its forms have it, with the service's preview of it. It outlives its view and a reload of the page.
//
// Events: "edit" when a value changes, "redraft" when the forms must be built again, "confirm" and "preview".

import { get, request } from "../../core/api.js";

const TYPING_PAUSE_MS = 300;
const storageKey = (turbine) => `draft of ${turbine ?? "a new test"}`;
/** By storage key: the drafts that this page has kept, which a rebuilt view takes up again. */
const inUse = new Map();

/** A path, which is a list of keys like ["site", "time_zone"], as one text. */
export const keyOf = (path) => JSON.stringify(path);
export const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);
const valueAt = (tables, path) =>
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

async function loadForm() {
  const [form, rules] = await Promise.all([get("/plan-form"), get("/rules")]);
  return { ...form, reasons: new Map(rules.items.map(({ reason, label }) => [reason, label])) };
}

export class Draft extends EventTarget {
  /** The keys of the guesses that the user has checked. */
  confirmed = new Set();
  /** The service's answer for the tables as they are now; null while it is awaited. */
  preview = null;
  /** The last outcome, which the plots keep while a field is half typed. */
  outcome = null;
  /** It has been saved or discarded. */
  hasEnded = false;
  /** What the user has set in a new test, to be set again whenever a further file is drafted from. */
  #edits = [];
  #revision = 0;
  #timer;
  #isRequesting = false;
  #uploads = 0;

  /** `asked` names a turbine or a topic, or neither. */
  static async begin(asked) {
    const [form, state] = await Promise.all([loadForm(), request("POST", "/drafts", { json: asked })]);
    const draft = Object.assign(new Draft(), { form, ...asked });
    draft.#adopt(state);
    return draft;
  }

  /** The unsaved draft that this tab has of a turbine's plan, or of a new test; null if it has none. */
  static async resume(turbine) {
    const kept = JSON.parse(sessionStorage.getItem(storageKey(turbine)));
    if (!kept) return null;
    if (inUse.has(storageKey(turbine))) return inUse.get(storageKey(turbine));
    const { edits, confirmed, ...rest } = kept;
    const draft = Object.assign(new Draft(), rest, { form: await loadForm(), confirmed: new Set(confirmed) });
    draft.#edits = edits;
    return draft;
  }

  get isEdited() {
    return !isSame(this.tables, this.state.tables);
  }

  get #route() {
    return `/drafts/${this.state.id}`;
  }

  get(path) {
    return valueAt(this.tables, path);
  }

  /** `undefined` removes the key, which leaves it at its default. */
  set(path, value) {
    const edit = value === undefined ? [path] : [path, structuredClone(value)]; // JSON has no undefined
    this.#edits = [...this.#edits.filter(([other]) => !isSame(other, path)), edit];
    assign(this.tables, path, value);
    this.dispatchEvent(new CustomEvent("edit", { detail: path }));
    this.refresh();
  }

  confirm(name, isConfirmed) {
    this.confirmed[isConfirmed ? "add" : "delete"](name);
    this.#remember();
    this.dispatchEvent(new Event("confirm"));
  }

  /** What the draft, or the plan's file, says of a value that is still as it was. */
  remark(path) {
    if (!isSame(this.get(path), valueAt(this.state.tables, path))) return undefined;
    return this.state.remarks.find(({ key }) => isSame(key, path));
  }

  /** With `key`, the file becomes that key's value. Without, the plan is drafted again with it. */
  async send(file, key) {
    const query = { name: file.name, key: key?.join(".") };
    this.#uploads++;
    this.refresh(); // no result stands, and nothing can be saved, while a file is on its way
    const state = await request("POST", `${this.#route}/files`, { query, body: file }).finally(() => {
      this.#uploads--;
      this.refresh();
    });
    if (key) this.set(key, state.value);
    if (this.turbine) this.dispatchEvent(new Event("redraft"));
    else this.#adopt(state);
  }

  /** Drop the preview, and ask for a new one once typing pauses. */
  refresh() {
    this.#revision++;
    this.preview = null;
    this.#remember();
    this.dispatchEvent(new Event("preview"));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#requestPreview(), TYPING_PAUSE_MS);
  }

  async save(author) {
    const saved = await this.#post("save", { author });
    this.#end();
    return saved;
  }

  discard() {
    this.#end();
    request("DELETE", this.#route).catch(() => {}); // the service drops unused drafts anyway
  }

  #post(step, more) {
    return request("POST", `${this.#route}/${step}`, {
      json: { tables: this.tables, base: this.state.tables, ...more },
    });
  }

  #remember() {
    const { turbine, topic, state, tables } = this;
    const kept = { turbine, topic, state, tables, edits: this.#edits, confirmed: [...this.confirmed] };
    inUse.set(storageKey(turbine), this);
    if (this.hasEnded || (turbine && !this.isEdited)) sessionStorage.removeItem(storageKey(turbine));
    else sessionStorage.setItem(storageKey(turbine), JSON.stringify(kept));
  }

  #end() {
    clearTimeout(this.#timer);
    sessionStorage.removeItem(storageKey(this.turbine));
    this.hasEnded = true;
  }

  /** Start from the tables that the service has drafted, and set the user's values again. */
  #adopt(state) {
    if (!isSame(state.tables.sources, this.state?.tables.sources)) this.confirmed.clear(); // new guesses
    Object.assign(this, { state, tables: structuredClone(state.tables) });
    for (const [path, value] of this.#edits) assign(this.tables, path, value);
    this.dispatchEvent(new Event("redraft"));
    if (Object.keys(this.tables).length) this.refresh();
  }

  /** The forms show what the result was calculated from, also after a hand edit, or a reload during an upload. */
  #follow({ state, tables }) {
    const differs = (name) => !isSame(state[name], this.state[name]);
    if (!differs("tables") && !differs("data_files")) return;
    if (!this.turbine) return this.#adopt(state);
    Object.assign(this, { state, tables });
    this.#remember();
    this.dispatchEvent(new Event("redraft"));
  }

  // One at a time, since each is a whole calculation. An answer for older values or files is never shown.
  async #requestPreview() {
    if (this.#isRequesting || this.#uploads || this.hasEnded) return;
    this.#isRequesting = true;
    const revision = this.#revision;
    const answer = await this.#post("preview").catch((error) => ({
      mistake: { key: [], message: error.message },
      canRetry: error.status !== 404,
    }));
    this.#isRequesting = false;
    if (revision !== this.#revision || this.hasEnded) return this.#requestPreview();
    this.preview = answer;
    this.outcome = answer.outcome ?? this.outcome;
    if (answer.state) this.#follow(answer);
    this.dispatchEvent(new Event("preview"));
  }
}
