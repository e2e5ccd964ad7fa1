// Addresses: #/fleet, #/alerts and #/turbines/ID/VIEW, each with its options in a query string.

// Unlike decodeURIComponent, this never throws on a mistyped address.
const decoded = (text) => new URLSearchParams(`text=${text}`).get("text");

export function currentRoute() {
  const [path, search] = location.hash.replace(/^#\/*/, "").split("?");
  const [first, id, view] = path.split("/");
  const query = Object.fromEntries(new URLSearchParams(search));
  if (first === "turbines" && id) return { turbine: decoded(id), view: view || "live", query };
  return { turbine: null, view: first, query };
}

export function href({ turbine, view, query = {} }) {
  const path = turbine ? `turbines/${encodeURIComponent(turbine)}/${view}` : view;
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  return `#/${path}${search.size ? `?${search.toString().replaceAll("%3A", ":")}` : ""}`;
}

/** The current address with some query parameters changed; null removes one. */
export function hrefWith(changes) {
  const route = currentRoute();
  return href({ ...route, query: { ...route.query, ...changes } });
}

export function go(changes) {
  location.hash = hrefWith(changes);
}
