"""One source's messages: whether they come, whether their stamps are right, and whether they are a backlog."""

from collections.abc import Sequence

from stream_calc.alerts.devices import Clock, Hearing, silence_limit_ms
from stream_calc.alerts.faults import Fault, Faults
from stream_calc.alerts.stalls import Stalls
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row
from stream_calc.times import DAY_MS, MINUTE_MS

_BACKLOG_ROWS, _BACKLOG_MS = 18, 10 * MINUTE_MS
_HURRY, _PAUSE_MS = 5, 2500
"""A backlog is more old data than both of those, coming so many times faster than real time and with no such pause."""
_CURRENT_MS = DAY_MS
"""A source that has sent only older rows is a replay, and nobody misses it when it ends."""
_TOO_FAR_AHEAD = "is over a day ahead"
"""The decoder's words for a row that it refuses for its stamp."""


class Device:
    def __init__(self, plan: Plan, source: Source, faults: Faults, heard_ms: int) -> None:
        """`heard_ms` is when it last sent current data, or 0."""
        self.name, self.faults = source.name, faults
        self.limit_ms, self.end_ms = silence_limit_ms(plan, source), plan.test_span.to_ms
        self.last_ms = self.saved_ms = heard_ms
        self.is_current = bool(heard_ms)
        self.resting_from_ms = self.resting_until_ms = self.passed = 0
        """A row stamped between these two needs only to be counted in `passed`, and noted in `last_ms`."""
        self._refusal: str | None = None
        self._silence, self._clock = Fault("silence", source=source.name), Clock(plan, source, faults)
        self._stalls = Stalls(plan, source, faults) if source.kind == "samples" else None
        self._row_ms = 1000 * source.sample_seconds if self._stalls else plan.segment_ms
        self._backlog_ms = max(_BACKLOG_ROWS * self._row_ms, _BACKLOG_MS)
        self._gained_ms, self._old_row_ms = 0.0, 0
        """How much old data has come in a hurry, and when the last of it came."""

    def take(self, rows: Sequence[Row], refusal: str | None, received_ms: int) -> None:
        self._refusal = refusal
        if refusal and received_ms < self.end_ms and _TOO_FAR_AHEAD in refusal:
            self._clock.runs_ahead(f"a row was refused, as it {_TOO_FAR_AHEAD}", received_ms)
        if not rows:
            return
        stamp_ms = rows[0][0] if len(rows) == 1 else max(row[0] for row in rows)
        if len(rows) > 1 or received_ms - stamp_ms > MINUTE_MS:
            self._note_old(len(rows) + self.passed, received_ms)
        self.last_ms, self.passed = received_ms, 0
        self.is_current |= received_ms - stamp_ms < _CURRENT_MS
        if self._silence in self.faults.opened_ms:
            self.faults.drop(self._silence, received_ms)
        if received_ms < self.end_ms:
            self._clock.take(stamp_ms, received_ms)
        if stalls := self._stalls:
            stalls.take(rows)
            self.resting_from_ms, self.resting_until_ms = stalls.looked_ms, stalls.resting_until_ms

    def _note_old(self, count: int, received_ms: int) -> None:
        pause_ms, self._old_row_ms = received_ms - self._old_row_ms, received_ms
        kept_ms = max(self._gained_ms - _HURRY * pause_ms, 0) if pause_ms < _PAUSE_MS else 0
        self._gained_ms = min(kept_ms + count * self._row_ms, self._backlog_ms + _HURRY * _PAUSE_MS)

    def has_backlog(self, now_ms: int) -> bool:
        return self._gained_ms > self._backlog_ms and now_ms - self._old_row_ms < _PAUSE_MS

    def hearing(self) -> Hearing:
        return Hearing(self.name, self.limit_ms, self.last_ms, self._refusal)
