"""A sheet is a table's numbered rows of text cells, read in blocks. Also decodes a file's bytes to text."""

import codecs
import io
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import compress
from typing import IO, Any, NamedTuple

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_SAMPLE_BYTES = 4096
_HEADER_BYTES = 2**16
_CODE_PAGES = (
    "gb18030",
    "cp950",
    "cp932",
    "cp949",
    "cp1251",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
)

BLOCK_CELLS = 200_000
"""A file is read about this many cells at a time, which bounds the memory that it needs."""

HEAD_LINES = 3000
"""The column names must be within this many lines. NRG loggers write several hundred lines before them."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def open_text(stream: IO[bytes], expected: Collection[str] = ()) -> IO[str]:
    """Read UTF-8, UTF-16 or Windows-1252; or another code page, if more of the `expected` words are found in that."""
    header = stream.read(_HEADER_BYTES)
    start = header[:_SAMPLE_BYTES]
    stream.seek(0)
    found = from_bytes(start[: len(start) // 2 * 2], cp_isolation=_ENCODINGS).best()
    if found and found.encoding.startswith("utf_16"):
        return io.TextIOWrapper(stream, found.encoding, "replace")
    if words := [word.casefold() for word in expected if not word.isascii()]:
        texts = {page: header.decode(page, "replace").casefold() for page in ("utf_8", "cp1252", *_CODE_PAGES)}
        page = max(texts, key=lambda page: sum(word in texts[page] for word in words))
        if page in _CODE_PAGES and "\ufffd" in texts["utf_8"][:-3]:
            return io.TextIOWrapper(stream, page, "replace")
    # No sample can tell UTF-8 from Windows-1252: the first degree sign may come a gigabyte later, and one damaged
    # byte would garble every name in a UTF-8 file. So each byte that is not UTF-8 is read as Windows-1252.
    return io.TextIOWrapper(stream, "utf-8-sig", "windows-1252")


def decode(content: bytes) -> str:
    return open_text(io.BytesIO(content)).read()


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
