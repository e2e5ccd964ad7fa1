"""What each row adds to those of its source that came before it."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.storage.arrivals import Arrivals
from stream_calc.plan import Plan
from stream_calc.rows import Column, Rows


class Verdict(IntEnum):
    NEW = 0
    """The first row with its stamp."""
    MERGED = 1
    """It gives a reading that was missing at its stamp, and contradicts none."""
    REPEATED = 2
    CONFLICTING = 3
    """It gives another value for a reading. The first one counts, and both are kept."""


def readings_of(plan: Plan | None, rows: Rows) -> Mapping[str, NDArray[np.float64]]:
    """Only readings can conflict: a record number that differs does not. Without a plan, every number is one."""
    return {name: column for name, column in rows.fields.items() if column.dtype != object}


def verdicts(time_ms: NDArray[np.int64], readings: Mapping[str, NDArray[np.float64]]) -> NDArray[np.int64]:
    """For rows in order of arrival."""
    places = np.arange(len(time_ms))
    fills, differs = np.zeros((2, len(time_ms)), dtype=bool)
    for values in readings.values():
        first = first_given(time_ms, values)
        given = ~np.isnan(values)
        fills |= given & (first == places)
        differs |= given & (values != values[first])
    if differs.any():
        differs &= ~_seen_before([time_ms, *readings.values()])
    return np.select(
        [~_seen_before([time_ms]), differs, fills], [Verdict.NEW, Verdict.CONFLICTING, Verdict.MERGED], Verdict.REPEATED
    )


def first_given(time_ms: NDArray[np.int64], values: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each row, the place of the first row that has its stamp and a value."""
    ranked = np.lexsort((np.isnan(values), time_ms))
    return ranked[np.searchsorted(time_ms[ranked], time_ms)]


def copies(arrivals: Arrivals) -> NDArray[np.bool_]:
    """Rows that need not be kept: an earlier one is the same in every field and can only be withdrawn with them."""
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
