"""Until when a turbine's data, and each channel's newest value, count as current. Every view judges by these times."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Self

from pydantic import BaseModel, Field

from stream_calc.plan import Plan, Source
from stream_calc.times import MINUTE_MS, SECOND_MS, to_datetime

_LEAST_LAG_MS = 5 * SECOND_MS


class Freshness(BaseModel):
    newest_reading: datetime | None = Field(description="A stamp from the future is not counted.")
    current_until: datetime | None = Field(description="When a source is overdue, unless another row comes.")
    source: str | None = Field(description="That source.")
    stamped_ahead: datetime | None = Field(description="The newest stamp, if it lies in the future.")


class _SourceLimits(NamedTuple):
    overdue_ms: int
    """The age at which its newest row is no longer current."""
    lag_ms: int
    """How far one channel may be behind its other channels."""
    sends_on_change: bool

    @classmethod
    def of(cls, plan: Plan, source: Source) -> Self:
        hold_ms = round(source.hold_minutes * MINUTE_MS)
        if source.kind == "segments":  # a record that is stamped at its start is a segment old when it is sent
            overdue_ms, lag_ms = 2 * plan.segment_ms + 2 * MINUTE_MS, plan.segment_ms // 2
        else:
            period_ms = round(source.sample_seconds * SECOND_MS)
            overdue_ms, lag_ms = MINUTE_MS + 2 * period_ms, max(_LEAST_LAG_MS, 3 * period_ms)
        return cls(max(overdue_ms, hold_ms), lag_ms, bool(hold_ms))


@dataclass(frozen=True)
class FreshnessLimits:
    """What freshness needs of a plan. It is small enough to keep for every turbine of a fleet."""

    sources: Mapping[str, _SourceLimits]
    segment_ms: int
    ahead_ms: int

    @classmethod
    def of(cls, plan: Plan) -> Self:
        sources = {source.name: _SourceLimits.of(plan, source) for source in plan.sources}
        return cls(sources, plan.segment_ms, round(plan.alerts.clock_seconds * SECOND_MS))

    def believable(self, now_ms: int, *newest_ms: Mapping[str, int]) -> dict[str, int]:
        """Of several accounts of each source's newest stamp, the newest that does not lie in the future."""
        pairs = sorted((ms, name) for each in newest_ms for name, ms in each.items() if ms <= now_ms + self.ahead_ms)
        return {name: ms for ms, name in pairs}

    def of_turbine(
        self, stored_ms: Mapping[str, int], received_ms: Mapping[str, int], now_ms: int, slack_ms: int = 0
    ) -> Freshness:
        """`stored_ms` and `received_ms` are each source's newest stamp: in blocks, and among its recent messages.

        The first source to be overdue decides, so that a logger's slow records do not hide that its samples have
        stopped. One that stopped a segment before the others has its own silence alert, and no longer decides.
        """
        stamps = self.believable(now_ms, stored_ms, received_ms)
        newest_ms, ahead_ms = max(stamps.values(), default=None), max(stored_ms.values(), default=0)
        in_use = [
            (limits.sends_on_change, stamps[name] + limits.overdue_ms + slack_ms, name)
            for name, limits in self.sources.items()
            if name in stamps and stamps[name] + limits.overdue_ms + self.segment_ms >= (newest_ms or 0)
        ]
        _, until_ms, source = min(in_use, default=(False, None, None))
        return Freshness(
            newest_reading=None if newest_ms is None else to_datetime(newest_ms),
            current_until=None if until_ms is None else to_datetime(until_ms),
            source=source,
            stamped_ahead=to_datetime(ahead_ms) if ahead_ms > now_ms + self.ahead_ms else None,
        )

    def of_value(self, source: str, time_ms: int, source_newest_ms: int, now_ms: int) -> datetime | None:
        """Until when a value is current. It ends early if its source has gone on without it."""
        limits = self.sources.get(source)
        if limits is None or time_ms > now_ms + self.ahead_ms:
            return None
        is_left_behind = not limits.sends_on_change and source_newest_ms - time_ms > limits.lag_ms
        return to_datetime(min(time_ms + limits.lag_ms, now_ms) if is_left_behind else time_ms + limits.overdue_ms)
