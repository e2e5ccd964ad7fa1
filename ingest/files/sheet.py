"""What every kind of file comes down to: numbered lines of text cells."""

import codecs
import io
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import IO, Any, NamedTuple


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def open_text(stream: IO[bytes]) -> IO[str]:
    """UTF-16, or else UTF-8 in which any other byte is Windows-1252."""
    start = stream.read(4)
    stream.seek(0)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return io.TextIOWrapper(stream, "utf-16", "replace")
    if start.count(0) == 2 and start[0:1] != start[1:2]:
        return io.TextIOWrapper(stream, "utf-16-le" if start[0] else "utf-16-be", "replace")
    return io.TextIOWrapper(stream, "utf-8-sig", "windows-1252")


def decode(content: bytes) -> str:
    return open_text(io.BytesIO(content)).read()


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
