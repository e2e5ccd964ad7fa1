// The look of every chart, taken from the style sheet, and the few kinds of trace that they use.

const colours = new Map();
addEventListener("themechange", () => colours.clear());

/** A colour of theme.css in the present theme. Plotly cannot read CSS variables. */
export function colour(name, opacity = 1) {
  if (!colours.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color.match(/\d+/g).slice(0, 3).join());
    probe.remove();
  }
  return `rgba(${colours.get(name)},${opacity})`;
}

/** Plotly reads tags in its labels, so text from a plan is escaped. */
export const escapeLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** For bins with error bars. Those at cut-out are as long as the rating, and would take half the chart below zero. */
export function powerAxis(powersKw) {
  const clipmin = Math.min(0, ...powersKw) - 0.1 * Math.max(0, ...powersKw);
  return axis("Power (kW)", { autorangeoptions: { clipmin } });
}

export function axis(title, settings = {}) {
  return {
    title: { text: escapeLabel(title), standoff: 8, font: { size: 12 } },
    gridcolor: colour("grid"),
    linecolor: colour("line"),
    zerolinecolor: colour("line"),
    fixedrange: true,
    automargin: true,
    ticklabeloverflow: "allow", // a very narrow chart would hide them all, and put the title at infinity
    exponentformat: "none",
    ...settings,
  };
}

export function themedLayout(layout) {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("muted") },
    paper_bgcolor: colour("surface", 0),
    plot_bgcolor: colour("surface", 0),
    margin: { l: 52, r: 10, t: 8, b: 40 },
    hoverlabel: {
      bgcolor: colour("surface"),
      bordercolor: colour("edge"),
      font: { color: colour("text") },
      namelength: -1,
    },
    dragmode: false,
    uirevision: "kept", // a series hidden through the legend stays hidden
    ...layout,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", ...layout.legend },
  };
}

export function lineTrace(name, x, y, tint, { dash, width = 1.6, ...rest } = {}) {
  return { name: escapeLabel(name), x, y, mode: "lines", line: { color: colour(tint), width, dash }, ...rest };
}

export function pointTrace(name, x, y, tint, { symbol = "circle", size = 7, opacity = 1, ...rest } = {}) {
  const marker = { color: colour(tint, opacity), symbol, size };
  return { name: escapeLabel(name), x, y, mode: "markers", marker, line: { color: colour(tint), width: 1.8 }, ...rest };
}

export function barTrace(name, x, y, tint, rest = {}) {
  return { type: "bar", name: escapeLabel(name), x, y, marker: { color: colour(tint) }, ...rest };
}

/** A shaded band between two curves, broken wherever they have no value. */
export function bandTrace(name, x, low, high, tint, rest = {}) {
  const outline = [];
  let stretch = [];
  for (let index = 0; index <= x.length; index++) {
    if (low[index] != null && high[index] != null) stretch.push(index);
    else if (stretch.length) {
      const top = stretch.map((at) => [x[at], high[at]]);
      outline.push(...top, ...stretch.reverse().map((at) => [x[at], low[at]]), [null, null]);
      stretch = [];
    }
  }
  return {
    name: escapeLabel(name),
    x: outline.map(([at]) => at),
    y: outline.map(([, value]) => value),
    mode: "lines",
    line: { width: 0 },
    fill: "toself",
    fillcolor: colour(tint, 0.2),
    hoverinfo: "skip",
    ...rest,
  };
}

/** A dotted line across the chart at `y`. */
export function horizontalLine(y, tint = "edge") {
  const line = { color: colour(tint), width: 1, dash: "dot" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line };
}

export const pluck = (rows, field) => rows.map((row) => row[field]);
