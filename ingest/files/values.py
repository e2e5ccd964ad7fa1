"""Turn a column's cells into its values."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ingest.cells.numbers import BOOLEAN_WORDS, NumberReader, clean_cell, is_number
from ingest.errors import CellError
from ingest.files.columns import FileColumn
from stream_calc.plan import Source
from stream_calc.rows import Column

_MAX_GARBLED_SHARE = 0.01


def values_of(
    cells: list[str], field: FileColumn, source: Source, numbers: NumberReader, note: Callable[[int, str], None]
) -> Column:
    """Parse a column's cells. `note` is given the index of a cell and a remark on it."""
    if field.is_text:
        texts = {cell: source.where.get(field.name, clean_cell(cell)) or None for cell in set(cells)}
        return np.array([texts[cell] for cell in cells], dtype=object)
    try:
        column = numbers.column(cells, {each.strip().lower() for each in source.missing if isinstance(each, str)})
    except CellError:
        if field.channels:
            raise
        return np.array([cell.strip() or None for cell in cells], dtype=object)
    return _check_text_cells(column, field, note) if field.channels and column.dtype == object else column


def without_unit(cells: list[str], unit: str) -> list[str]:
    """Strip the unit from each cell. A column that mixes "80%" and a bare 0.8 is left as it is, to be refused."""
    texts = list(map(clean_cell, cells))
    is_mixed = any(is_number(text) and text.strip("0.,")[:1].isdigit() for text in set(texts))
    return cells if is_mixed else [text.removesuffix(unit) for text in texts]


def _check_text_cells(column: Column, field: FileColumn, note: Callable[[int, str], None]) -> Column:
    """Handle text in a channel's column. A stray word is a missing value; many garbled numbers are an error."""
    values: list[Any] = [
        BOOLEAN_WORDS.get(each.lower(), each) if isinstance(each, str) else each for each in column.tolist()
    ]
    texts = [index for index, each in enumerate(values) if isinstance(each, str)]
    if not texts:
        return np.array(values, dtype=np.float64)
    garbled = [index for index in texts if re.search(r"\d", values[index])]
    if len(garbled) > _MAX_GARBLED_SHARE * sum(each is not None for each in values):
        advice = "Write plain numbers; or, if it means no value, add it to the source's `missing`."
        raise CellError(garbled[0], f"{values[garbled[0]][:40]!r} is not a number. {advice}")
    note(texts[0], f'text in the column "{field.name}" counts as missing.')
    return np.array(values, dtype=object)
