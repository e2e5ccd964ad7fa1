"""What a segment keeps of its samples."""

from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import TypeAlias

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers
from stream_calc.readings.mapping import RAW
from stream_calc.segments.held_signals import held_channels, held_parts
from stream_calc.segments.sample_bins import sample_columns
from stream_calc.segments.samples import ChannelSamples, Samples

GUST_MS = 3000

_Parts: TypeAlias = Iterator[tuple[str, Floats | Ints]]


def statistics_of(plan: Plan, samples: Samples) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for names, series, parts in _described(plan, samples):
        for suffix, values in parts:
            spread = samples.spread(series, values)
            columns.update(
                zip([name + suffix for name in names], spread if spread.ndim > 1 else repeat(spread), strict=False)
            )
    return columns | sample_columns(plan, samples.start_ms, samples.time_ms, samples.columns)


def _described(plan: Plan, samples: Samples) -> Iterator[tuple[list[str], ChannelSamples, _Parts]]:
    """Channels, their readings, and what is kept of those under each suffix."""
    channels, holds_ms = plan.known_channels, held_channels(plan)
    kinds = {name: channels[name].kind for name in samples.columns if name in channels}
    plain = [name for name, kind in kinds.items() if kind in ("scalar", "status") and name not in holds_ms]
    for names, stack in samples.stacked(plain):
        yield names, stack, chain(_mean(stack), _extremes(stack), _share(plan, stack))
    for name, kind in kinds.items():
        if (name not in plain or name in anemometers(plan)) and (series := samples.series(name)):
            if kind == "meter":
                yield [name], series, _meter_ends(series)
            elif kind == "direction":
                yield [name], series, chain(_mean_direction(series), _extremes(series), _share(plan, series))
            elif name in holds_ms:
                held = held_parts(plan, series, samples.start_ms, holds_ms[name])
                yield [name], series, chain(_extremes(series), held.items())
            else:
                yield [name], series, _gust(series)
        if name + RAW in samples.columns and name + RAW not in channels and (raw := samples.series(name + RAW)):
            yield [name + RAW], raw, islice((_mean_direction if kind == "direction" else _mean)(raw), 1)


def expected_samples(plan: Plan, step_ms: Floats | float) -> Floats:
    return np.asarray(np.maximum(np.floor(plan.segment_ms / step_ms + 1e-9), 1))


def _share(plan: Plan, series: ChannelSamples) -> _Parts:
    """Sources that give one channel may sample it at different rates."""
    if np.count_nonzero(series.step_ms != series.step_ms[0]):
        yield "_share", series.sum(1 / expected_samples(plan, series.step_ms)).round(9)
    else:
        yield "_share", series.size / expected_samples(plan, series.step_ms[0])


def _mean(series: ChannelSamples) -> _Parts:
    mean = series.mean(series.values)
    yield "", mean
    squares = series.sum((series.values - mean.repeat(series.size, axis=-1)) ** 2)
    yield "_sd", np.sqrt(squares / np.where(series.size > 1, series.size - 1, np.nan))


def _mean_direction(series: ChannelSamples) -> _Parts:
    """The mean of unit vectors, and Yamartino's deviation. Vectors that cancel have no direction."""
    radians = np.radians(series.values)
    east, north = series.mean(np.sin(radians)), series.mean(np.cos(radians))
    squared = east**2 + north**2
    yield "", np.where(squared > 1e-18, np.degrees(np.arctan2(east, north)).round(9) % 360, np.nan)
    spread = np.sqrt(np.maximum(1 - squared, 0))
    deviation = np.degrees(np.arcsin(spread) * (1 + (2 / 3**0.5 - 1) * spread**3))
    yield "_sd", np.where(series.size > 1, deviation, np.nan)


def _extremes(series: ChannelSamples) -> _Parts:
    yield "_min", np.minimum.reduceat(series.values, series.first, axis=-1)
    yield "_max", np.maximum.reduceat(series.values, series.first, axis=-1)
    yield "_count", series.size


def _meter_ends(series: ChannelSamples) -> _Parts:
    yield "", series.values[series.last]
    yield "_last", series.values[series.last]
    yield "_last_ms", series.time_ms[series.last]
    yield "_first", series.values[series.first]
    yield "_first_ms", series.time_ms[series.first]
    yield "_count", series.size


def _gust(series: ChannelSamples) -> _Parts:
    """The highest mean of 3 consecutive seconds. It belongs to the segment of its last sample."""
    means, began_ms = np.full((2, len(series.values)), -np.inf)
    uniform = not np.count_nonzero(series.step_ms != series.step_ms[0])
    for step_ms in series.step_ms[:1].tolist() if uniform else set(series.step_ms.tolist()):
        size = round(GUST_MS / step_ms)
        if 0 < size <= len(means) and step_ms <= GUST_MS:
            tail, head = slice(size - 1, None), slice(len(means) - size + 1)
            unbroken = np.abs(series.time_ms[tail] - series.time_ms[head] - (size - 1) * step_ms) <= step_ms / 2
            unbroken &= series.step_ms[tail] == step_ms
            np.copyto(means[tail], np.convolve(series.values, np.ones(size), "valid") / size, where=unbroken)
            np.copyto(began_ms[tail], series.time_ms[head], where=unbroken)
    means = means.round(9)  # so that equal gusts are equal, and the first is the one reported
    highest = np.maximum.reduceat(means, series.first)
    at_ms = np.minimum.reduceat(np.where(means == np.repeat(highest, series.size), began_ms, np.inf), series.first)
    yield "_gust", np.where(highest > -np.inf, highest, np.nan)
    yield "_gust_ms", np.where(highest > -np.inf, at_ms, np.nan)
