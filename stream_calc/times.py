"""Time stamps and periods. Every time in the calculation is in Unix milliseconds, UTC."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
FOREVER_MS = 2**60

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Span(NamedTuple):
    """The period [from_ms, to_ms)."""

    from_ms: int
    to_ms: int

    def moved(self, by_ms: int) -> "Span":
        return Span(self.from_ms + by_ms, self.to_ms + by_ms)

    def widened(self, before_ms: int, after_ms: int) -> "Span":
        return Span(self.from_ms - before_ms, self.to_ms + after_ms)


ALL_TIME = Span(-FOREVER_MS, FOREVER_MS)


def overlap(one: Span, other: Span) -> Span | None:
    from_ms, to_ms = max(one.from_ms, other.from_ms), min(one.to_ms, other.to_ms)
    return Span(from_ms, to_ms) if from_ms < to_ms else None


def merge_spans(spans: Iterable[Span], gap_ms: int = 0) -> list[Span]:
    """Merge spans that overlap or lie no more than `gap_ms` apart, and sort them."""
    result: list[Span] = []
    for span in sorted(spans):
        if result and span.from_ms <= result[-1].to_ms + gap_ms:
            result[-1] = Span(result[-1].from_ms, max(result[-1].to_ms, span.to_ms))
        elif span.from_ms < span.to_ms:
            result.append(span)
    return result


def to_ms(moment: datetime, zone: tzinfo = UTC) -> int:
    """A time that carries no zone is read in `zone`."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // timedelta(milliseconds=1)


def to_datetime(time_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(time_ms))


def to_iso(time_ms: int) -> str:
    """Like 2026-03-14T10:20:00Z, with milliseconds only where there are any."""
    digits = "milliseconds" if time_ms % SECOND_MS else "seconds"
    return to_datetime(time_ms).isoformat(timespec=digits).replace("+00:00", "Z")
