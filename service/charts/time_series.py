"""Channels and the running Test Energy Ratio against time. Thinning keeps each step's lowest and highest value."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from stream_calc.arrays import Floats, Ints
from stream_calc.columns import cells_of
from stream_calc.errors import Unavailable
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.pieces import pieces_of
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of, true_times_ms
from stream_calc.readings.mapping import map_rows
from stream_calc.readings.merging import MergedReadings, ReadingsBatch, merge_readings
from stream_calc.segments import AssessedSegments, Segments
from stream_calc.segments.forming import RowStore, rows_around, sizes_around
from stream_calc.segments.table import start_of
from stream_calc.standards.model import Context, Inputs
from stream_calc.standards.ptc42.ter import energy_ratio, sum_runs
from stream_calc.times import HOUR_MS, Span, to_datetime

MOST_STEPS = 720
"""The most time steps in a chart: about one for every pixel or two."""

Values: TypeAlias = list[float | None]

LONGEST_OF_SAMPLES_MS = 6 * HOUR_MS
_UNCERTAINTY_POINTS = 16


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


def rounded_list(values: Floats, digits: int = 4) -> Values:
    rounded = np.where(np.isfinite(values), values.round(digits), np.array(None))
    return list(rounded.tolist())


@dataclass(frozen=True)
class TimeSteps:
    """A chart's time axis, cut into equal steps."""

    from_ms: int
    step_ms: int
    size: int

    @classmethod
    def over(cls, span: Span, unit_ms: int, offset_ms: int = 0) -> "TimeSteps":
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
        """The index of the step that holds each time."""
        return (time_ms - self.from_ms) // self.step_ms

    def count(self, time_ms: Ints) -> Ints:
        return np.bincount(self.of(time_ms), minlength=self.size)

    def thinned(self, time_ms: Ints, mean: Floats, low: Floats | None = None, high: Floats | None = None) -> Series:
        thinning = Thinning(self)
        thinning.add(time_ms, mean, low, high)
        return thinning.series()


class Thinning:
    """One channel's mean and extremes in each step, from values that may come in several parts.

    A direction's mean is that of unit vectors, and it has no lowest or highest.
    """

    def __init__(self, steps: TimeSteps, is_direction: bool = False) -> None:
        self._steps, self._is_direction = steps, is_direction
        self._count, self._sums = np.zeros(steps.size, np.int64), np.zeros((2, steps.size))
        self._lowest, self._highest = np.full((2, steps.size), np.nan)

    def add(self, time_ms: Ints, mean: Floats, low: Floats | None = None, high: Floats | None = None) -> None:
        """`low` and `high` are each value's own extremes, where it has them."""
        known = np.isfinite(mean)
        step, values, size = self._steps.of(time_ms[known]), mean[known], self._steps.size
        self._count += np.bincount(step, minlength=size)
        if self._is_direction:
            self._sums += [np.bincount(step, part(np.radians(values)), size) for part in (np.sin, np.cos)]
        else:
            self._sums[0] += np.bincount(step, values, size)
            np.fmin.at(self._lowest, step, values if low is None else np.fmin(low[known], values))
            np.fmax.at(self._highest, step, values if high is None else np.fmax(high[known], values))

    def series(self) -> Series:
        means = self._sums / np.where(self._count, self._count, np.nan)
        mean, low, high = means[0], self._lowest, self._highest
        if self._is_direction:
            mean = low = high = np.degrees(np.arctan2(*means)).round(4) % 360
        count = self._count.tolist()
        return Series(mean=rounded_list(mean), low=rounded_list(low), high=rounded_list(high), count=count)


def samples_in(store: RowStore, plan: Plan, logbook: Sequence[Entry], span: Span) -> Iterator[MergedReadings]:
    """The span's samples, piece by piece, as the calculation reads them: calibrated, shifted and without duplicates."""
    step_ms = {each.name: each.sample_seconds * 1000.0 for each in plan.sources if each.kind == "samples"}
    shifts = shifts_of(logbook)
    for piece in pieces_of(span, sizes_around(store, shifts, span)) if step_ms else ():
        chunks = [rows for rows in rows_around(store, shifts, piece) if rows.source in step_ms]
        batches = []
        for rows, time_ms in zip(chunks, true_times_ms(plan, shifts, chunks), strict=True):
            inside = (time_ms >= piece.from_ms) & (time_ms < piece.to_ms)
            if inside.any():
                columns = map_rows(plan, rows.take(inside), time_ms[inside])
                batches.append(ReadingsBatch(time_ms[inside], rows.time_ms[inside], columns, step_ms[rows.source]))
        if batches:
            yield merge_readings(batches)


def segment_chart(segments: Segments, plan: Plan, channels: Sequence[str], steps: TimeSteps) -> SeriesChart:
    thinnings = _thinnings(plan, [name for name in channels if name in segments], steps)
    for name, thinning in thinnings.items():
        thinning.add(segments.start_ms, *_statistics(segments, name))
    return SeriesChart(**dict(steps.axis), series={name: each.series() for name, each in thinnings.items()})


def sample_chart(
    read: Callable[[], Iterable[MergedReadings]], segments: Segments, plan: Plan, channels: Sequence[str], span: Span
) -> SeriesChart | None:
    """None if the span is too long, or has no samples. A logger's record stands in where a segment has none."""
    if span.to_ms - span.from_ms > LONGEST_OF_SAMPLES_MS:
        return None
    chart = None
    for number, samples in enumerate(read()):
        steps_ms = cells_of(samples.step_ms)
        unit_ms = min([plan.segment_ms, *(steps_ms[n].values.min(initial=np.inf) for n in channels if n in steps_ms)])
        if chart is None or unit_ms < chart.unit_ms:
            chart = _SampleChart(plan, channels, span, unit_ms)
            for earlier in islice(read(), number):  # a faster source has appeared, so the steps are finer
                chart.add(earlier)
        chart.add(samples)
    return chart.with_records(segments) if chart else None


class _SampleChart:
    def __init__(self, plan: Plan, channels: Sequence[str], span: Span, unit_ms: float) -> None:
        self.unit_ms, self._plan, self._steps = unit_ms, plan, TimeSteps.over(span, max(1, round(unit_ms)))
        self._thinnings = _thinnings(plan, channels, self._steps)
        self._sampled_ms: dict[str, set[int]] = {name: set() for name in channels}

    def add(self, samples: MergedReadings) -> None:
        for name, (at, values) in cells_of(samples.columns).items():
            if name in self._thinnings:
                self._thinnings[name].add(samples.time_ms[at], values)
                self._sampled_ms[name].update(np.unique(start_of(self._plan, samples.time_ms[at])).tolist())

    def with_records(self, segments: Segments) -> SeriesChart:
        series, start_ms = {}, self._steps.start_ms
        for name, thinning in self._thinnings.items():
            recorded = segments.take(~np.isin(segments.start_ms, list(self._sampled_ms[name])))
            step_ms = start_ms[np.isin(start_of(self._plan, start_ms), recorded.start_ms)]
            stand_ins = recorded.take(recorded.start_ms.searchsorted(start_of(self._plan, step_ms)))
            if self._sampled_ms[name] or name in stand_ins:
                thinning.add(step_ms, *_statistics(stand_ins, name))
                series[name] = thinning.series()
        return SeriesChart(**dict(self._steps.axis), made_of="samples", series=series)


def columns_of(channel: str) -> tuple[str, str, str]:
    return channel, f"{channel}_min", f"{channel}_max"


def _statistics(segments: Segments, channel: str) -> list[Floats]:
    return [segments[name] for name in columns_of(channel)]


def _thinnings(plan: Plan, channels: Sequence[str], steps: TimeSteps) -> dict[str, Thinning]:
    known = plan.known_channels
    return {name: Thinning(steps, known[name].kind == "direction") for name in channels}


def running_ter(batches: Iterable[AssessedSegments], plan: Plan, steps: TimeSteps) -> Series:
    """`batches` run from the test's start to the last step. `low` and `high` are the ends of the 95 % interval."""
    checks = _uncertainty_steps(steps.size)
    measured_kwh, predicted_kwh, count = np.zeros((3, steps.size))
    parts = [Sums() for _ in checks]
    for batch in batches if plan.reference.power_curve else ():
        valid = batch.take(batch.valid)
        step = steps.of(valid.start_ms).clip(min=0)
        measured_kwh += np.bincount(step, valid.measured_kwh, steps.size)
        predicted_kwh += np.bincount(step, valid.predicted_kwh, steps.size)
        count += np.bincount(step, minlength=steps.size)
        part = checks.searchsorted(step)
        for each in np.unique(part):
            parts[each] += Sums(sum_runs(valid.take(part == each), Context(plan)))
    predicted_kwh = predicted_kwh.cumsum()
    ter = measured_kwh.cumsum() / np.where(predicted_kwh > 0, predicted_kwh, np.nan)
    count = count.cumsum()
    margin = np.abs(ter) * _interpolated_percents(count, count[checks], _uncertainty_percents(parts, plan)) / 100
    low, high = rounded_list(ter - margin, 6), rounded_list(ter + margin, 6)
    return Series(mean=rounded_list(ter, 6), low=low, high=high, count=count.astype(int).tolist())


def _uncertainty_steps(size: int) -> Ints:
    """The steps at which the uncertainty is calculated in full. They are denser early, when it changes fastest."""
    ends = np.concatenate([np.linspace(1, size, _UNCERTAINTY_POINTS), np.geomspace(1, size, _UNCERTAINTY_POINTS)])
    return np.unique(ends.round().astype(np.int64)) - 1


def _uncertainty_percents(parts: list[Sums], plan: Plan) -> Floats:
    percents, sums = np.full(len(parts), np.nan), Sums()
    for place, part in enumerate(parts):
        sums += part
        with suppress(Unavailable):
            percents[place] = energy_ratio(Inputs(plan, sums=sums)).uncertainty.total_percent
    return percents


def _interpolated_percents(count: Floats, checked_count: Floats, percents: Floats) -> Floats:
    """Interpolate by the number of valid segments, so that the band stays constant through a gap in the data."""
    known = np.isfinite(percents)
    return np.interp(count, checked_count[known], percents[known], left=np.nan) if known.any() else count * np.nan
