"""Propose logbook entries that reject the periods of icing, stuck sensors and capped power.

A proposal grows with its alert until someone agrees or withdraws it. That stores it, with the period as it then stood,
and the rest of the alert's period is proposed anew.
"""

from collections.abc import Iterable, Iterator, Sequence

from stream_calc.alerts.model import Alert
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments.proposed import PROPOSING, SENSOR_FAULTS, id_prefix
from stream_calc.times import Span, to_datetime, to_ms

AUTHOR = "windwatch"


def proposals(plan: Plan, alerts: Iterable[Alert], entries: Sequence[Entry], newest_ms: int) -> list[Entry]:
    """Entries for what the stored `entries` do not yet decide. `newest_ms` is the end of the newest segment."""
    found = []
    for alert in alerts:
        if alert.kind not in PROPOSING:
            continue
        prefix = id_prefix(alert.kind, alert.channel)
        decided = sorted(entry.span for entry in entries if entry.id.startswith(prefix) or _excuses(entry, alert))
        found += [_entry(plan, alert, prefix, span) for span in _undecided(period_of(alert, newest_ms), decided)]
    return found


def period_of(alert: Alert, newest_ms: int) -> Span:
    return Span(to_ms(alert.since), to_ms(alert.until) if alert.until else newest_ms)


def _excuses(entry: Entry, alert: Alert) -> bool:
    """The parties may already have rejected a curtailment by an entry of their own."""
    return alert.kind == "power_capped" and entry.state == "agreed" and entry.action == "reject"


def _undecided(period: Span, decided: list[Span]) -> Iterator[Span]:
    from_ms = period.from_ms
    for span in [*decided, Span(period.to_ms, period.to_ms)]:
        if from_ms < (to_ms := min(span.from_ms, period.to_ms)):
            yield Span(from_ms, to_ms)
        from_ms = max(from_ms, span.to_ms)


def _entry(plan: Plan, alert: Alert, prefix: str, span: Span) -> Entry:
    return Entry(
        id=f"{prefix}{to_datetime(span.from_ms):%Y%m%dT%H%M}",
        from_=to_datetime(span.from_ms),
        to=to_datetime(span.to_ms),
        reason=f"{alert.title}. {alert.evidence}",
        author=AUTHOR,
        state="agreed" if plan.alerts.reject_at_once and alert.kind in SENSOR_FAULTS else "proposed",
    )
