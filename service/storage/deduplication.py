"""Classify incoming rows as new, duplicate or conflicting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.storage.blocks import Arrivals, joined
from stream_calc.plan import Plan
from stream_calc.readings.mapping import uncalibrated_channels
from stream_calc.rows import Column, Rows

_SOURCE = " source"  # no channel has this name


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
        sources = [each.rows.source for each in parts]
        self.table = joined([_as_readings(plan, each, sources.index(each.rows.source)) for each in parts])
        """These rows and the others, mapped to channels, in order of arrival."""
        time_ms, source = self.table.rows.time_ms, self.table.rows.fields[_SOURCE]
        self.readings = {name: values for name, values in self.table.rows.fields.items() if name != _SOURCE}
        self._own = np.isin(self.table.order, rows.order)
        self._is_first = ~_seen_before([time_ms, source])
        self._fills, self.conflicts = np.zeros((2, len(time_ms)), dtype=bool)
        for values in self.readings.values():
            first, given = first_with_value(time_ms, values), ~np.isnan(values)
            self._fills |= given & (first == np.arange(len(time_ms)))
            self.conflicts |= given & (values != values[first])
        if self.conflicts.any():
            self.conflicts &= self._own & ~_seen_before([time_ms, source, *self.readings.values()])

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


def _as_readings(plan: Plan | None, arrivals: Arrivals, source_number: int) -> Arrivals:
    rows = arrivals.rows
    fields = {**_readings_of(plan, rows), _SOURCE: np.full(len(rows), float(source_number))}
    return replace(arrivals, rows=Rows(rows.source, rows.time_ms - stamp_lag_ms(plan, rows.source), fields))


def _readings_of(plan: Plan | None, rows: Rows) -> Mapping[str, NDArray[np.float64]]:
    """Only readings can conflict; a record number does not. Without a plan, every number counts as a reading."""
    if plan:
        return uncalibrated_channels(plan, rows)
    return {name: column for name, column in rows.fields.items() if column.dtype != object}


def first_with_value(time_ms: NDArray[np.int64], values: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each row, the index of the first row that has the same stamp and a value."""
    ranked = np.lexsort((np.isnan(values), time_ms))
    return ranked[np.searchsorted(time_ms[ranked], time_ms)]


def exact_copies(arrivals: Arrivals) -> NDArray[np.bool_]:
    """Mask of the rows that need not be stored: an earlier row of the same import is equal in every field."""
    return _seen_before([arrivals.rows.time_ms, arrivals.import_id, *arrivals.rows.fields.values()])


def _seen_before(columns: Iterable[Column]) -> NDArray[np.bool_]:
    table = np.column_stack([_comparable(column) for column in columns])
    seen = np.ones(len(table), dtype=bool)
    seen[np.unique(table.view(f"V{8 * table.shape[1]}"), return_index=True)[1]] = False
    return seen


def _comparable(column: Column) -> NDArray[np.float64]:
    """Numbers whose bits are equal where the values are."""
    if column.dtype == object:
        codes: dict[Any, int] = {}
        return np.array([codes.setdefault(value, len(codes)) for value in column], dtype=np.float64)
    return np.where(np.isnan(column), np.nan, column + 0.0)
