// Shows the view that the address names.

import { openSegment } from "./actions/segment.js";
import { preloadPlotly } from "./charts/plotly.js";
import { ApiError, get } from "./core/api.js";
import { html } from "./core/dom.js";
import { currentRoute, go, href } from "./core/router.js";
import { showDisconnected, showNoFigures } from "./shell/connection.js";
import { saveFocusAndScroll } from "./shell/focus.js";
import { heading, showNavigation } from "./shell/navigation.js";
import { Page } from "./shell/page.js";
import { chosenRange } from "./shell/range.js";
import { checkSession } from "./shell/session.js";
import { startTheme } from "./shell/theme.js";
import { Turbine } from "./shell/turbine.js";
import { FLEET_VIEWS, TURBINE_VIEWS } from "./shell/views.js";
import { toast } from "./widgets/dialog.js";
import { empty } from "./widgets/parts.js";

const RETRY_MS = 3000;
const main = document.getElementById("main");

let lifetime = new AbortController();
let shown = { address: null, page: null };
let built = null; // the address of the view in `main`, without its query
let turbine = null;
let fleet = null;

async function turbineFor(id, signal) {
  if (turbine?.id === id) return turbine;
  const opened = id && (await Turbine.open(id, signal));
  signal.throwIfAborted();
  turbine?.close();
  turbine = opened;
  turbine?.addEventListener("planchange", show);
  return turbine;
}

async function build(route, signal) {
  if (!fleet) await checkSession();
  const [first] = await Promise.all([
    (fleet?.total && fleet) || get("/turbines", { limit: 1 }, signal),
    turbineFor(route.turbine, signal),
  ]);
  fleet = first;
  if (!route.view) {
    const only = fleet.total === 1 && { turbine: fleet.items[0].id, view: "live" };
    return location.replace(href(only || { view: fleet.total ? "fleet" : "new" }));
  }
  const view = (route.turbine ? TURBINE_VIEWS : FLEET_VIEWS).find(({ name }) => name === route.view);
  if (!view) throw new ApiError("There is no such view.", 404);
  const currentRange = () => view.range && chosenRange(route.query, view.range(turbine));
  const range = currentRange();
  const page = new Page({ turbine, query: route.query, range, signal });
  shown.page = page;
  if (turbine) page.watchStatus(() => currentRange() === range || show()); // the default range changes with the first samples
  showNavigation(route, view, page);
  const restoreFocusAndScroll = saveFocusAndScroll(main);
  if (built !== href({ ...route, query: {} })) scrollTo(0, 0);
  built = href({ ...route, query: {} });
  main.replaceChildren(heading(view, page, fleet.notice), page.problems, page.cards);
  view.show(page);
  showSegment();
  await page.loaded();
  if (!signal.aborted) restoreFocusAndScroll();
  if (route.view === "fleet") preloadPlotly(); // while the reader chooses a turbine
}

async function show() {
  lifetime.abort();
  lifetime = new AbortController();
  const { signal } = lifetime;
  const route = currentRoute();
  shown = { address: viewAddress(route), page: null };
  try {
    await build(route, signal);
  } catch (error) {
    if (signal.aborted) return;
    if (!(error instanceof ApiError)) reportError(error);
    main.style.minHeight = "";
    main.replaceChildren(
      html("h1", {}, "Nothing to show"),
      empty(error.message),
      html("a", { href: "#/fleet" }, "Go to the fleet"),
    );
    if (error.status === 0) showDisconnected();
    else showNoFigures();
    if (error.status === 0 || error.status >= 500) setTimeout(() => signal.aborted || show(), RETRY_MS);
  }
}

// A segment opens over its view, which stays as it is.
const viewAddress = (route) => href({ ...route, query: { ...route.query, segment: null } });
let segmentDialog = null;

function showSegment() {
  const { segment } = currentRoute().query;
  if (shown.page) main.dataset.address = location.hash;
  segmentDialog?.close();
  segmentDialog = null;
  if (!segment || !shown.page?.turbine) return;
  const dialog = openSegment(shown.page, segment);
  dialog.addEventListener("close", () => segmentDialog === dialog && go({ segment: null }));
  segmentDialog = dialog;
}

addEventListener("hashchange", () => {
  if (viewAddress(currentRoute()) === shown.address) return showSegment();
  segmentDialog = null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  show();
});

// The browser shows nothing of a download until the service has made the file.
addEventListener("click", ({ target }) => {
  if (target.closest?.("a[download]")) toast("The file is being made. For a long test that takes a while.");
});

document.getElementById("skip").addEventListener("click", () => main.focus());
startTheme();
show();
