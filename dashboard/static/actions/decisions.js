// Consenting to a decision, or declining it. The dialog shows the effect first, and consent is to exactly that.

import { changedCurves } from "../charts/changed-curves.js";
import { get, post } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { href } from "../core/router.js";
import { session } from "../shell/session.js";
import { beforeAfterTable } from "../widgets/before-after.js";
import { field, fieldRow, formDialog, selectField } from "../widgets/dialog.js";
import { download, empty, line, notice, slot, small } from "../widgets/parts.js";
import { authorField } from "./author.js";

export const listed = (names) => names.join(" and ");

/** The party among these for which the user's token speaks, if any. */
export const ownParty = (parties) =>
  parties.find((party) => party.trim().toLowerCase() === session.name?.trim().toLowerCase());

/** Without a named token, the user says for which party they act. */
export const mayAgree = ({ awaiting }) => !session.name || !awaiting.length || Boolean(ownParty(awaiting));

export const consents = ({ agreed_by, awaiting }) =>
  [
    agreed_by.length > 0 && `agreed by ${listed(agreed_by)}`,
    awaiting.length > 0 && `waits for ${listed(awaiting)}`,
  ].filter(Boolean);

export const remarks = (zone, found) =>
  found.map(({ time, author, reason }) =>
    html("p", {}, small(`${zone.minute(time)} `), author && `${author}: `, reason),
  );

function consequences({ state, effect }) {
  if (state !== "open") return notice("info", "This has been decided meanwhile.");
  if (effect) return beforeAfterTable(effect, "Now", "Once it holds");
  return empty("No figure is given for it.");
}

/** What is being agreed, in full. */
function source({ path }, { kind, id }) {
  if (kind === "plan") return line(download("The whole plan, as JSON", `${path}/plan/versions/${id}`));
  return kind === "import" && line(download("Its rows, as CSV", `${path}/imports/${id}/proposed.csv`));
}

function partyField(parties) {
  return (
    !session.name &&
    parties.length > 0 &&
    selectField("For the party", "party", Object.fromEntries(parties.map((party) => [party, party])))
  );
}

function outcome({ state, awaiting }, declined) {
  if (declined) return "It is declined.";
  return state === "holds" ? "Done. It holds now." : `Recorded. It waits for ${listed(awaiting)}.`;
}

/** `label` is the button's word. "Decline" turns the decision down, and any other consents to it. */
export function decide(page, { kind, id }, label, caution) {
  const path = `${page.turbine.path}/decisions/${kind}/${encodeURIComponent(id)}`;
  const declines = label === "Decline";
  const body = slot();
  const who = slot("stack");
  let decision = null;

  async function load() {
    body.ariaBusy = "true";
    try {
      decision = await get(path, {}, dialog.signal);
      body.replaceChildren();
      body.show(
        html("p", {}, html("strong", {}, sentence(decision.title)), " ", small(consents(decision).join(" · "))),
        decision.details.map((text) => html("p", {}, text)),
        source(page.turbine, decision),
        changedCurves(decision.curves, dialog.signal),
        remarks(page.zone, decision.remarks),
        consequences(decision),
      );
      who.show(partyField(declines ? [...decision.awaiting, ...decision.agreed_by] : decision.awaiting));
      dialog.confirm.disabled = false;
    } catch (error) {
      body.show(notice("bad", error.message), button("Try again", load));
    }
    body.ariaBusy = "false";
  }

  const dialog = formDialog({
    title: label,
    content: [
      body,
      caution && small(caution),
      who,
      fieldRow(field("Remark", "reason", { required: false, maxlength: 4000 }), authorField()),
    ],
    submitLabel: label,
    async submit({ reason, ...signer }) {
      const json = { ...signer, reason: reason.trim() || undefined, shown: decision.shown };
      try {
        const answer = await post(`${path}/${declines ? "decline" : "agree"}`, json);
        if (kind === "retirement" && answer.state === "holds") location.hash = href({ view: "fleet" });
        return outcome(answer, declines);
      } catch (error) {
        if (error.status === 409) await load();
        throw error;
      }
    },
  });
  dialog.confirm.disabled = true;
  body.show(empty("Working out its effect…"));
  load();
}

export function decisionButton(page, decision, label, caution) {
  const attributes = { key: `${decision.kind} ${decision.id}`, class: "writes" };
  return button(`${label}…`, () => decide(page, decision, label, caution), attributes);
}
