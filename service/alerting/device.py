"""One source's messages: whether they come, whether their stamps are right, and whether they are a backlog."""

from collections.abc import Sequence

from stream_calc.alerts.devices import Clock, Hearing, silence_limit_ms
from stream_calc.alerts.faults import Fault, Faults
from stream_calc.alerts.stalls import Stalls
from stream_calc.plan import Plan, Source
from stream_calc.rows import Row
from stream_calc.times import DAY_MS

_BACKLOG_RECORDS, _BACKLOG_SAMPLE_S = 18, 600
_DRAIN_MS = 1500
"""More than that in this time is a backlog."""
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
        burst = max(_BACKLOG_RECORDS, _BACKLOG_SAMPLE_S / source.sample_seconds if self._stalls else 0)
        self._row_ms, self._drained_ms = _DRAIN_MS / burst, 0.0
        """A leaky bucket: each row puts off the time at which it is empty."""

    def take(self, rows: Sequence[Row], refusal: str | None, received_ms: int) -> None:
        self._refusal = refusal
        if refusal and received_ms < self.end_ms and _TOO_FAR_AHEAD in refusal:
            self._clock.runs_ahead(f"a row was refused, as it {_TOO_FAR_AHEAD}", received_ms)
        if not rows:
            return
        stamp_ms = rows[0][0] if len(rows) == 1 else max(row[0] for row in rows)
        drained_ms = max(self._drained_ms, received_ms) + (len(rows) + self.passed) * self._row_ms
        self._drained_ms, self.passed = min(drained_ms, received_ms + 2.5 * _DRAIN_MS), 0
        self.last_ms = received_ms
        self.is_current |= received_ms - stamp_ms < _CURRENT_MS
        if self._silence in self.faults.opened_ms:
            self.faults.drop(self._silence, received_ms)
        if received_ms < self.end_ms:
            self._clock.take(stamp_ms, received_ms)
        if stalls := self._stalls:
            stalls.take(rows)
            self.resting_from_ms, self.resting_until_ms = stalls.looked_ms, stalls.resting_until_ms

    def has_backlog(self, now_ms: int) -> bool:
        return self._drained_ms > now_ms + _DRAIN_MS

    def hearing(self) -> Hearing:
        return Hearing(self.name, self.limit_ms, self.last_ms, self._refusal)
