// Wind and power against time, with their newest values (PTC 42 4.9.3).

import { hasValues, noValues, seriesTraces, spanOf, stepTimes } from "../../charts/series.js";
import { axis } from "../../charts/style.js";
import { DRAG_HINT, turbineChart } from "../../charts/turbine-chart.js";
import {
  channelLabel,
  channelValue,
  describeChannel,
  POWER,
  REACTIVE_POWER,
  TRACE_STYLES,
} from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { HOUR } from "../../core/time.js";
import { every, throttled } from "../../core/timers.js";
import { spanQuery } from "../../shell/range.js";
import { card, figure, figures } from "../../widgets/parts.js";
import { cupsOf, lastValueNote } from "./now.js";
import { addReading } from "./window.js";

const REDRAW_MS = 900;
const MAX_MEANWHILE = 1000;
const LONGEST_OF_SAMPLES_MS = 6 * HOUR; // the service draws a longer span from segments

function signalCard(page, title, unit, channels) {
  const { turbine } = page;
  const chart = turbineChart(page, `${title} against time`, 180);
  const readouts = figures("readouts");

  function readout(channel) {
    const [current, note] = [turbine.currentValue(channel), lastValueNote(turbine, channel)];
    const { tint = "blue", dash = "solid" } = TRACE_STYLES[channel] ?? {};
    const value =
      unit === "m/s"
        ? channelValue(channel, current)
        : turbine.formatPowerOrEnergy(current, describeChannel(channel).unit);
    const node = figure(channelLabel(channel), value, { note });
    node.firstChild.prepend(html("span", { class: `swatch ${dash}`, style: `color: var(--${tint})` }));
    return node;
  }

  const showReadouts = () => readouts.show(channels.map(readout));
  every(1000, showReadouts, page.signal);

  function draw(answer) {
    showReadouts();
    if (!answer) return;
    if (!channels.some((channel) => hasValues(answer.series[channel]))) {
      return chart.explain(noValues(answer, channels));
    }
    const traces = (times) => (channel) =>
      seriesTraces(channelLabel(channel), times, answer.series[channel], TRACE_STYLES[channel]);
    return chart.drawSpan(spanOf(answer), () => ({
      traces: channels.flatMap(traces(stepTimes(answer))),
      layout: { showlegend: false, yaxis: axis(unit) },
    }));
  }
  return Object.assign(card(title, { size: "wide", note: DRAG_HINT, actions: readouts }, chart.node), { draw });
}

export function signalCards(page) {
  const { turbine, signal } = page;
  const cups = cupsOf(turbine);
  const channels = [...cups, POWER, REACTIVE_POWER];
  const wind = signalCard(page, "Wind speed", "m/s", cups);
  const power = signalCard(page, "Real and reactive power", "kW, kvar", [POWER, REACTIVE_POWER]);
  let answer = null;
  let meanwhile = null; // the readings that come while an answer is on its way
  const redraw = throttled(() => Promise.all([wind.draw(answer), power.draw(answer)]), REDRAW_MS, signal);

  async function load() {
    meanwhile = [];
    try {
      answer = await page.get("/charts/series", { ...spanQuery(page.span), channel: channels });
      const { to } = spanOf(answer);
      for (const reading of meanwhile) if (reading.timeMs >= to) follow(reading);
    } finally {
      meanwhile = null;
    }
    await redraw();
  }

  function follow({ timeMs, values, late }) {
    const { from, to } = page.span;
    if ((from != null && timeMs < from) || (to != null && timeMs >= to)) return;
    const isShort = from != null && (to ?? timeMs) - from <= LONGEST_OF_SAMPLES_MS;
    if (answer.made_of === "samples" && !late && from != null) {
      addReading(answer, timeMs, Object.fromEntries(channels.map((name) => [name, values[name]])));
    } else if (isShort || answer.made_of === "samples" || !Object.keys(answer.series).length) reload();
  }

  function take({ detail: reading }) {
    if (meanwhile?.length < MAX_MEANWHILE) meanwhile.push(reading);
    if (answer) follow(reading);
    redraw();
  }

  const reload = page.keepCurrent(load, { pollMs: HOUR });
  turbine.feed.on("connected", reload, signal); // for the readings between the first answer and the socket
  page.watchStatus(redraw);
  turbine.addEventListener("reading", take, { signal });
  return { wind, power };
}
