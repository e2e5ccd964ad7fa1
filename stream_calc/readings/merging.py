"""Merge batches of readings into one value for each channel and time. Where two differ, the first to arrive counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.readings.mapping import RAW, REFUSED


class ReadingsBatch(NamedTuple):
    """Readings of one source. Of those with one `time_ms`, the lowest `rank` counts, then the first to arrive."""

    time_ms: Ints
    rank: Ints
    columns: dict[str, Floats]
    step_ms: float
    """The time from one sample to the next."""


@dataclass(frozen=True)
class MergedReadings:
    """Columns over rising, distinct times, with NaN for no reading."""

    time_ms: Ints
    columns: dict[str, Floats]
    step_ms: dict[str, Floats]
    """For each reading, the sample interval of its source."""
    missing: Floats
    """How many channels were given nothing but a refused value at each time."""
    conflicts: Floats
    """How many channels were given a second, different value at each time."""


def merge_readings(batches: Sequence[ReadingsBatch]) -> MergedReadings:
    time_ms = np.concatenate([each.time_ms for each in batches])
    step_ms = np.repeat([each.step_ms for each in batches], [len(each.time_ms) for each in batches])
    order: Ints | slice = slice(None)
    if np.count_nonzero(time_ms[1:] <= time_ms[:-1]):
        order = np.lexsort((np.concatenate([each.rank for each in batches]), time_ms))
    time_ms, step_ms = time_ms[order], step_ms[order]
    is_new = np.concatenate(([True], time_ms[1:] != time_ms[:-1]))
    size = int(np.count_nonzero(is_new))
    index = None if size == len(time_ms) else is_new.cumsum() - 1
    result = MergedReadings(time_ms[is_new], {}, {}, np.zeros(size), np.zeros(size))
    for name in sorted({name for each in batches for name in each.columns}):
        _add_column(result, name, _concatenated(batches, name)[order], step_ms, index)
    return result


def _concatenated(batches: Sequence[ReadingsBatch], name: str) -> Floats:
    parts = [each.columns[name] if name in each.columns else np.full(len(each.time_ms), np.nan) for each in batches]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _add_column(result: MergedReadings, name: str, values: Floats, step_ms: Floats, index: Ints | None) -> None:
    """`index` gives each value's position in the result, or is None if no time repeats."""
    refused = values == REFUSED
    counted = not name.endswith(RAW)
    if index is None:
        if np.count_nonzero(refused):
            values = np.where(refused, np.nan, values)
            result.missing[refused] += counted
        result.columns[name], result.step_ms[name] = values, step_ms
        return
    given = np.flatnonzero(np.isfinite(values))
    places, given_values = index[given], values[given]
    is_first = np.diff(places, prepend=-1) > 0
    filled = places[is_first]
    kept, steps = np.full((2, len(result.time_ms)), np.nan)
    kept[filled], steps[filled] = given_values[is_first], step_ms[given[is_first]]
    result.columns[name], result.step_ms[name] = kept, steps
    result.missing[index[refused & np.isnan(kept[index])]] += counted  # a repeated index adds once
    result.conflicts[places[given_values != kept[places]]] += counted
