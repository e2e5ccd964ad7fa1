// The forms of a plan beside its result. A new test and a later edit use the same ones.

import { html } from "../../core/dom.js";
import { words } from "../../core/format.js";
import { fieldRow } from "../../widgets/dialog.js";
import { card, disclosure } from "../../widgets/parts.js";
import { columnsForm } from "./columns.js";
import { isSame, keyOf } from "./draft.js";
import { fieldsOf, planField, redrawable, schemaAt, timeZoneList } from "./fields.js";
import { resultCard } from "./result.js";
import { sectorsForm } from "./sectors.js";

const TURBINE = ["id", "rated_power_kw", "regulation", "cut_in_mps", "cut_out_mps", "rotor_diameter_m", "hub_height_m"];
const CURVE = ["power_curve", "curve_density_kgm3", "weibull_scale_mps", "weibull_shape"];
const AGREEMENT = [
  ["acceptance", "min_ter"],
  ["rules", "min_hours"],
  ["site", "time_zone"],
  ["test", "parties"],
];
/** The keys that have a place above "All other settings". */
const PLACED = [
  ...TURBINE.map((key) => ["turbine", key]),
  ...CURVE.map((key) => ["reference", key]),
  ...AGREEMENT,
  ["site", "invalid_sectors_deg"],
];

function otherSettings(draft) {
  const tables = Object.keys(draft.form.plan_schema.properties).filter((name) => name !== "sources");
  return tables.map((name) => {
    const schema = schemaAt(draft, [name]);
    const without = PLACED.filter(([table]) => table === name).map(([, key]) => key);
    const isPlain = schema.properties && !schema.isOptional;
    const title = draft.form.plan_schema.properties[name].title ?? words(name);
    const fields = redrawable(html("div"), () =>
      isPlain ? fieldsOf(draft, [name], { without }) : planField(draft, [name], title),
    );
    return Object.assign(disclosure(title, fields), { table: name, redraw: fields.redraw });
  });
}

/** Shows the forms until `signal` aborts. `first` is a card that stands above them. */
export function editor(draft, signal, { first, ...actions }) {
  const forms = html("div", { class: "stack wide forms" });
  const result = resultCard(draft, signal, actions);
  let columns;
  let sectors;
  let settings = [];

  function update() {
    for (const part of [columns, sectors, result]) part.update();
  }

  function build() {
    const focused = document.activeElement.dataset.path;
    const opened = [...forms.querySelectorAll("details[open] > summary")].map((summary) => summary.textContent);
    columns = columnsForm(draft);
    sectors = sectorsForm(draft);
    settings = otherSettings(draft);
    const turbine = draft.turbine ? TURBINE.filter((key) => key !== "id") : TURBINE;
    forms.replaceChildren(
      ...(first ? [first] : []),
      card("Columns", { note: "check each against its plot and unit" }, columns),
      card(
        "Turbine and curve",
        {},
        fieldsOf(draft, ["turbine"], { only: turbine }),
        fieldsOf(draft, ["reference"], { only: CURVE }),
      ),
      card("Invalid sectors", {}, sectors),
      card("Agreement", { note: "all optional" }, fieldRow(AGREEMENT.map((path) => planField(draft, path)))),
      card("All other settings", { note: "an empty field has its default" }, settings),
      timeZoneList(),
    );
    for (const summary of forms.querySelectorAll("summary"))
      summary.parentNode.open = opened.includes(summary.textContent);
    [...forms.querySelectorAll("[data-path]")].find((field) => field.dataset.path === focused)?.focus();
    update();
  }

  // A second cup's column sets the number of anemometers, and an extra channel can be given a column.
  function follow({ detail: path }) {
    if (isSame(path, ["site", "anemometers"]) && document.activeElement.dataset.path !== keyOf(path))
      settings.find(({ table }) => table === "site").redraw();
    if (path[0] === "channels") columns.redraw();
  }

  draft.addEventListener("redraft", build, { signal });
  draft.addEventListener("edit", follow, { signal });
  draft.addEventListener("preview", update, { signal });
  draft.addEventListener("confirm", result.update, { signal });
  build();
  return [forms, result];
}
