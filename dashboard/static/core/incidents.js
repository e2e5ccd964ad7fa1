// The alerts that one fault raises are one incident.

/** Groups alerts by incident, in the order given. Within each, the alert that began it comes first. */
export function incidentsOf(alerts) {
  const isFirst = ({ id, incident }) => Number(id === incident);
  const groups = Map.groupBy(alerts, ({ incident }) => incident);
  return [...groups.values()].map((group) => group.sort((one, other) => isFirst(other) - isFirst(one)));
}
