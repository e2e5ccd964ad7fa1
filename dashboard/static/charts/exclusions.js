// The periods that the logbook excludes, or proposes to, drawn over each time chart of a view.

const chartsOf = new WeakMap();

export function markExclusions(page, chart) {
  if (!chartsOf.has(page)) {
    chartsOf.set(page, []);
    page.keepCurrent(async () => {
      const periods = (await page.get("/charts/exclusions")).map(({ from_ms, to_ms, state }) => ({
        from: from_ms,
        to: to_ms,
        state,
      }));
      for (const each of chartsOf.get(page)) each.mark(periods);
    });
  }
  chartsOf.get(page).push(chart);
  return chart;
}
