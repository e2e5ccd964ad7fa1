"""Raw readings as CSV that reads back exactly: text is quoted, numbers are bare, and no value is an empty cell.

It is read with `csv`. Writing it with `csv` takes twice as long as formatting whole columns with orjson.
"""

import csv
from collections.abc import Iterable
from io import StringIO

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_calc.errors import InputError
from stream_calc.rows import Column, Rows, Value, column_of

_RUNS_AS_FORMULA = tuple("=+-@\t\r\n")
_GUARD = "'"
"""Put before text that a spreadsheet would run as a formula, and before empty text."""


def header(names: Iterable[str]) -> str:
    return ",".join(map(_cell, names)) + "\n"


def lines(columns: Iterable[list[str]]) -> str:
    return "".join(",".join(cells) + "\n" for cells in zip(*columns, strict=True))


def time_cells(time_ms: NDArray[np.int64]) -> list[str]:
    moments = time_ms.astype("datetime64[ms]")
    unit = "ms" if (time_ms % 1000).any() else "s"
    return [f'"{each}Z"' for each in moments.astype(f"datetime64[{unit}]").astype(str).tolist()]


def value_cells(column: Column) -> list[str]:
    if column.dtype == object:
        return [_cell(value) for value in column]
    listed = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return listed[1:-1].replace("null", "").split(",")


def to_csv(rows: Rows) -> str:
    return header(["time", *rows.fields]) + lines([time_cells(rows.time_ms), *map(value_cells, rows.fields.values())])


def from_csv(text: str, source: str) -> Rows:
    """The reverse of `to_csv`."""
    reader = csv.reader(StringIO(text, newline=""), quoting=csv.QUOTE_NONNUMERIC)
    try:
        names = [str(_value(name) or "") for name in next(reader, [])]
        times, *columns = zip(*reader, strict=True)
        time_ms = np.array([str(each).removesuffix("Z") for each in times], dtype="datetime64[ms]").astype(np.int64)
        return Rows(source, time_ms, {name: _column(cells) for name, cells in zip(names[1:], columns, strict=True)})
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
