// The base chart. It loads Plotly on first use, redraws when its size or the theme changes, and is freed on abort.

import { html } from "../core/dom.js";
import { empty } from "../widgets/parts.js";
import { loadPlotly, preloadPlotly, startTraceTypes } from "./plotly.js";
import { themedLayout } from "./style.js";

// No mode bar, and so no button that would send the data to Plotly's cloud.
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };

export class Chart {
  #plot = html("div", { class: "plot" });
  #reason = empty("Loading…");
  #signal;
  #describe = null;
  #onPoint;
  #rendering = Promise.resolve();

  /** `label` tells a screen reader what is drawn. `onPoint` gets the `customdata` of a clicked point. */
  constructor(label, signal, { height = 260, onPoint } = {}) {
    this.#signal = signal;
    this.#onPoint = onPoint;
    preloadPlotly(); // in parallel with the request for the chart's data
    this.frame = html("div", { class: "frame", role: "img", "aria-label": label, hidden: true }, this.#plot);
    this.node = html("div", { class: "chart", "aria-busy": "true" }, this.frame, this.#reason);
    this.node.style.setProperty("--height", `${height}px`);
    const resizes = new ResizeObserver(() =>
      this.#rendering.then(
        () => this.#resized() && this.#render(),
        () => {},
      ),
    );
    resizes.observe(this.frame);
    addEventListener("themechange", () => this.#render(), { signal });
    signal.addEventListener("abort", () => {
      resizes.disconnect();
      this.#rendering.catch(() => {}).then(() => window.Plotly?.purge(this.#plot));
    });
  }

  /** `describe()` gives `{ traces, layout }`. It is asked again whenever the colours or the size change. */
  draw(describe) {
    this.#describe = describe;
    this.frame.hidden = false;
    this.#reason.remove();
    return this.#render();
  }

  /** Say why there is nothing to draw. */
  explain(reason) {
    this.#describe = null;
    this.frame.hidden = true;
    this.#reason.textContent = empty(reason).textContent;
    this.node.append(this.#reason);
    this.node.ariaBusy = "false";
  }

  #resized() {
    const drawn = this.#plot.layout;
    return drawn?.width !== this.frame.clientWidth || drawn?.height !== this.frame.clientHeight;
  }

  // One at a time: Plotly misplaces its legend if it is asked again while it is drawing.
  #render() {
    this.#rendering = this.#rendering.catch(() => {}).then(() => this.#paint());
    return this.#rendering;
  }

  async #paint() {
    if (!this.#describe) return;
    const plotly = await loadPlotly();
    const { clientWidth: width, clientHeight: height } = this.frame;
    if (this.#signal.aborted || !this.#describe || !width) return;
    const { traces, layout } = this.#describe();
    const first = !this.#plot.layout;
    const rewrapped = !first && this.#plot.layout.width !== width;
    const drawn = traces.filter(Boolean);
    startTraceTypes(plotly, drawn);
    const drawing = plotly.react(this.#plot, drawn, themedLayout({ ...layout, width, height }), CONFIG);
    if (first && this.#onPoint) this.#plot.on("plotly_click", ({ points }) => this.#onPoint(points[0].customdata));
    await drawing;
    if (rewrapped) await plotly.redraw(this.#plot); // Plotly has placed the legend by the margin of the old width
    this.node.ariaBusy = "false";
  }
}
