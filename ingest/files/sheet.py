"""A sheet is a table's numbered rows of text cells, read in blocks. Also decodes a file's bytes to text."""

import io
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import IO, Any, NamedTuple

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # the last takes any byte
_SAMPLE_BYTES = 2**16

BLOCK_CELLS = 200_000
"""A file is read about this many cells at a time, which bounds the memory that it needs."""

HEAD_LINES = 3000
"""The column names must be within this many lines. NRG loggers write several hundred lines before them."""


def open_text(stream: IO[bytes]) -> IO[str]:
    """Read UTF-8, UTF-16 or Windows-1252. UTF-16 without its mark keeps zero bytes, which readers drop."""
    sample = stream.read(_SAMPLE_BYTES) + stream.readline(_SAMPLE_BYTES)  # whole lines have whole characters
    stream.seek(0)
    # A table is not prose, so the first encoding that fits is taken, however odd the text looks in it.
    fitting = from_bytes(sample + b"\n" * (len(sample) % 2), cp_isolation=_ENCODINGS, threshold=100)
    encoding = min((each.encoding for each in fitting), key=_ENCODINGS.index)
    return io.TextIOWrapper(stream, "utf_8_sig" if encoding == "utf_8" else encoding, "replace")


def decode(content: bytes) -> str:
    return open_text(io.BytesIO(content)).read().replace("\0", "")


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
