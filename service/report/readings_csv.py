"""Raw readings as CSV that reads back exactly: text is quoted, numbers are bare, and no value is an empty cell.

It is read with `csv`. Writing it with `csv` takes twice as long as formatting whole columns with orjson.
"""

import csv
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import IO

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_calc.errors import InputError
from stream_calc.rows import Column, Rows, Value, column_of

_RUNS_AS_FORMULA = tuple("=+-@\t\r\n")
_GUARD = "'"
"""Put before text that a spreadsheet would run as a formula, and before empty text."""
CELLS_AT_ONCE = 100_000
"""Formatting this many holds the GIL for only a few milliseconds."""


def header(names: Iterable[str]) -> str:
    return ",".join(map(_cell, names)) + "\n"


def lines(columns: Iterable[list[str]]) -> str:
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def time_cells(time_ms: NDArray[np.int64]) -> list[str]:
    """All with milliseconds, or none. orjson writes six decimals unless they are all 0, so one is added and cut."""
    has_ms = bool((time_ms % 1000).any())
    listed = orjson.dumps((time_ms * 1000 + has_ms).astype("datetime64[us]"), option=orjson.OPT_SERIALIZE_NUMPY)
    return (listed[1:-1] + b",").replace(b'001",' if has_ms else b'",', b'Z",').decode().split(",")[:-1]


def value_cells(columns: Iterable[Column]) -> Iterator[list[str]]:
    """For each row the cell of a column of text, or the joined cells of neighbouring columns of numbers."""
    for is_text, run in groupby(columns, key=lambda column: column.dtype == object):
        if is_text:
            yield from ([_cell(value) for value in column] for column in run)
        else:
            listed = orjson.dumps(np.column_stack(list(run)), option=orjson.OPT_SERIALIZE_NUMPY)
            yield listed[2:-2].translate(None, delete=b"null").decode().split("],[")


def slices(row_count: int, cells_a_row: int) -> Iterator[slice]:
    """Consecutive rows, about `CELLS_AT_ONCE` cells at a time."""
    step = max(CELLS_AT_ONCE // cells_a_row, 1)
    return (slice(first, first + step) for first in range(0, row_count, step))


def row_slices(rows: Rows, columns: int) -> Iterator[slice]:
    """For a table of that many columns. An empty cell costs about an eighth of a value."""
    return slices(len(rows), rows.size // max(len(rows), 1) + columns // 8 + 1)


def to_csv(rows: Rows) -> Iterator[str]:
    yield header(["time", *rows.fields])
    for some in map(rows.take, row_slices(rows, len(rows.fields))):
        yield lines([time_cells(some.time_ms), *value_cells(some.fields.values())])


def from_csv(text: IO[str], source: str) -> Iterator[Rows]:
    """The reverse of `to_csv`, in pieces."""
    reader = csv.reader(text, quoting=csv.QUOTE_NONNUMERIC)
    try:
        _, *names = (str(_value(name) or "") for name in next(reader, []))
        while piece := list(islice(reader, max(CELLS_AT_ONCE // (1 + len(names)), 1))):
            times, *columns = zip(*piece, strict=True)
            moments = np.array([str(each).removesuffix("Z") for each in times], dtype="datetime64[ms]")
            if np.isnat(moments).any():
                raise ValueError("a row has no time")
            yield Rows(source, moments.astype(np.int64), dict(zip(names, map(_column, columns), strict=True)))
    except (ValueError, csv.Error) as error:
        raise InputError(f"it is no table of readings, at line {reader.line_num} or before ({error})") from None


def _column(cells: tuple[str | float, ...]) -> Column:
    return column_of([_value(cell) for cell in cells] if str in set(map(type, cells)) else cells)


def _cell(value: Value) -> str:
    if not isinstance(value, str):
        return "" if value is None or not np.isfinite(value) else repr(float(value))
    guard = _GUARD if value.startswith((*_RUNS_AS_FORMULA, _GUARD)) or not value else ""
    return '"' + guard + value.replace('"', '""') + '"'


def _value(cell: str | float) -> Value:
    if isinstance(cell, str):
        return cell.removeprefix(_GUARD) if cell else None
    return cell
