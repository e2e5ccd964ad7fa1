"""Named columns of equal length, held in full or, where most cells are empty, as the values given and their rows.

A logger that stamps each of 200 signals apart fills one cell in 200. Code that may meet such a table reads it through
`cells_of`, whose cost follows the values. Indexing it by name builds that one column in full.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_calc.arrays import Ints, Mask

Column: TypeAlias = NDArray[Any]
"""float64 with NaN for no value; or, if any value is text, objects with None for no value."""
Columns: TypeAlias = Mapping[str, Column]

EVERY_ROW = slice(None)
_CELLS_PER_VALUE = 4  # an emptier table is held as sparse columns


class Cells(NamedTuple):
    """Part of a column. The rows that are not among `at` have no value."""

    at: Ints | slice
    """Rising row numbers, or `EVERY_ROW`."""
    values: Column

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.values)) if isinstance(self.at, slice) else self.at

    def given(self) -> "Cells":
        """Only the cells that hold a value."""
        has_value = _has_value(self.values)
        return self if has_value.all() else Cells(self.positions[has_value], self.values[has_value])

    def in_full(self, row_count: int) -> Column:
        if isinstance(self.at, slice):
            return self.values
        column = np.full(row_count, None if self.values.dtype == object else np.nan)
        column[self.at] = self.values
        return column


class SparseColumns(Mapping[str, Column]):
    def __init__(self, row_count: int, cells: dict[str, Cells]) -> None:
        self.row_count, self.cells = row_count, cells

    def __getitem__(self, name: str) -> Column:
        return self.cells[name].in_full(self.row_count)

    def __contains__(self, name: object) -> bool:
        return name in self.cells

    def __iter__(self) -> Iterator[str]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)


def cells_of(columns: Columns) -> Mapping[str, Cells]:
    if isinstance(columns, SparseColumns):
        return columns.cells
    return {name: Cells(EVERY_ROW, values) for name, values in columns.items()}


def columns_of(row_count: int, cells: dict[str, Cells]) -> Columns:
    """The reverse of `cells_of`."""
    if all(isinstance(each.at, slice) for each in cells.values()):
        return {name: each.values for name, each in cells.items()}
    return SparseColumns(row_count, cells)


def cells_held(columns: Columns) -> int:
    return sum(len(each.values) for each in cells_of(columns).values())


def compacted(row_count: int, columns: Columns) -> Columns:
    """The same columns, sparse if they are mostly empty."""
    if isinstance(columns, SparseColumns):
        return columns
    value_count, sparse_limit = 0, row_count * len(columns) // _CELLS_PER_VALUE
    for column in columns.values():
        value_count += int(np.count_nonzero(_has_value(column)))
        if value_count >= sparse_limit:
            return columns
    return columns_of(row_count, {name: each.given() for name, each in cells_of(columns).items()})


def take(columns: Columns, which: NDArray[Any] | slice) -> Columns:
    """Some of the rows: a slice, a mask, or distinct row numbers in any order."""
    if not isinstance(columns, SparseColumns):
        return {name: each[which] for name, each in columns.items()}
    if isinstance(which, slice) and (rows := range(columns.row_count)[which]).step == 1:
        return SparseColumns(len(rows), {name: _within(each, rows) for name, each in columns.cells.items()})
    taken = np.arange(columns.row_count)[which]
    new_row = np.full(columns.row_count, -1)
    new_row[taken] = np.arange(len(taken))
    is_reordered = bool((taken[1:] < taken[:-1]).any())
    cells = {}
    for name, (at, values) in columns.cells.items():
        moved = new_row[at]
        kept = (moved >= 0).nonzero()[0]
        kept = kept[moved[kept].argsort()] if is_reordered else kept
        cells[name] = Cells(moved[kept], values[kept])
    return SparseColumns(len(taken), cells)


def _within(cells: Cells, rows: range) -> Cells:
    first, last = cells.positions.searchsorted((rows.start, rows.stop))
    return Cells(cells.positions[first:last] - rows.start, cells.values[first:last])


def row_of(columns: Columns, row: int) -> dict[str, Any]:
    """One row's values, without the sparse columns that have no cell in it."""
    if not isinstance(columns, SparseColumns):
        return {name: each[row] for name, each in columns.items()}
    found = {}
    for name, (at, values) in columns.cells.items():
        place = row if isinstance(at, slice) else at.searchsorted(row)
        if isinstance(at, slice) or (place < len(at) and at[place] == row):
            found[name] = values[place]
    return found


def concatenated(parts: Sequence[tuple[int, Columns]]) -> Columns:
    """Join tables, each given with its number of rows. A table costs nothing for the columns that it lacks."""
    if len(parts) == 1:
        return parts[0][1]
    by_name: dict[str, list[tuple[int, Cells]]] = {}
    row_count = cell_count = 0
    for rows, columns in parts:
        for name, cells in cells_of(columns).items():
            by_name.setdefault(name, []).append((row_count, cells))
            cell_count += len(cells.values)
        row_count += rows
    joined = {name: _joined(row_count, each) for name, each in by_name.items()}
    if cell_count * _CELLS_PER_VALUE < row_count * len(joined):
        return SparseColumns(row_count, joined)
    return {name: each.in_full(row_count) for name, each in joined.items()}


def _joined(row_count: int, parts: list[tuple[int, Cells]]) -> Cells:
    values = np.concatenate([cells.values for _, cells in parts])
    if values.dtype == object:
        # From the parts that had only numbers. A column with text is stored as JSON, which has no NaN or infinity.
        values[(values != values) | (values == np.inf) | (values == -np.inf)] = None
    if len(values) == row_count:
        return Cells(EVERY_ROW, values)
    return Cells(np.concatenate([cells.positions + start for start, cells in parts]), values)


def _has_value(values: Column) -> Mask:
    has_value: Mask = values == values  # not NaN; `np.isnan` refuses objects
    return has_value & np.not_equal(values, np.array(None)) if values.dtype == object else has_value
