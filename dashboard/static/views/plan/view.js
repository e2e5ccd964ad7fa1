// Changing a turbine's plan, with the effect of the change shown before it is saved.

import { href } from "../../core/router.js";
import { session } from "../../shell/session.js";
import { toast } from "../../widgets/dialog.js";
import { empty, notice } from "../../widgets/parts.js";
import { Draft } from "./draft.js";
import { editor } from "./editor.js";

export default function planView(page) {
  const { id } = page.turbine;
  let draft;
  let lifetime = new AbortController();

  async function save(author) {
    const { file, state } = await draft.save(author);
    toast(state === "proposed" ? `${file} is saved. The change waits for consent.` : `${file} is saved.`);
    location.hash = href({ turbine: id, view: state === "proposed" ? "logbook" : "record" });
  }

  function discard() {
    draft.discard();
    return show();
  }

  async function show() {
    lifetime.abort();
    lifetime = new AbortController();
    const signal = AbortSignal.any([lifetime.signal, page.signal]);
    try {
      draft = (await Draft.resume(id)) ?? (await Draft.begin({ turbine: id }));
      if (signal.aborted) return;
      draft.refresh();
      page.cards.replaceChildren(...editor(draft, signal, { save, discard }));
    } catch (error) {
      const cause = error.status === undefined ? page.turbine.status.plan.problem : error.message;
      if (!cause) throw error; // otherwise the file holds values that no field can show
      page.cards.replaceChildren(notice("bad", `The plan cannot be edited here. ${cause}`));
    }
  }

  if (session.role === "viewer")
    return page.add(empty("Only an operator can change the plan. Record has its versions."));
  page.add(empty("Loading…"));
  page.signal.addEventListener("abort", () => draft && !draft.isEdited && !draft.hasEnded && draft.discard());
  page.load(show);
}
