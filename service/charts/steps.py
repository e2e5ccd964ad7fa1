"""Equal steps of time. Each keeps its lowest and highest value, so thinning hides no peak."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from stream_calc.standards.binning import Floats, Ints
from stream_calc.times import Span, to_datetime

MOST_STEPS = 720
"""About one for every pixel or two."""

Values: TypeAlias = list[float | None]


class Series(BaseModel):
    """One value for each step; null where there is none."""

    mean: Values
    low: Values
    high: Values
    count: list[int]


class TimeChart(BaseModel):
    from_: datetime = Field(serialization_alias="from")
    to: datetime
    step_ms: int


class SeriesChart(TimeChart):
    made_of: Literal["samples", "segments"] = "segments"
    series: dict[str, Series]


def listed(values: Floats, digits: int = 4) -> Values:
    rounded = np.where(np.isfinite(values), values.round(digits), np.array(None))
    return list(rounded.tolist())


@dataclass(frozen=True)
class Steps:
    from_ms: int
    step_ms: int
    size: int

    @classmethod
    def over(cls, span: Span, unit_ms: int, offset_ms: int = 0) -> "Steps":
        """Whole multiples of `unit_ms` that cover the span. They lie on a fixed grid, so a redraw does not jitter."""
        step_ms = unit_ms * max(1, -((span.from_ms - span.to_ms) // (unit_ms * MOST_STEPS)))
        from_ms = span.from_ms - (span.from_ms - offset_ms) % step_ms
        return cls(from_ms, step_ms, max(1, -((from_ms - span.to_ms) // step_ms)))

    @property
    def span(self) -> Span:
        return Span(self.from_ms, self.from_ms + self.size * self.step_ms)

    @property
    def start_ms(self) -> Ints:
        return self.from_ms + self.step_ms * np.arange(self.size, dtype=np.int64)

    @property
    def axis(self) -> TimeChart:
        return TimeChart(from_=to_datetime(self.from_ms), to=to_datetime(self.span.to_ms), step_ms=self.step_ms)

    def of(self, time_ms: Ints) -> Ints:
        return (time_ms - self.from_ms) // self.step_ms

    def count(self, time_ms: Ints) -> Ints:
        return np.bincount(self.of(time_ms), minlength=self.size)

    def thinned(self, time_ms: Ints, mean: Floats, low: Floats | None = None, high: Floats | None = None) -> Series:
        """`low` and `high` are each value's own extremes, where it has them."""
        known = np.isfinite(mean)
        step = self.of(time_ms[known])
        lowest, highest = np.full((2, self.size), np.nan)
        np.fmin.at(lowest, step, (mean if low is None else np.fmin(low, mean))[known])
        np.fmax.at(highest, step, (mean if high is None else np.fmax(high, mean))[known])
        return self._series(step, self._averager(step)(mean[known]), lowest, highest)

    def thinned_direction(self, time_ms: Ints, degrees: Floats) -> Series:
        """The mean of unit vectors. A bearing has no lowest or highest."""
        known = np.isfinite(degrees)
        step, angle = self.of(time_ms[known]), np.radians(degrees[known])
        average = self._averager(step)
        mean = np.degrees(np.arctan2(average(np.sin(angle)), average(np.cos(angle)))).round(4) % 360
        return self._series(step, mean, mean, mean)

    def _averager(self, step: Ints) -> Callable[[Floats], Floats]:
        count = np.bincount(step, minlength=self.size)
        return lambda values: np.bincount(step, values, self.size) / np.where(count, count, np.nan)

    def _series(self, step: Ints, mean: Floats, low: Floats, high: Floats) -> Series:
        count = np.bincount(step, minlength=self.size).tolist()
        return Series(mean=listed(mean), low=listed(low), high=listed(high), count=count)
