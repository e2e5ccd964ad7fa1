"""Channels and the running Test Energy Ratio against time. Thinning keeps each step's lowest and highest value."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from stream_calc.arrays import Floats, Ints
from stream_calc.errors import Unavailable
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of, true_times_ms
from stream_calc.readings.mapping import map_rows
from stream_calc.readings.merging import MergedReadings, ReadingsBatch, merge_readings
from stream_calc.segments import AssessedSegments, Segments
from stream_calc.segments.forming import RowStore
from stream_calc.segments.table import start_of
from stream_calc.standards.model import Context, Inputs
from stream_calc.standards.ptc42.ter import energy_ratio, sum_runs
from stream_calc.times import HOUR_MS, Span, merge_spans, to_datetime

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
        return Series(mean=rounded_list(mean), low=rounded_list(low), high=rounded_list(high), count=count)


def samples_in(store: RowStore, plan: Plan, logbook: Sequence[Entry], span: Span) -> MergedReadings | None:
    """The span's samples as the calculation reads them: calibrated, with clock shifts applied and duplicates dropped.
    None if the span is too long, or has none.
    """
    step_ms = {each.name: each.sample_seconds * 1000.0 for each in plan.sources if each.kind == "samples"}
    if not step_ms or span.to_ms - span.from_ms > LONGEST_OF_SAMPLES_MS:
        return None
    shifts = shifts_of(logbook)
    stamps = merge_spans([span, *(origin for shift in shifts for origin in shift.origins(span))])
    chunks = [rows for each in stamps for rows in store.rows(each) if rows.source in step_ms]
    batches = []
    for rows, time_ms in zip(chunks, true_times_ms(plan, shifts, chunks), strict=True):
        inside = (time_ms >= span.from_ms) & (time_ms < span.to_ms)
        if inside.any():
            columns = map_rows(plan, rows.take(inside), time_ms[inside])
            batches.append(ReadingsBatch(time_ms[inside], rows.time_ms[inside], columns, step_ms[rows.source]))
    return merge_readings(batches) if batches else None


def segment_chart(segments: Segments, plan: Plan, channels: Sequence[str], steps: TimeSteps) -> SeriesChart:
    series = {
        name: _thinned(plan, name, steps, segments.start_ms, *_statistics(segments, name))
        for name in channels
        if name in segments
    }
    return SeriesChart(**dict(steps.axis), series=series)


def sample_chart(
    samples: MergedReadings, segments: Segments, plan: Plan, channels: Sequence[str], span: Span
) -> SeriesChart:
    """Where a segment has no samples of a channel, the logger's record stands in for them."""
    periods_ms = [np.nanmin(samples.step_ms[name], initial=np.inf) for name in channels if name in samples.columns]
    steps = TimeSteps.over(span, max(1, round(min([*periods_ms, plan.segment_ms]))))
    series = {}
    for name in channels:
        values = samples.columns.get(name, np.full(len(samples.time_ms), np.nan))
        sampled_ms = start_of(plan, samples.time_ms[np.isfinite(values)])
        recorded = segments.take(~np.isin(segments.start_ms, sampled_ms))
        step_ms = steps.start_ms[np.isin(start_of(plan, steps.start_ms), recorded.start_ms)]
        stand_ins = recorded.take(recorded.start_ms.searchsorted(start_of(plan, step_ms)))
        if len(sampled_ms) or name in stand_ins:
            statistics = (np.concatenate([values, each]) for each in _statistics(stand_ins, name))
            series[name] = _thinned(plan, name, steps, np.concatenate([samples.time_ms, step_ms]), *statistics)
    return SeriesChart(**dict(steps.axis), made_of="samples", series=series)


def columns_of(channel: str) -> tuple[str, str, str]:
    return channel, f"{channel}_min", f"{channel}_max"


def _statistics(segments: Segments, channel: str) -> list[Floats]:
    return [segments[name] for name in columns_of(channel)]


def _thinned(plan: Plan, channel: str, steps: TimeSteps, time_ms: Ints, *statistics: Floats) -> Series:
    if plan.known_channels[channel].kind == "direction":
        return steps.thinned_direction(time_ms, statistics[0])
    return steps.thinned(time_ms, *statistics)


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
