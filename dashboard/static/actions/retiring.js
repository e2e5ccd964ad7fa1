// Retire a turbine whose plan is missing.

import { request, turbinePath } from "../core/api.js";
import { button, html } from "../core/dom.js";
import { href } from "../core/router.js";
import { formDialog } from "../widgets/dialog.js";
import { listed } from "./decisions.js";

function retire(turbine) {
  formDialog({
    title: `Retire ${turbine}`,
    content: html(
      "p",
      {},
      "It leaves the list of turbines, its alerts are resolved, and its messages no longer count. ",
      "Its data stay in the database, and return if its plan does.",
    ),
    submitLabel: "Retire",
    async submit() {
      const waiting = await request("POST", `${turbinePath(turbine)}/retire`);
      if (waiting) return `The plan is agreed, so this waits for ${listed(waiting.awaiting)} in the Logbook.`;
      location.hash = href({ view: "fleet" });
      return `${turbine} is retired.`;
    },
  });
}

export const retireButton = (turbine) => button("Retire…", () => retire(turbine), { key: turbine, class: "writes" });
