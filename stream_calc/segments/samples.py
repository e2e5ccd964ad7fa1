"""Samples, grouped by their segments."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.plan import Plan
from stream_calc.readings.merging import Merged
from stream_calc.segments.table import start_of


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
    """The place of each group's segment."""

    @property
    def last(self) -> Ints:
        return self.first + self.size - 1

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first, axis=-1)

    def mean(self, values: Floats) -> Floats:
        return self.sum(values) / self.size


class Samples:
    """Corrected samples over rising, distinct times. `start_ms` are the segments that hold any."""

    def __init__(self, plan: Plan, merged: Merged) -> None:
        self.time_ms, self.columns, self._step_ms = merged.time_ms, merged.columns, merged.step_ms
        own_start_ms = start_of(plan, merged.time_ms)
        self._first, self._count = _groups(own_start_ms)
        self.start_ms = own_start_ms[self._first]
        self._places = np.arange(len(self.start_ms))

    def __getitem__(self, channel: str) -> Floats:
        """NaN where the channel has no reading."""
        return self.columns[channel] if channel in self.columns else np.full(len(self.time_ms), np.nan)

    @cached_property
    def segment(self) -> Ints:
        """For each sample, the place of its segment."""
        return np.repeat(self._places, self._count)

    def series(self, channel: str) -> ChannelSamples | None:
        values = self[channel]
        given: Mask = values == values
        size = np.count_nonzero(given)
        if size == len(values):
            return ChannelSamples(self.time_ms, values, self._step_ms[channel], self._first, self._count, self._places)
        if not size:
            return None
        segment = self.segment[given]
        first, count = _groups(segment)
        return ChannelSamples(
            self.time_ms[given], values[given], self._step_ms[channel][given], first, count, segment[first]
        )

    def stacked(self, channels: Sequence[str]) -> Iterator[tuple[list[str], ChannelSamples]]:
        """Each channel's readings. Those that lack none share one series, which costs as little as one channel's."""
        step_ms = self._step_ms[channels[0]] if channels else None
        alike = [name for name in channels if self._step_ms[name] is step_ms]
        values = np.array([self.columns[name] for name in alike]).reshape(len(alike), len(self.time_ms))
        is_whole = ~np.isnan(values.sum(axis=1))
        if whole := list(compress(alike, is_whole.tolist())):
            values = values if len(whole) == len(alike) else values[is_whole]
            yield (
                whole,
                ChannelSamples(self.time_ms, values, self._step_ms[whole[0]], self._first, self._count, self._places),
            )
        for name in channels:
            if name not in whole and (series := self.series(name)):
                yield [name], series

    def spread(self, series: ChannelSamples, by_group: Floats | Ints) -> Floats:
        """Values for each of the series' groups, as columns over all the segments."""
        if len(series.segment) == len(self.start_ms):
            return by_group.astype(np.float64, copy=False)
        column = np.full(len(self.start_ms), np.nan)
        column[series.segment] = by_group
        return column

    def sum(self, values: Floats) -> Floats:
        """Over each segment's samples."""
        return np.add.reduceat(values, self._first)


def _groups(keys: Ints) -> tuple[Ints, Ints]:
    edges = np.concatenate(([0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]))
    return edges[:-1], edges[1:] - edges[:-1]
