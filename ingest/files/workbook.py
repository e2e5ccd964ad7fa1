"""Read the sheets of an .xlsx workbook as text cells."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from openpyxl import load_workbook

from ingest.cells.numbers import could_be_thousands
from ingest.files.sheet import BLOCK_CELLS, HEAD_LINES, Block, Sheet
from stream_calc.errors import InputError

MAX_ROWS = 2**20  # the format's own limit; openpyxl would fill in empty rows up to any number
_PERCENT_FORMAT = re.compile(r"[0#] ?%")  # a % in quotes or after a backslash is only text
_DRIFT_US = 10_000  # times filled down a column stray from the whole second


def worksheets(content: bytes, name: str) -> Iterator[Sheet]:
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
    with workbook_errors(name):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in shown:
        label = name if len(shown) == 1 else f"{name} (sheet {sheet.title})"
        yield Sheet(label, partial(_blocks, sheet, label), sheet.title)


@contextmanager
def workbook_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name}: the workbook is damaged ({error}). Open it and save it again.") from None


def _blocks(sheet: Any, name: str) -> Iterator[Block]:
    with workbook_errors(name):
        sheet.reset_dimensions()  # some programs declare too few rows
        yield from in_blocks([_displayed_text(cell) for cell in row] for row in sheet.iter_rows())


def in_blocks(sheet_rows: Iterable[list[str]]) -> Iterator[Block]:
    rows: list[list[str]] = []
    first, cells = 1, 0
    for number, row in enumerate(sheet_rows, 1):
        if number > MAX_ROWS:
            raise ValueError(f"it has over {MAX_ROWS} rows")
        if cells > BLOCK_CELLS and (number > HEAD_LINES or cells > 10 * BLOCK_CELLS):
            yield Block(range(first, number), rows)
            rows, first, cells = [], number, 0
        rows.append(row)
        cells += len(row) + 1
    yield Block(range(first, first + len(rows)), rows)


def _displayed_text(cell: Any) -> str:
    """A cell that shows 80% holds 0.8, which a column in % would take for 0.8 %."""
    value = cell.value
    if type(value) in (int, float) and abs(value) < 2 and _PERCENT_FORMAT.search(cell.number_format):
        return cell_text(round(value * 100.0, 10)) + "%"
    return cell_text(value)


def cell_text(value: object) -> str:
    """A float such as 1.107 gets a fourth decimal, so that it cannot be taken for 1107."""
    if isinstance(value, datetime) and abs(drift := (value.microsecond + 500_000) % 10**6 - 500_000) < _DRIFT_US:
        value -= timedelta(microseconds=drift)
    text = "" if value is None else str(value)
    return text + "0" if isinstance(value, float) and could_be_thousands(text) else text
