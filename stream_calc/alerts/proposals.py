"""The rejections that icing and stuck sensors propose.

A proposal follows its alert until someone agrees or withdraws it. That stores it, with the period as it then stood,
and what is left of the alert's period is proposed anew.
"""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256

from stream_calc.alerts.model import Alert
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.times import Span, to_datetime, to_ms

AUTHOR = "windwatch"


def proposals(plan: Plan, alerts: Iterable[Alert], entries: Sequence[Entry], newest_ms: int) -> list[Entry]:
    """Entries beyond the stored `entries`. `newest_ms` is the end of the newest segment."""
    found = []
    for alert in alerts:
        if alert.kind not in ("icing", "stuck_sensor"):
            continue
        subject = f"{alert.kind}-{sha256(str(alert.channel).encode()).hexdigest()[:4]}-"
        decided = sorted(entry.span for entry in entries if entry.id.startswith(subject))
        period = Span(to_ms(alert.since), to_ms(alert.until) if alert.until else newest_ms)
        found += [_entry(plan, alert, subject, span) for span in _outside(period, decided)]
    return found


def _outside(period: Span, decided: list[Span]) -> Iterator[Span]:
    from_ms = period.from_ms
    for span in [*decided, Span(period.to_ms, period.to_ms)]:
        if from_ms < (to_ms := min(span.from_ms, period.to_ms)):
            yield Span(from_ms, to_ms)
        from_ms = max(from_ms, span.to_ms)


def _entry(plan: Plan, alert: Alert, subject: str, span: Span) -> Entry:
    return Entry(
        id=f"{subject}{to_datetime(span.from_ms):%Y%m%dT%H%M}",
        from_=to_datetime(span.from_ms),
        to=to_datetime(span.to_ms),
        reason=f"{alert.title}. {alert.evidence}",
        author=AUTHOR,
        state="agreed" if plan.alerts.reject_at_once else "proposed",
    )
