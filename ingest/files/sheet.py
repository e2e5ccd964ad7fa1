"""What every kind of file comes down to: numbered lines of text cells."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from stream_calc.errors import InputError

BLOCK_CELLS = 200_000
"""A file is read this many cells at a time, which bounds the memory that it needs."""

HEAD_LINES = 3000
"""The column names must be within this many lines. NRG loggers write several hundred lines before them."""


class Block(NamedTuple):
    """Consecutive rows. A sheet's first block holds its whole head."""

    line_numbers: list[int]
    rows: list[list[str]]
    delimiter: str = ""
    is_cut: bool = False
    """Whether the file ends within the last row's line."""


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
