"""Merge batches of readings into one value for each channel and time. Where two differ, the first to arrive counts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.columns import EVERY_ROW, Cells, Columns, cells_of, columns_of, concatenated, take
from stream_calc.readings.mapping import RAW, REFUSED


class ReadingsBatch(NamedTuple):
    """Readings of one source. Of those with one `time_ms`, the lowest `rank` counts, then the first to arrive."""

    time_ms: Ints
    rank: Ints
    columns: Columns
    step_ms: float
    """The time from one sample to the next."""
    expected: Collection[str] = ()
    """The channels that count as missing in each row that lacks them."""


@dataclass(frozen=True)
class MergedReadings:
    """Columns over rising, distinct times. Their cells hold readings alone, and `step_ms` has the same cells."""

    time_ms: Ints
    columns: Columns
    step_ms: Columns
    """For each reading, the sample interval of its source."""
    missing: Floats
    """How many channels were expected in vain, or given nothing but a refused value, at each time."""
    conflicts: Floats
    """How many channels were given a second, different value at each time."""


def merge_readings(batches: Sequence[ReadingsBatch]) -> MergedReadings:
    lengths = [len(each.time_ms) for each in batches]
    time_ms, batch = np.concatenate([each.time_ms for each in batches]), np.repeat(np.arange(len(batches)), lengths)
    columns = concatenated([(len(each.time_ms), each.columns) for each in batches])
    if np.count_nonzero(time_ms[1:] <= time_ms[:-1]):
        order = np.lexsort((np.concatenate([each.rank for each in batches]), time_ms))
        time_ms, batch, columns = time_ms[order], batch[order], take(columns, order)
    is_new = np.concatenate(([True], time_ms[1:] != time_ms[:-1]))
    merger = _Merger(is_new, np.array([each.step_ms for each in batches])[batch])
    expected_at = _times_expected(batches, batch, merger)
    cells = dict.fromkeys(expected_at, Cells(np.empty(0, np.int64), np.empty(0))) | dict(cells_of(columns))
    for name in sorted(cells):
        merger.add(name, cells[name], expected_at.get(name))
    kept, steps_ms = columns_of(merger.size, merger.kept), columns_of(merger.size, merger.steps_ms)
    return MergedReadings(time_ms[is_new], kept, steps_ms, merger.missing, merger.conflicts)


class _Merger:
    """Reduces each column to one reading a time. The rows are sorted, and `is_new` marks each time's first."""

    def __init__(self, is_new: Mask, step_ms: Floats) -> None:
        self.size, self.index = int(np.count_nonzero(is_new)), is_new.cumsum() - 1
        self.kept: dict[str, Cells] = {}
        self.steps_ms: dict[str, Cells] = {}
        self.missing, self.conflicts = np.zeros((2, self.size))
        self._step_ms = step_ms

    def add(self, name: str, cells: Cells, is_expected: Mask | None) -> None:
        at, values = cells
        counted = not name.endswith(RAW)
        if len(values) == len(self.index) == self.size and np.isfinite(values).all():
            self.kept[name], self.steps_ms[name] = Cells(EVERY_ROW, values), Cells(EVERY_ROW, self._step_ms)
            return
        index, given = self.index[at], np.flatnonzero(np.isfinite(values))
        is_first = np.diff(index[given], prepend=-1) > 0
        first = given[is_first]
        self.kept[name] = kept = Cells(index[first], values[first])
        self.steps_ms[name] = Cells(kept.at, self._step_ms[at][first])
        self.conflicts[index[given[values[given] != kept.values[is_first.cumsum() - 1]]]] += (
            counted  # a repeat adds once
        )
        refused = index[values == REFUSED]
        if counted and (len(refused) or is_expected is not None):
            is_missing = np.zeros(self.size, np.bool_) if is_expected is None else is_expected.copy()
            is_missing[refused] = True
            is_missing[kept.at] = False
            self.missing += is_missing


def _times_expected(batches: Sequence[ReadingsBatch], batch: Ints, merger: _Merger) -> dict[str, Mask]:
    """For each channel that a batch expects, the times at which such a batch has a row."""
    masks: dict[tuple[bool, ...], Mask] = {}
    found = {}
    for name in {name for each in batches for name in each.expected}:
        if (expecting := tuple(name in each.expected for each in batches)) not in masks:
            masks[expecting] = np.zeros(merger.size, np.bool_)
            masks[expecting][merger.index[np.array(expecting)[batch]]] = True
        found[name] = masks[expecting]
    return found
