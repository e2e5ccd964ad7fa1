// What a draft gives, or why it cannot be saved, and the button that saves it.

import { authorField } from "../../actions/author.js";
import { Chart } from "../../charts/chart.js";
import { axis, lineTrace, pointTrace } from "../../charts/style.js";
import { button, html } from "../../core/dom.js";
import { number, sentence, words } from "../../core/format.js";
import { iso, now } from "../../core/time.js";
import { beforeAfterTable } from "../../widgets/before-after.js";
import { card, disclosure, emptyFigure, figure, notice, slot, small } from "../../widgets/parts.js";
import { markOf } from "../../widgets/segment-state.js";
import { unconfirmed } from "./columns.js";
import { isSame } from "./draft.js";

/** The field that a mistake is about, or else the first one of its table. */
function fieldAt(key) {
  const fields = [...document.querySelectorAll("[data-path]")];
  for (let length = key.length; length > 0; length--) {
    const isUnder = (field) => isSame(JSON.parse(field.dataset.path).slice(0, length), key.slice(0, length));
    const found = fields.find(isUnder);
    if (found) return found;
  }
  return null;
}

/** Mark the field that is wrong, and return a button that leads to it. */
function markField(mistake) {
  for (const field of document.querySelectorAll("[aria-invalid]")) field.removeAttribute("aria-invalid");
  for (const message of document.querySelectorAll(".mistake")) message.remove();
  const field = mistake && fieldAt(mistake.key);
  if (!field) return null;
  if (JSON.parse(field.dataset.path).length === mistake.key.length) {
    field.ariaInvalid = "true";
    field.after(html("small", { class: "mistake" }, sentence(mistake.message)));
  }
  return button("Go to it", () => {
    const target = fieldAt(mistake.key);
    for (let part = target.closest("details"); part; part = part.parentNode.closest("details")) part.open = true;
    target.focus();
  });
}

function headlines({ figures, unavailable, effect, changes, needs_consent_of: parties }, draft) {
  const { ter, aer, valid_hours: hours, verdicts } = figures;
  if (effect) {
    return [
      changes.map((text) => html("p", {}, sentence(text))),
      beforeAfterTable(effect, "In force", "As edited"),
      parties.length > 0 &&
        notice("info", `The plan is agreed, so this change counts only once ${parties.join(" and ")} consent.`),
    ];
  }
  return [
    html(
      "dl",
      { class: "figures" },
      ter == null
        ? emptyFigure("Test Energy Ratio", unavailable.ter)
        : figure("Test Energy Ratio", number(ter, 4), { note: `${number(hours, 1)} valid hours` }),
      aer != null && figure("Annual Energy Ratio", number(aer, 4)),
    ),
    verdicts.Acceptance && html("p", {}, html("strong", {}, "Acceptance: "), words(verdicts.Acceptance)),
    draft.turbine && small("Nothing differs from the version in force."),
  ];
}

function drawCurve(chart, { scatter, reference }, reasons) {
  if (!scatter.groups.length) return chart.explain("No segment has both wind speed and power yet.");
  const points = ({ name, count, wind_speed_mps, power_kw }) => {
    const { tint, symbol } = markOf(name);
    const look = { symbol, size: 4, opacity: 0.6, zorder: Number(name === "valid"), hoverinfo: "skip" };
    return pointTrace(`${reasons.get(name) ?? words(name)} (${number(count)})`, wind_speed_mps, power_kw, tint, look);
  };
  return chart.draw(() => ({
    traces: [
      ...scatter.groups.map(points),
      reference.power_kw.length > 0 &&
        lineTrace("Reference", reference.wind_speed_mps, reference.power_kw, "text", { zorder: 2 }),
    ],
    layout: {
      showlegend: true,
      legend: { itemsizing: "constant" },
      xaxis: axis("Test wind speed (m/s)", { rangemode: "tozero" }),
      yaxis: axis("Power (kW)"),
    },
  }));
}

/** `save` and `discard` end the draft. `update` shows the newest preview. */
export function resultCard(draft, signal, { save, discard }) {
  const chart = new Chart("Power against test wind speed", signal, { height: 280 });
  const [problem, shown, pending, failure, text] = [slot(), slot(), slot(), slot(), html("pre", { tabindex: 0 })];
  const outcome = html("div", { class: "stack" }, shown, chart.node);
  const saveButton = button(draft.turbine ? "Save the changes" : "Save the test", onSave, { class: "primary" });
  const discardButton = button(draft.turbine ? "Discard the changes" : "Start again", discard);
  const buttons = html("div", { class: "buttons" }, saveButton, discardButton);
  const author = authorField();
  const name = author.querySelector("input");
  const file = disclosure("The plan's text", text);
  const node = card(
    "Result",
    { size: "third", note: "nothing is saved yet" },
    problem,
    outcome,
    pending,
    failure,
    author,
    buttons,
    file,
  );
  let drawn = null;
  let isSaving = false;
  problem.role = failure.role = "alert";
  shown.ariaLive = "polite";

  async function onSave() {
    name.value = name.value.trim();
    if (!name.reportValidity()) return;
    isSaving = true;
    update();
    failure.show(small("Saving…"));
    try {
      await save(name.value);
    } catch (error) {
      isSaving = false;
      failure.show(notice("bad", error.message));
      draft.refresh();
    }
  }

  function update() {
    const { preview } = draft;
    const toConfirm = unconfirmed(draft);
    node.ariaBusy = String(!preview);
    outcome.classList.toggle("outdated", !preview);
    pending.show(toConfirm.length > 0 && small(`Before saving, confirm: ${toConfirm.join("; ")}.`));
    discardButton.disabled = isSaving;
    saveButton.disabled =
      isSaving || !preview?.outcome || toConfirm.length > 0 || Boolean(draft.turbine && !draft.isEdited);
    if (!preview || preview === drawn) return;
    drawn = preview;
    const goTo = markField(preview.mistake);
    const again = preview.canRetry && button("Try again", () => draft.refresh());
    problem.replaceChildren(
      ...(preview.mistake ? [notice("bad", sentence(preview.mistake.message), " ", goTo, again)] : []),
    );
    outcome.hidden = file.hidden = !preview.outcome;
    if (!preview.outcome) return shown.show();
    text.textContent = preview.text;
    shown.show(
      headlines(preview.outcome, draft),
      preview.outcome.notes.map((note) => notice("info", note)),
      (draft.topic || draft.turbine) &&
        html(
          "div",
          { class: "spread" },
          small(`Calculated at ${iso(now()).slice(11, 16)} UTC`),
          button("Calculate again", () => draft.refresh(), { class: "quiet" }),
        ),
    );
    drawCurve(chart, preview.outcome, draft.form.reasons);
  }
  node.classList.add("result");
  return Object.assign(node, { update });
}
