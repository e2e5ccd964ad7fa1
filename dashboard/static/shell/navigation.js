// The breadcrumb, the tabs and a view's heading.

import { fill, html } from "../core/dom.js";
import { incidentsOf } from "../core/incidents.js";
import { href } from "../core/router.js";
import { badge, small } from "../widgets/parts.js";
import { rangePicker } from "./range.js";
import { FLEET_VIEWS, TURBINE_VIEWS } from "./views.js";

const tabs = document.getElementById("tabs");

export function showNavigation(route, current, page) {
  const { turbine } = page;
  const { range, from, to } = route.query; // a range that was chosen goes along to the next view
  const tab = (view, openAlerts) =>
    html(
      "a",
      {
        href: href({ ...route, view: view.name, query: { range, from, to } }),
        class: view.writes && view !== current && "writes",
        "aria-current": view === current && "page",
      },
      view.title,
      view.name === "alerts" && openAlerts > 0 && html("span", { class: "count" }, String(openAlerts)),
    );

  const hasTab = (view) => view === current || (view.standards?.some((name) => turbine.follows(name)) ?? true);

  function showTabs(status) {
    const openAlerts = status && incidentsOf(status.open_alerts).length;
    const hadFocus = tabs.contains(document.activeElement);
    fill(
      tabs,
      (turbine ? TURBINE_VIEWS : FLEET_VIEWS).filter(hasTab).map((view) => tab(view, openAlerts)),
    );
    if (hadFocus && !tabs.contains(document.activeElement)) tabs.querySelector("[aria-current]").focus();
    const place = [current.title, turbine?.id, "windwatch"].filter(Boolean).join(" · ");
    document.title = openAlerts ? `(${openAlerts}) ${place}` : place;
  }

  fill(
    document.getElementById("trail"),
    turbine && [html("a", { href: "#/fleet" }, "Fleet"), html("strong", { title: turbine.id }, turbine.id)],
  );
  if (turbine) page.watchStatus(showTabs);
  else showTabs();
  tabs.scrollLeft = tabs.querySelector("[aria-current]").offsetLeft - tabs.clientWidth / 3;
}

export function heading(view, page, notice) {
  const { from, to } = page.span;
  return html(
    "div",
    { class: "heading" },
    html("h1", {}, view.title),
    notice && badge("info", notice),
    small(page.range === "custom" ? `${page.zone.period(from, to)}, ` : "Times in ", page.zone.name),
    page.range && rangePicker(page),
  );
}
