// Issued results: figures that were frozen for the parties, and whether the test has moved since.

import { authorField } from "../../actions/author.js";
import { getAll, post } from "../../core/api.js";
import { button, html } from "../../core/dom.js";
import { number, quantity } from "../../core/format.js";
import { field, formDialog } from "../../widgets/dialog.js";
import { card, download, empty, entries, facts, line, small } from "../../widgets/parts.js";

function issue({ turbine }) {
  const { ter, availability } = turbine.status;
  formDialog({
    title: "Issue a result",
    content: [
      facts([
        ["Test Energy Ratio", number(ter?.value, 4)],
        ["Valid hours", number(ter?.hours, 1)],
        ["Availability", quantity(availability?.percent, "%", 2)],
      ]),
      small(
        "The results, the report, the plan, the logbook and the readings are frozen together. It cannot be undone.",
      ),
      field("Note", "note", { required: false, placeholder: "Interim result" }),
      authorField(),
    ],
    submitLabel: "Issue",
    async submit({ author, note }) {
      const issued = await post(`${turbine.path}/issued`, { author, note: note.trim() || undefined });
      return `Result ${issued.number} is issued.`;
    },
  });
}

function record(page, issued) {
  const path = `${page.turbine.path}/issued/${issued.number}`;
  return {
    lines: [
      line(
        html("strong", {}, `Result ${issued.number}`),
        issued.ter != null && html("span", {}, `TER ${number(issued.ter, 4)}`),
      ),
      small(`${page.zone.minute(issued.issued)} · by ${issued.author}`),
      issued.note && html("p", {}, issued.note),
      small("SHA-256 ", html("code", {}, issued.sha256)),
    ],
    actions: [download("Report", `${path}/report`), download("Bundle", `${path}/bundle`)],
  };
}

export function issuedCard(page) {
  const node = card("Issued results", {
    size: "half",
    actions: button("Issue a result…", () => issue(page), { class: "writes primary" }),
  });
  page.keep(async () => {
    const all = await getAll(`${page.turbine.path}/issued`, {}, page.signal);
    all.sort((a, b) => b.number - a.number);
    node.show(
      all.length
        ? entries(all.map((issued) => record(page, issued)))
        : empty("None has been issued. Until one is, every figure is provisional."),
    );
  });
  return node;
}
