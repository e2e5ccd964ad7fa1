// Whether the sensors can be trusted: the anemometers against each other, the wind rose, and any channel over time.

import { hasValues, noValues, seriesTraces, spanOf, stepTimes } from "../../charts/series.js";
import { axis } from "../../charts/style.js";
import { DRAG_HINT, turbineChart } from "../../charts/turbine-chart.js";
import { describeChannel, TRACE_STYLES } from "../../core/channels.js";
import { html } from "../../core/dom.js";
import { go } from "../../core/router.js";
import { spanQuery } from "../../shell/range.js";
import { card, empty, slot } from "../../widgets/parts.js";
import { cupCards } from "./cups.js";
import { roseCard } from "./rose.js";

function channelCard(page, size) {
  const chart = turbineChart(page, "The chosen channel against time", 260);
  const picker = slot("buttons");
  page.keepCurrent(async () => {
    const channels = Object.keys(page.turbine.status.latest);
    const channel = page.query.channel ?? channels.find((name) => name.startsWith("air_")) ?? channels[0];
    if (!channel) return chart.explain("No channel has a reading yet.");
    const option = (name) => html("option", { value: name, selected: name === channel }, describeChannel(name).label);
    picker.show(
      html(
        "select",
        { "aria-label": "Channel", onchange: (event) => go({ channel: event.target.value }) },
        channels.map(option),
      ),
    );
    const answer = await page.get("/charts/series", { ...spanQuery(page.span), channel });
    if (!hasValues(answer.series[channel])) return chart.explain(noValues(answer, [channel]));
    const { label, unit, digits } = describeChannel(channel);
    await chart.drawSpan(spanOf(answer), () => ({
      traces: seriesTraces(label, stepTimes(answer), answer.series[channel], { ...TRACE_STYLES[channel], digits }),
      layout: { showlegend: false, yaxis: axis(unit) },
    }));
  });
  return card("Any channel", { size, note: `mean and extremes; ${DRAG_HINT}`, actions: picker }, chart.node);
}

export default function sensorsView(page) {
  const rose = roseCard(page);
  const cups = page.turbine.plan.site.anemometers === 2 ? cupCards(page) : [];
  const [byDirection, ...overTime] = cups;
  if (byDirection) page.add(channelCard(page, "full"), byDirection, rose, ...overTime);
  else
    page.add(channelCard(page, "wide"), rose, card("Anemometer ratio", {}, empty("The plan declares one anemometer.")));
  page.keepCurrent(async () => {
    const wind = await page.get("/charts/wind", spanQuery(page.span));
    await Promise.all([rose, ...cups].map((part) => part.draw(wind)));
  });
}
