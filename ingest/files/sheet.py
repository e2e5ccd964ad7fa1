"""What every kind of file comes down to: numbered lines of text cells."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

from stream_calc.errors import InputError

BLOCK_CELLS = 200_000
"""A file is read about this many cells at a time, which bounds the memory that it needs."""

HEAD_LINES = 3000
"""The column names must be within this many lines. NRG loggers write several hundred lines before them."""


class EvenRows(Sequence[list[str]]):
    """Rows of one width in one flat list, so that a column is a slice and no row costs a list of its own."""

    def __init__(self, cells: list[str], width: int) -> None:
        self.cells, self.width = cells, width

    def __len__(self) -> int:
        return len(self.cells) // self.width

    def __getitem__(self, index: Any) -> Any:
        start = range(0, len(self.cells), self.width)[index]
        return self.cells[start : start + self.width]


class Block(NamedTuple):
    """Consecutive rows. A sheet's first block holds its whole head."""

    line_numbers: Sequence[int]
    rows: Sequence[list[str]]
    delimiter: str = ""
    is_cut: bool = False
    """Whether the file ends within the last row's line."""

    def widths(self) -> set[int]:
        return {self.rows.width} if isinstance(self.rows, EvenRows) else set(map(len, self.rows))

    def column(self, index: int) -> list[str]:
        if isinstance(self.rows, EvenRows):
            return self.rows.cells[index :: self.rows.width]
        return [row[index] for row in self.rows]

    def kept(self, keep: Sequence[bool]) -> "Block":
        rows = [self.rows[index] for index in compress(range(len(self.rows)), keep)]
        return Block(list(compress(self.line_numbers, keep)), rows, self.delimiter)


class Sheet(NamedTuple):
    name: str
    blocks: Callable[[], Iterator[Block]]
    """Reads the sheet from its top, each time that it is called."""


class NotATableError(InputError):
    """This part of a file holds something else. In an archive or a workbook, the other parts may still do."""


class CellError(InputError):
    """A fault at one index of a column. Whoever knows the file and the lines adds them."""

    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index
