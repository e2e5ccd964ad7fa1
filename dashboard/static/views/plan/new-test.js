// A new test: from a logger's file or a topic, through the plan's forms, to a saved plan with its data imported.

import { get } from "../../core/api.js";
import { button, html } from "../../core/dom.js";
import { number } from "../../core/format.js";
import { href } from "../../core/router.js";
import { session } from "../../shell/session.js";
import { labelled, openDialog, toast } from "../../widgets/dialog.js";
import { card, empty, notice, slot, small } from "../../widgets/parts.js";
import { column, numberColumn, proseColumn, table } from "../../widgets/table.js";
import { Draft } from "./draft.js";
import { editor } from "./editor.js";

const MOST_TOPICS = 200;
let draft = null;

/** A place to drop files, which is also the button that chooses them. */
function dropZone(label, hint, take) {
  const state = slot();
  async function onchange() {
    const failures = [];
    for (const file of [...input.files]) {
      state.show(small(`Reading ${file.name}…`));
      await take(file).catch((error) => failures.push(notice("bad", error.message)));
    }
    input.value = "";
    state.show(failures);
  }
  function ondrop(event) {
    event.preventDefault();
    input.files = event.dataTransfer.files;
    onchange();
  }
  const input = html("input", { type: "file", multiple: true, onchange });
  const ondragover = (event) => event.preventDefault();
  state.role = "alert";
  return html(
    "div",
    { class: "stack" },
    html("div", { class: "drop", ondragover, ondrop }, labelled(label, input, hint)),
    state,
  );
}

function topicsCard(page, begin) {
  const [list, problem] = [slot(), slot()];
  problem.role = "alert";
  const use = (topic) => begin(topic).catch((error) => problem.show(notice("bad", error.message)));
  const columns = [
    column("Action", ({ topic }) => button("Use", () => use(topic), { key: topic, "aria-label": `Use ${topic}` })),
    proseColumn("Topic", ({ topic, has_plan }) => [topic, has_plan && small(" has a plan")]),
    numberColumn("Messages", "messages"),
    proseColumn("Last heard (UTC)", (each) => page.zone.minute(each.last_heard)),
  ];
  page.keepCurrent(async () => {
    const { items, total } = await get("/topics", { limit: MOST_TOPICS }, page.signal);
    list.show(
      total ? table("Topics", columns, items) : empty("No topic is heard yet. Point the logger at this service."),
      total > items.length && small(`And ${number(total - items.length)} more.`),
    );
  });
  const typed = html("input", { required: true, placeholder: "site/t1/#" });
  function onsubmit(event) {
    event.preventDefault();
    use(typed.value.trim());
  }
  const several = html(
    "form",
    { class: "field-line", onsubmit },
    labelled("Or several topics, with + or #", typed),
    html("button", {}, "Use them"),
  );
  return card("From a topic", { size: "half", note: "its messages are kept meanwhile" }, list, several, problem);
}

async function save(author) {
  const { turbine, file, not_imported } = await draft.save(author);
  draft = null;
  const failures = not_imported.map((text) => notice("bad", `${text} Upload it in the Data view.`));
  toast(`The plan is saved as ${file}.`);
  if (failures.length) {
    const report = () =>
      openDialog("The plan is saved, but not all its data", html("div", { class: "stack" }, failures));
    addEventListener("hashchange", report, { once: true });
  }
  location.hash = href({ turbine, view: "performance" });
}

export default function newTestView(page) {
  if (session.role === "viewer") {
    page.keepCurrent(() => get("/session", {}, page.signal)); // or the page would count as stale
    return page.add(empty("Only an operator can set up a test."));
  }
  let lifetime = new AbortController();
  const topics = topicsCard(page, async (topic) => {
    draft = await Draft.begin({ topic });
    show();
  });
  const contents = slot();
  const files = dropZone(
    "Drop a logger's file here, or choose it",
    "Add the reference curve, and a Task 43 mast description or certificates if you have them.",
    async (file) => {
      const taking = draft ?? (await Draft.begin({}));
      await taking.send(file).catch((error) => {
        if (taking !== draft) taking.discard();
        throw error;
      });
      if (draft) return;
      draft = taking;
      show();
    },
  );

  function showContents() {
    const origins = [draft.topic, ...draft.state.data_files.map(({ name }) => name)].filter(Boolean);
    contents.show(
      origins.length
        ? html("p", {}, "Readings from ", html("strong", {}, origins.join(", ")))
        : notice("info", "There are no readings yet. Add the logger's file."),
    );
  }

  function discard() {
    draft?.discard();
    draft = null;
    show();
  }

  function show() {
    lifetime.abort();
    lifetime = new AbortController();
    if (!draft) return page.cards.replaceChildren(card("From a file", { size: "half" }, files), topics);
    const first = card("Data", {}, contents, files);
    const signal = AbortSignal.any([lifetime.signal, page.signal]);
    draft.addEventListener("redraft", showContents, { signal });
    showContents();
    page.cards.replaceChildren(...editor(draft, signal, { first, save, discard }));
  }

  page.load(async () => {
    draft ??= await Draft.resume();
    show();
    draft?.refresh();
  });
}
