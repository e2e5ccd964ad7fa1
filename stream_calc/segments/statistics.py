"""Group samples by segment, and reduce them to statistics: means, extremes, gusts, meter readings and time on."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, repeat
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_calc.arrays import Floats, Ints, previous_values
from stream_calc.columns import EVERY_ROW, Cells, cells_of
from stream_calc.plan import Plan, Source
from stream_calc.plan.categories import category_channel
from stream_calc.plan.derived import anemometers, per_plan
from stream_calc.readings.mapping import RAW
from stream_calc.readings.merging import MergedReadings
from stream_calc.segments.sample_bins import sample_columns
from stream_calc.segments.table import Segments, start_of
from stream_calc.times import MINUTE_MS

RECORDED = "_recorded"
"""The suffix under which a logger record's value is kept when choosing it over the samples needs other segments."""
ENDED = "_ended"
"""The suffix of the column that marks when a held signal's device went offline."""
GUST_MS = 3000

_BySuffix: TypeAlias = Iterator[tuple[str, Floats | Ints]]


class ChannelSamples(NamedTuple):
    """The readings of one channel, in groups: one for each segment that has any.

    Channels that were read at the same times may share a series, as the rows of its `values`.
    """

    time_ms: Ints
    values: Floats
    step_ms: Floats
    first: Ints
    """Where each group begins."""
    size: Ints
    segment: Ints
    """The index of each group's segment."""

    @property
    def last(self) -> Ints:
        return self.first + self.size - 1

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first, axis=-1)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / self.size


class Samples:
    """Calibrated samples at rising, distinct times. `start_ms` holds the starts of the segments that have any."""

    def __init__(self, plan: Plan, merged: MergedReadings) -> None:
        self.time_ms, self.columns = merged.time_ms, merged.columns
        self._cells, self._step_ms = cells_of(merged.columns), cells_of(merged.step_ms)
        own_start_ms = start_of(plan, merged.time_ms)
        self._first, self._count = _groups(own_start_ms)
        self.start_ms = own_start_ms[self._first]
        self._indices = np.arange(len(self.start_ms))

    def __getitem__(self, channel: str) -> Floats:
        """NaN where the channel has no reading."""
        return self.columns[channel] if channel in self.columns else np.full(len(self.time_ms), np.nan)

    @cached_property
    def segment(self) -> Ints:
        """For each sample, the index of its segment."""
        return np.repeat(self._indices, self._count)

    def series(self, channel: str, values: Floats | None = None) -> ChannelSamples | None:
        """The channel's readings, or else `values` without NaNs or sample intervals; None if there are none."""
        if values is None and channel not in self._cells:
            return None
        at, given = self._cells[channel] if values is None else Cells(EVERY_ROW, values).given()
        if not len(given):
            return None
        step_ms = self._step_ms[channel].values if values is None else np.full(len(given), np.nan)
        if len(given) == len(self.time_ms):
            return ChannelSamples(self.time_ms, given, step_ms, self._first, self._count, self._indices)
        segment = self.segment[at]
        first, count = _groups(segment)
        return ChannelSamples(self.time_ms[at], given, step_ms, first, count, segment[first])

    def stacked(self, channels: Sequence[str]) -> Iterator[tuple[list[str], ChannelSamples]]:
        """Yield channels with their readings. Those without gaps share one 2-D series, which is faster."""
        complete = [name for name in channels if self._cells[name].at is EVERY_ROW]
        if complete and (series := self.series(complete[0])):
            yield complete, series._replace(values=np.array([self._cells[name].values for name in complete]))
        for name in channels:
            if self._cells[name].at is not EVERY_ROW and (series := self.series(name)):
                yield [name], series

    def to_segments(self, series: ChannelSamples, by_group: Floats | Ints) -> Floats:
        """Expand one value for each of the series' groups to a column over all the segments."""
        if len(series.segment) == len(self.start_ms):
            return by_group.astype(np.float64, copy=False)
        column = np.full(len(self.start_ms), np.nan)
        column[series.segment] = by_group
        return column

    def sum(self, values: Floats) -> Floats:
        """Sum the values over each segment's samples."""
        return np.add.reduceat(values, self._first)


def _groups(keys: Ints) -> tuple[Ints, Ints]:
    """The first index and the length of each run of equal keys."""
    edges = np.concatenate(([0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]))
    return edges[:-1], edges[1:] - edges[:-1]


def statistics_of(plan: Plan, samples: Samples) -> dict[str, Floats]:
    """The segments' columns, each named after a channel with the suffix of a statistic."""
    columns: dict[str, Floats] = {}
    for names, series, parts in _statistics_by_channel(plan, samples):
        for suffix, values in parts:
            column = samples.to_segments(series, values)
            for name, each in zip(names, column if column.ndim > 1 else repeat(column), strict=False):
                columns[name + suffix] = each
    return columns | sample_columns(plan, samples.start_ms, samples.time_ms, samples.columns)


def _statistics_by_channel(plan: Plan, samples: Samples) -> Iterator[tuple[list[str], ChannelSamples, _BySuffix]]:
    """Yield channel names, their readings, and the statistics that suit their kind."""
    channels, holds_ms = plan.known_channels, held_channels(plan)
    kinds = {name: channels[name].kind for name in samples.columns if name in channels}
    plain = [name for name, kind in kinds.items() if kind in ("scalar", "status") and name not in holds_ms]
    for names, stack in samples.stacked(plain):
        yield names, stack, chain(_mean(stack), _extremes(stack), _share(plan, stack))
    for name, kind in kinds.items():
        if (name not in plain or name in anemometers(plan)) and (series := samples.series(name)):
            if kind == "meter":
                yield [name], series, _first_and_last(series)
            elif kind == "direction":
                yield [name], series, chain(_mean_direction(series), _extremes(series), _share(plan, series))
            elif name in holds_ms:
                yield [name], series, _extremes(series)
            else:
                yield [name], series, _gust(series)
        if name in holds_ms:
            yield from _held(plan, samples, name, holds_ms[name])
        if name + RAW in samples.columns and name + RAW not in channels and (raw := samples.series(name + RAW)):
            yield [name + RAW], raw, islice((_mean_direction if kind == "direction" else _mean)(raw), 1)


def expected_samples(plan: Plan, step_ms: Floats | float) -> Floats:
    return np.asarray(np.maximum(np.floor(plan.segment_ms / step_ms + 1e-9), 1))


def _share(plan: Plan, series: ChannelSamples) -> _BySuffix:
    """The share of the expected samples that came. Sources of one channel may sample it at different rates."""
    share = series.size / expected_samples(plan, series.step_ms[series.first])
    if np.count_nonzero(series.step_ms != series.step_ms[0]):
        is_mixed = series.sum(np.abs(series.step_ms - series.step_ms[series.first].repeat(series.size))) > 0
        share = np.where(is_mixed, series.sum(1 / expected_samples(plan, series.step_ms)).round(9), share)
    yield "_share", share


def _mean(series: ChannelSamples) -> _BySuffix:
    mean = series.mean(series.values)
    yield "", mean
    squares = series.sum((series.values - mean.repeat(series.size, axis=-1)) ** 2)
    yield "_sd", np.sqrt(squares / np.where(series.size > 1, series.size - 1, np.nan))


def _mean_direction(series: ChannelSamples) -> _BySuffix:
    """The mean of unit vectors, and Yamartino's deviation. Vectors that cancel have no direction."""
    radians = np.radians(series.values)
    east, north = series.mean(np.sin(radians)), series.mean(np.cos(radians))
    squared = east**2 + north**2
    yield "", np.where(squared > 1e-18, np.degrees(np.arctan2(east, north)).round(9) % 360, np.nan)
    spread = np.sqrt(np.maximum(1 - squared, 0))
    deviation = np.degrees(np.arcsin(spread) * (1 + (2 / 3**0.5 - 1) * spread**3))
    yield "_sd", np.where(series.size > 1, deviation, np.nan)


def _extremes(series: ChannelSamples) -> _BySuffix:
    yield "_min", np.minimum.reduceat(series.values, series.first, axis=-1)
    yield "_max", np.maximum.reduceat(series.values, series.first, axis=-1)
    yield "_count", series.size


def _first_and_last(series: ChannelSamples) -> _BySuffix:
    yield "", series.values[series.last]
    yield "_last", series.values[series.last]
    yield "_last_ms", series.time_ms[series.last]
    yield "_first", series.values[series.first]
    yield "_first_ms", series.time_ms[series.first]
    yield "_count", series.size


def _gust(series: ChannelSamples) -> _BySuffix:
    """The highest mean of 3 consecutive seconds. It belongs to the segment of its last sample."""
    means, began_ms = np.full((2, len(series.values)), -np.inf)
    uniform = not np.count_nonzero(series.step_ms != series.step_ms[0])
    for step_ms in series.step_ms[:1].tolist() if uniform else set(series.step_ms.tolist()):
        size = round(GUST_MS / step_ms)
        if 0 < size <= len(means) and step_ms <= GUST_MS:
            last, first = slice(size - 1, None), slice(len(means) - size + 1)
            unbroken = np.abs(series.time_ms[last] - series.time_ms[first] - (size - 1) * step_ms) <= step_ms / 2
            unbroken &= series.step_ms[last] == step_ms
            np.copyto(means[last], np.convolve(series.values, np.ones(size), "valid") / size, where=unbroken)
            np.copyto(began_ms[last], series.time_ms[first], where=unbroken)
    means = means.round(9)  # so that equal gusts are equal, and the first is the one reported
    highest = np.maximum.reduceat(means, series.first)
    at_ms = np.minimum.reduceat(np.where(means == np.repeat(highest, series.size), began_ms, np.inf), series.first)
    yield "_gust", np.where(highest > -np.inf, highest, np.nan)
    yield "_gust_ms", np.where(highest > -np.inf, at_ms, np.nan)


@per_plan
def held_channels(plan: Plan) -> dict[str, int]:
    """The status signals that are sent only on change, each with how long in ms a value holds if none follows."""
    return {
        name: round(source.hold_minutes * MINUTE_MS)
        for source in sorted(plan.sources, key=lambda each: each.hold_minutes)
        for name in held_by(plan, source)
    }


def held_by(plan: Plan, source: Source) -> list[str]:
    if source.kind != "samples" or not source.hold_minutes:
        return []
    coded = ["turbine_available", "system_available"] if source.status_codes else []
    if source.status_codes and plan.farm:
        coded += map(category_channel, source.status_codes.categories)
    channels = plan.known_channels
    return [name for name in (*plan.mapping(source), *coded) if channels[name].kind == "status"]


def _held(
    plan: Plan, samples: Samples, name: str, hold_ms: int
) -> Iterator[tuple[list[str], ChannelSamples, _BySuffix]]:
    """The moment at which the device went offline counts as a value that holds for no time."""
    is_end = np.isnan(samples[name]) & (samples[name + ENDED] == 1)
    values = np.where(is_end, 0.0, samples[name])
    if series := samples.series(name, values):
        holds_ms = np.where(is_end[values == values], 0, hold_ms)
        yield [name], series, iter(_held_time(plan, series, samples.start_ms, holds_ms).items())


def _held_time(plan: Plan, series: ChannelSamples, start_ms: Ints, hold_ms: Ints) -> dict[str, Floats | Ints]:
    """By suffix: the time that a segment's own samples cover, and the value that they pass on to later segments."""
    end_ms = np.repeat(start_ms[series.segment] + plan.segment_ms, series.size)
    until_ms = np.minimum(series.time_ms + hold_ms, end_ms)
    until_ms[:-1] = np.minimum(until_ms[:-1], series.time_ms[1:])
    covered_ms = (until_ms - series.time_ms).astype(np.float64)
    return {
        "_known_ms": series.sum(covered_ms),
        "_on_ms": series.sum(covered_ms * series.values),
        "_first_ms": series.time_ms[series.first],
        "_last": series.values[series.last],
        "_until_ms": (series.time_ms + hold_ms)[series.last],
    }


def held_means(plan: Plan, segments: Segments) -> dict[str, Floats]:
    """The share of time that each held signal was on, and the share that is known."""
    columns = {}
    for name in held_channels(plan):
        value, until_ms = previous_values(segments[f"{name}_last"], segments[f"{name}_until_ms"])
        changed_ms = np.fmin(segments[f"{name}_first_ms"], segments.end_ms)
        carried_ms = np.fmax(np.minimum(until_ms, changed_ms) - segments.start_ms, 0)
        known_ms = carried_ms + np.fmax(segments[f"{name}_known_ms"], 0)
        on_ms = carried_ms * np.fmax(value, 0) + np.fmax(segments[f"{name}_on_ms"], 0)
        known_ms[known_ms == 0] = np.nan
        share = known_ms / segments.length_ms
        recorded = np.isfinite(segments[name + RECORDED]) & ~(share >= plan.rules.min_sample_share)
        columns[name] = np.where(recorded, segments[name + RECORDED], on_ms / known_ms)
        columns[f"{name}_share"] = np.where(recorded, segments[f"{name}{RECORDED}_share"], share)
    return columns
