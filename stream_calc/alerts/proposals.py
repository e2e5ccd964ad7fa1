"""Propose logbook entries that reject the periods of icing and stuck sensors.

A proposal grows with its alert until someone agrees or withdraws it. That stores it, with the period as it then stood,
and the rest of the alert's period is proposed anew.
"""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256

from stream_calc.alerts.model import Alert
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.times import Span, to_datetime, to_ms

AUTHOR = "windwatch"


def proposals(plan: Plan, alerts: Iterable[Alert], entries: Sequence[Entry], newest_ms: int) -> list[Entry]:
    """Entries for what the stored `entries` do not yet decide. `newest_ms` is the end of the newest segment."""
    found = []
    for alert in alerts:
        if alert.kind not in ("icing", "stuck_sensor"):
            continue
        id_prefix = f"{alert.kind}-{sha256(str(alert.channel).encode()).hexdigest()[:4]}-"
        decided = sorted(entry.span for entry in entries if entry.id.startswith(id_prefix))
        period = Span(to_ms(alert.since), to_ms(alert.until) if alert.until else newest_ms)
        found += [_entry(plan, alert, id_prefix, span) for span in _undecided(period, decided)]
    return found


def _undecided(period: Span, decided: list[Span]) -> Iterator[Span]:
    from_ms = period.from_ms
    for span in [*decided, Span(period.to_ms, period.to_ms)]:
        if from_ms < (to_ms := min(span.from_ms, period.to_ms)):
            yield Span(from_ms, to_ms)
        from_ms = max(from_ms, span.to_ms)


def _entry(plan: Plan, alert: Alert, id_prefix: str, span: Span) -> Entry:
    return Entry(
        id=f"{id_prefix}{to_datetime(span.from_ms):%Y%m%dT%H%M}",
        from_=to_datetime(span.from_ms),
        to=to_datetime(span.to_ms),
        reason=f"{alert.title}. {alert.evidence}",
        author=AUTHOR,
        state="agreed" if plan.alerts.reject_at_once else "proposed",
    )
