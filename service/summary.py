"""The results as plain text, for a terminal."""

from collections import Counter
from collections.abc import Iterator

from service.summary_sections import blocks
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments.rules import RULES
from stream_calc.times import to_datetime, to_ms

_MOST_LISTED = 10


def summary(plan: Plan, results: Results) -> str:
    own = ["\n".join(lines) for lines in (_segments(plan, results), _alerts(results), _logbook(results))]
    return "\n\n".join(filter(None, [own[0], *blocks(results), *own[1:]]))


def _segments(plan: Plan, results: Results) -> Iterator[str]:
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
            yield f"  {count:>9,}  {rule.label.lower()} ({rule.reason})"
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


def _alerts(results: Results) -> Iterator[str]:
    if not results.alerts:
        return
    yield "Alerts"
    for (title, channel), count in Counter((each.title, each.channel) for each in results.alerts).most_common():
        yield f"  {count:>9,}  {title}" + (f" ({channel})" if channel else "")
    for alert in results.alerts:
        if alert.state == "open":
            yield f"  Open since {alert.opened:%Y-%m-%d %H:%M}: {alert.title}. {alert.evidence}"


def _logbook(results: Results) -> Iterator[str]:
    entries = [each for each in results.logbook if each.state != "withdrawn"]
    if entries:
        yield "Logbook (only agreed entries change a result)"
    for entry in entries[:_MOST_LISTED]:
        period = f"{entry.from_:%Y-%m-%d %H:%M} to {entry.to:%Y-%m-%d %H:%M}"
        reason = "".join(each if each.isprintable() else " " for each in entry.reason).partition(". ")[0]
        yield f"  {period}  {entry.state} {entry.action}: {reason}"
    if len(entries) > _MOST_LISTED:
        yield f"  and {len(entries) - _MOST_LISTED:,} more, which --json lists"
