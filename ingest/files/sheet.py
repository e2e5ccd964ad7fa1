"""A sheet is a table's numbered rows of text cells, read in blocks."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

BLOCK_CELLS = 200_000
"""A file is read about this many cells at a time, which bounds the memory that it needs."""

HEAD_LINES = 3000
"""The column names must be within this many lines. NRG loggers write several hundred lines before them."""


class FlatRows(Sequence[list[str]]):
    """Rows of one width in one flat list, so that a column is a slice and no row costs a list of its own."""

    def __init__(self, cells: list[str], width: int) -> None:
        self.cells, self.width = cells, width

    def __len__(self) -> int:
        return len(self.cells) // self.width

    def __getitem__(self, index: Any) -> Any:
        start = range(0, len(self.cells), self.width)[index]
        return self.cells[start : start + self.width]


class Block(NamedTuple):
    """Consecutive rows. A sheet's first block holds all of its header."""

    line_numbers: Sequence[int]
    rows: Sequence[list[str]]
    delimiter: str = ""
    is_cut: bool = False
    """Whether the last row has no line end, so that it may be incomplete."""

    def widths(self) -> set[int]:
        return {self.rows.width} if isinstance(self.rows, FlatRows) else set(map(len, self.rows))

    def column(self, index: int) -> list[str]:
        if isinstance(self.rows, FlatRows):
            return self.rows.cells[index :: self.rows.width]
        return [row[index] for row in self.rows]

    def filtered(self, keep: Sequence[bool]) -> "Block":
        rows = [self.rows[index] for index in compress(range(len(self.rows)), keep)]
        return Block(list(compress(self.line_numbers, keep)), rows, self.delimiter)


class Sheet(NamedTuple):
    name: str
    blocks: Callable[[], Iterator[Block]]
    """Reads the sheet from its top, each time that it is called."""
    title: str = ""
    """The name on a workbook's tab, which may state a unit, a zone or a density."""
