"""The results as plain text, for a terminal."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from service.summary_sections import blocks
from stream_calc.analysis import Analysis
from stream_calc.logbook.effects import Figures, effect_among
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import Assessed, Reason
from stream_calc.segments.forming import has_data
from stream_calc.segments.rules import RULES, lacking
from stream_calc.times import to_datetime, to_ms

_MOST_LISTED = 10


def summary(plan: Plan, analysis: Analysis) -> str:
    own = [
        "\n".join(lines) for lines in (_segments(plan, analysis), _alerts(analysis.results), _logbook(plan, analysis))
    ]
    return "\n\n".join(filter(None, [own[0], *blocks(analysis.results), *own[1:]]))


def _segments(plan: Plan, analysis: Analysis) -> Iterator[str]:
    results = analysis.results
    if results.first_segment is None or results.last_segment is None:
        yield f"{results.turbine}: no closed segment up to {results.as_of:%Y-%m-%d %H:%M} UTC"
        return
    end = to_datetime(to_ms(results.last_segment) + plan.segment_ms)
    yield f"{results.turbine}: {results.first_segment:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
    counts, readings = results.segments, results.readings
    rejected = sum(counts.rejected.values())
    yield f"\nSegments of {plan.rules.segment_minutes} minutes"
    yield f"  {counts.valid:,} valid, {counts.pending:,} pending, {rejected:,} rejected"
    for rule in RULES:
        if count := counts.rejected.get(rule.reason):
            causes = f": {', '.join(_lacks(plan, analysis.segments))}" if rule.reason == "incomplete" else ""
            yield f"  {count:>9,}  {rule.label.lower()}{causes}"
    if not counts.valid + counts.pending + rejected:
        yield "  All of them lie outside the test. Check test.start and test.end in the plan."
    if readings.missing:
        yield f"  {readings.missing:,} values are missing or impossible."
    if readings.conflicts:
        yield f"  {readings.conflicts:,} readings came again with another value. The first counts."
    if readings.off_grid:
        yield (
            f"  {readings.off_grid:,} records are not stamped on a segment's edge, and do not count. "
            "Check rules.segment_minutes and rules.segment_offset_minutes."
        )


def _lacks(plan: Plan, segments: Assessed) -> Iterator[str]:
    inside, filled = segments.in_test, has_data(segments)
    if empty := np.count_nonzero(inside & ~filled & segments.has(Reason.incomplete)):
        yield f"{empty:,} have no data"
    for channel, lacks in lacking(plan, segments).items():
        lacks &= inside & filled
        if missing := np.count_nonzero(lacks & np.isnan(segments[channel])):
            is_absent = channel == "wind_speed_2_mps" and channel not in segments
            yield f"{missing:,} lack {channel}" + (" (with one cup, set site.anemometers = 1)" if is_absent else "")
        if short := np.count_nonzero(lacks) - missing:
            yield f"{short:,} have too few samples of {channel}"


def _alerts(results: Results) -> Iterator[str]:
    if not results.alerts:
        return
    yield "Alerts"
    for (title, channel), count in Counter((each.title, each.channel) for each in results.alerts).most_common():
        yield f"  {count:>9,}  {title}" + (f" ({channel})" if channel else "")
    for alert in results.alerts:
        if alert.state == "open":
            yield f"  Open since {alert.opened:%Y-%m-%d %H:%M}: {alert.title}. {alert.evidence}"


def _logbook(plan: Plan, analysis: Analysis) -> Iterator[str]:
    results = analysis.results
    entries = [each for each in results.logbook if each.state != "withdrawn"]
    if entries:
        yield "Logbook (only agreed entries change a result)"
    for entry in entries[:_MOST_LISTED]:
        period = f"{entry.from_:%Y-%m-%d %H:%M} to {entry.to:%Y-%m-%d %H:%M}"
        reason = "".join(each if each.isprintable() else " " for each in entry.reason).partition(". ")[0]
        yield f"  {period}  {entry.state} {entry.action}: {reason}"
        effect = effect_among(plan, analysis.segments, results.logbook, entry, to_ms(results.as_of))
        if effect and (shown := (_figures(effect.with_entry), _figures(effect.without_entry)))[0] != shown[1]:
            yield f"    with it {shown[0]}; without it {shown[1]}"
    if len(entries) > _MOST_LISTED:
        yield f"  and {len(entries) - _MOST_LISTED:,} more, which --json lists"


def _figures(figures: Figures) -> str:
    ter = "" if figures.ter is None else f", TER {figures.ter:.4f}"
    available = "" if figures.availability_percent is None else f", {figures.availability_percent:.3f} % available"
    return f"{figures.valid_hours:.2f} valid hours{ter}{available}"
