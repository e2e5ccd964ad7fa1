"""Classify incoming rows as new, duplicate or conflicting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.storage.blocks import Arrivals, joined
from stream_calc.arrays import Ints
from stream_calc.columns import EVERY_ROW, Cells, Columns, cells_of, columns_of
from stream_calc.plan import Plan
from stream_calc.readings.mapping import uncalibrated_channels
from stream_calc.rows import Rows


@dataclass(frozen=True, slots=True)
class RowCounts:
    """Every row is exactly one of new, merged, repeated and conflicting."""

    new: int = 0
    """The first with its source and stamp."""
    merged: int = 0
    """It gives a reading that was missing at its stamp."""
    repeated: int = 0
    conflicting: int = 0
    """It gives another value for a reading. The first value counts, and both are kept."""
    distinct: int = 0
    """The new rows, and those that would be new if they did not conflict with another source."""

    def __add__(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    @property
    def total(self) -> int:
        return self.new + self.merged + self.repeated + self.conflicting


class ClassifiedRows:
    """Rows of one source, compared with the other rows that give the same channels at the same times."""

    def __init__(self, plan: Plan | None, rows: Arrivals, others: Sequence[Arrivals]) -> None:
        parts = [rows, *others]
        self.table = joined([_as_readings(plan, each) for each in parts])
        """These rows and the others, mapped to channels, in order of arrival."""
        time_ms, ranked = self.table.rows.time_ms, np.concatenate([each.order for each in parts]).argsort(kind="stable")
        sources = [each.rows.source for each in parts]
        source = np.repeat([sources.index(each) for each in sources], list(map(len, parts)))
        source = source[ranked] if others else source
        readings = [each.given() for each in cells_of(self.table.rows.fields).values()]
        self._own = ranked < len(rows)
        self._is_first = ~_seen_before(time_ms, source)
        self._fills, self.conflicts = np.zeros((2, len(time_ms)), dtype=bool)
        first_of_stamp = first_with_key(time_ms)
        for cells in readings:
            first = first_of_stamp if cells.at is EVERY_ROW else first_with_key(time_ms[cells.at])
            self._fills[cells.positions[first]] = True
            self.conflicts[cells.at] |= cells.values != cells.values[first]
        if self.conflicts.any():
            self.conflicts &= self._own & ~_seen_before(time_ms, source, readings)

    def counts(self) -> RowCounts:
        return self._counts_of(self._own)

    def counts_by_import(self) -> dict[int, RowCounts]:
        numbers = self.table.import_id
        return {each: self._counts_of(self._own & (numbers == each)) for each in np.unique(numbers[self._own]).tolist()}

    def _counts_of(self, which: NDArray[np.bool_]) -> RowCounts:
        agrees = which & ~self.conflicts
        later = agrees & ~self._is_first
        kinds = agrees & self._is_first, later & self._fills, later & ~self._fills, which & self.conflicts
        return RowCounts(*(int(each.sum()) for each in (*kinds, which & self._is_first)))


def overlapping_sources(plan: Plan | None, source: str) -> dict[str, int]:
    """The other sources that may give the same readings, and how much later they stamp them."""
    sources = {each.name: each for each in plan.sources} if plan else {}
    if not (own := sources.pop(source, None)):
        return {}
    return {
        name: stamp_lag_ms(plan, name) - stamp_lag_ms(plan, source)
        for name, other in sources.items()
        if other.kind == own.kind and (not (own.channels and other.channels) or own.channels.keys() & other.channels)
    }


def stamp_lag_ms(plan: Plan | None, source: str) -> int:
    """How long after a reading's time its source stamps it."""
    for each in plan.sources if plan else ():
        if plan and (each.name, each.kind, each.stamp) == (source, "segments", "end"):
            return plan.segment_ms
    return 0


def _as_readings(plan: Plan | None, arrivals: Arrivals) -> Arrivals:
    rows = arrivals.rows
    time_ms = rows.time_ms - stamp_lag_ms(plan, rows.source)
    return replace(arrivals, rows=Rows(rows.source, time_ms, _readings_of(plan, rows)))


def _readings_of(plan: Plan | None, rows: Rows) -> Columns:
    """Only readings can conflict; a record number does not. Without a plan, every number counts as a reading."""
    if plan:
        return uncalibrated_channels(plan, rows)
    fields = cells_of(rows.fields)
    return columns_of(len(rows), {name: each for name, each in fields.items() if each.values.dtype != object})


def first_with_key(keys: Ints) -> Ints:
    """For each key, the index of the first that equals it."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def exact_copies(arrivals: Arrivals) -> NDArray[np.bool_]:
    """Mask of the rows that need not be stored: an earlier row of the same import is equal in every field."""
    fields = cells_of(arrivals.rows.fields).values()
    return _seen_before(arrivals.rows.time_ms, arrivals.import_id, (each.given() for each in fields))


def _seen_before(time_ms: Ints, origin: Ints, columns: Iterable[Cells] = ()) -> NDArray[np.bool_]:
    """Which rows equal an earlier one. Rows with one stamp and origin form a group, which each column may split."""
    group = _first_with_pair(time_ms, origin)
    count = len(group)
    if (group == np.arange(count)).all():
        return np.zeros(count, dtype=bool)
    for cells in columns:
        group[cells.at] = count + _first_with_pair(group[cells.at], _comparable(cells.values))
        count += len(cells.values)
    is_seen: NDArray[np.bool_] = first_with_key(group) != np.arange(len(group))
    return is_seen


def _first_with_pair(one: Ints, other: NDArray[Any]) -> Ints:
    first = first_with_key(one)
    if (other[first] == other).all():
        return first
    return first_with_key(first * len(first) + np.unique(other, return_inverse=True)[1])


def _comparable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype == object:
        codes: dict[Any, int] = {}
        return np.array([codes.setdefault(value, len(codes)) for value in values], dtype=np.int64)
    return values
