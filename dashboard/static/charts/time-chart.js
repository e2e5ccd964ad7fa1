// A chart against time, in the plan's zone. A drag selects a period and a click picks a moment.

import { fill, html } from "../core/dom.js";
import { Chart } from "./chart.js";
import { axis } from "./style.js";

// Fixed side margins line the charts of a view up, and let a pixel be turned into a time without asking Plotly.
const MARGIN = { l: 56, r: 12, t: 8, b: 40 };
const LEGEND_PX = 38;
const PX_PER_TICK = 88;
const MIN_DRAG_PX = 6;

export class TimeChart extends Chart {
  #zone;
  #span;
  #periods = [];
  #marks = html("div", { class: "marks" });

  constructor(label, signal, zone, { height, onPeriod, onMoment } = {}) {
    super(label, signal, { height });
    this.#zone = zone;
    this.frame.prepend(this.#marks);
    if (!onPeriod) return;
    this.frame.classList.add("brushable");
    this.frame.addEventListener("pointerdown", (event) => this.#drag(event, onPeriod, onMoment));
  }

  /** Like `draw`, with a time axis that covers `span`. Traces give their times in milliseconds. */
  drawSpan(span, describe) {
    this.#span = span;
    this.mark(this.#periods);
    const { place, note } = this.#zone.scale(span);
    const wall = (ms) => (ms == null ? null : new Date(place(ms)).toISOString().slice(0, -1));
    return this.draw(() => {
      const { traces, layout } = describe();
      const margin = { ...MARGIN, t: layout.showlegend ? LEGEND_PX : MARGIN.t, b: note ? MARGIN.b + 20 : MARGIN.b };
      this.#marks.style.inset = `${margin.t}px ${margin.r}px ${margin.b}px ${margin.l}px`;
      const xaxis = axis("", {
        type: "date",
        tickangle: 0,
        title: { text: note, font: { size: 12 } },
        ticklabeloverflow: "hide past div",
        nticks: Math.floor(this.frame.clientWidth / PX_PER_TICK),
        hoverformat: "%Y-%m-%d %H:%M:%S",
        range: [wall(span.from), wall(span.to)],
        automargin: false,
      });
      return {
        traces: traces.filter(Boolean).map((trace) => ({ ...trace, x: trace.x.map(wall) })),
        layout: {
          margin,
          hovermode: "x unified",
          xaxis,
          ...layout,
          yaxis: { ...layout.yaxis, automargin: false },
        },
      };
    });
  }

  /** Shades exclusions, each `{ from, to, state }`. */
  mark(periods) {
    this.#periods = periods;
    if (!this.#span) return;
    const { from, to } = this.#span;
    const { place } = this.#zone.scale(this.#span);
    const percent = (ms) => (100 * (place(Math.min(Math.max(ms, from), to)) - place(from))) / (place(to) - place(from));
    const shade = (period) => {
      const style = `left: ${percent(period.from)}%; width: ${percent(period.to) - percent(period.from)}%`;
      return html("div", { class: period.state, style }, html("span", {}, `Exclusion ${period.state}`));
    };
    fill(this.#marks, periods.filter((period) => period.from < to && period.to > from).map(shade));
  }

  // The drag belongs to the frame and not to Plotly, so a redraw in the middle of it does no harm.
  #drag(down, onPeriod, onMoment) {
    if (down.button !== 0 || down.target.closest(".legend")) return;
    down.preventDefault();
    const { place, moment } = this.#zone.scale(this.#span);
    const [from, to] = [place(this.#span.from), place(this.#span.to)];
    const { left, width } = this.frame.getBoundingClientRect();
    const pixel = (event) => Math.min(Math.max(event.clientX - left, MARGIN.l), width - MARGIN.r);
    const edges = (event) => [pixel(down), pixel(event)].sort((a, b) => a - b);
    const time = (px) => moment(from + ((px - MARGIN.l) / (width - MARGIN.l - MARGIN.r)) * (to - from));
    const brush = this.frame.appendChild(html("div", { class: "brush", hidden: true }));
    const dragging = new AbortController();
    const listen = (type, listener) => this.frame.addEventListener(type, listener, { signal: dragging.signal });

    this.frame.setPointerCapture(down.pointerId);
    listen("pointermove", (event) => {
      const [start, end] = edges(event);
      brush.hidden = false;
      Object.assign(brush.style, { left: `${start}px`, width: `${end - start}px` });
    });
    listen("pointerup", (event) => {
      const [start, end] = edges(event);
      if (end - start >= MIN_DRAG_PX) onPeriod(time(start), time(end));
      else onMoment(time(start));
    });
    listen("lostpointercapture", () => {
      dragging.abort();
      brush.remove();
    });
  }
}
