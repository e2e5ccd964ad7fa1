"""Times inside are Unix milliseconds, UTC."""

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


ALL_TIME = Span(-FOREVER_MS, FOREVER_MS)


def to_ms(moment: datetime, zone: tzinfo = UTC) -> int:
    """A time that carries no zone is read in `zone`."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH) // timedelta(milliseconds=1)


def to_datetime(time_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(time_ms))


def to_iso(time_ms: int) -> str:
    """Like 2026-03-14T10:20:00Z, with milliseconds only where there are any."""
    digits = "milliseconds" if time_ms % SECOND_MS else "seconds"
    return to_datetime(time_ms).isoformat(timespec=digits).replace("+00:00", "Z")
