// Loads Plotly. The page runs this module ahead of all others, so it imports none.

let loading;
const startedTypes = new Set(["scatter"]);

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = "static/plotly/plotly.min.js";
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loading = null;
      reject(new Error("The chart library could not be loaded."));
    };
    document.head.append(script);
  });
  return loading;
}

/** Starts the fetch ahead of need. If it fails, drawing tries again and reports it. */
export function preloadPlotly() {
  loadPlotly().catch(() => {});
}

/** The service leaves Plotly's kinds of trace unstarted, in `traceModules`. This starts those of `traces`. */
export function startTraceTypes(plotly, traces) {
  const modules = plotly.traceModules ?? [];
  for (const { type = "scatter" } of traces) {
    // A module tells its name only once it has run. Bars are at one end of the list, and polar bars near the other.
    for (let tried = 0; tried < modules.length && !startedTypes.has(type); tried++) {
      const module = modules.at(tried % 2 ? -(tried + 1) / 2 : tried / 2)();
      if (module.name !== type) continue;
      plotly.register(module);
      startedTypes.add(type);
    }
  }
}

if (location.hash.startsWith("#/turbines/")) preloadPlotly();
