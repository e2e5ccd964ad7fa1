// Addresses: #/fleet, #/alerts and #/turbines/ID/VIEW, each with its choices in a query.

export function currentRoute() {
  const url = new URL(location.hash.replace(/^#\/*/, "/"), location.origin);
  const [first, id, view = "live"] = url.pathname.slice(1).split("/");
  const query = Object.fromEntries(url.searchParams);
  if (first === "turbines" && id) return { turbine: decodeURIComponent(id), view, query };
  return { turbine: null, view: first, query };
}

export function href({ turbine, view, query = {} }) {
  const path = turbine ? `turbines/${encodeURIComponent(turbine)}/${view}` : view;
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  return `#/${path}${search.size ? `?${search.toString().replaceAll("%3A", ":")}` : ""}`;
}

/** The present address with some of its choices changed; null removes one. */
export function hrefWith(changes) {
  const route = currentRoute();
  return href({ ...route, query: { ...route.query, ...changes } });
}

export function go(changes) {
  location.hash = hrefWith(changes);
}
