"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import IO

from ingest.files.numbers import is_number
from ingest.files.sheet import BLOCK_CELLS, HEAD_LINES, Block, NotATableError
from ingest.files.text import open_text
from ingest.stamps import spelling_of
from stream_calc.errors import InputError

_DELIMITERS = "\t;,| "
_MAX_LINE_CHARACTERS = 2**20
_MAX_HEAD_CHARACTERS = 2**22
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_delimited(stream: IO[bytes], name: str) -> Iterator[Block]:
    lines = _Lines(open_text(stream, newline=""), name)
    head = lines.head()
    if len(_CONTROL_CHARACTER.findall("".join(head)[:1000].rstrip("\0"))) > 2:
        raise NotATableError(f"{name} is neither text nor an .xlsx workbook. Export it from its program as CSV.")
    delimiter = _delimiter_of(head)
    reader = csv.reader(_trimmed(chain(head, lines), delimiter), delimiter=delimiter, skipinitialspace=True)
    numbers: list[int] = []
    rows: list[list[str]] = []
    cells = ended = 0
    try:
        for row in reader:
            if cells > BLOCK_CELLS and ended >= len(head):
                yield Block(numbers, rows, delimiter)
                numbers, rows, cells = [], [], 0
            numbers.append(ended + 1)
            rows.append(row)
            cells += len(row) + 1
            ended = reader.line_num
            if ended > numbers[-1] and _swallows_rows(row, delimiter):
                raise csv.Error
    except csv.Error:
        line = numbers[-1] if numbers and ended == reader.line_num else ended + 1
        raise InputError(f'{name}, line {line}: a quote (") is never closed. Remove it, or close it.') from None
    yield Block(numbers, rows, delimiter, is_cut=not lines.last.endswith(("\n", "\r")))


class _Lines:
    """The lines of a text, none of them endless."""

    def __init__(self, text: IO[str], name: str) -> None:
        self.last = ""
        self._lines = self._read(text, name)

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def head(self) -> list[str]:
        head, characters = [], 0
        for line in islice(self, HEAD_LINES):
            head.append(line)
            characters += len(line)
            if characters > _MAX_HEAD_CHARACTERS:
                break
        return head

    def _read(self, text: IO[str], name: str) -> Iterator[str]:
        for self.last in iter(partial(text.readline, _MAX_LINE_CHARACTERS), ""):
            if len(self.last) == _MAX_LINE_CHARACTERS:
                raise NotATableError(f"{name} has a line of over a million characters. Export it as CSV.")
            yield self.last


def _trimmed(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return map(str.strip, lines) if delimiter == " " else lines


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """A comment may run over several lines; a stray quote takes in rows of numbers."""
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(sum(map(_is_value, line.split(delimiter))) > 1 for line in later_lines)


def _is_value(cell: str) -> bool:
    return is_number(cell) or spelling_of(cell.strip()) is not None


def _delimiter_of(head: list[str]) -> str:
    """The one under which most of the text is whole numbers and stamps. Counting would trip over decimal commas."""
    filled = [line[:2000] for line in head if line.strip()]
    sample = filled[:: len(filled) // 30 + 1] + filled[-3:]

    def fit(delimiter: str) -> tuple[int, int]:
        split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
        rows = [row for line in _trimmed(sample, delimiter) for row in split([line]) if len(row) > 1]
        characters = sum(len(cell.strip()) for row in rows for cell in row if _is_value(cell))
        if delimiter == " ":  # spaces are in titles and comments too
            return (characters if len(rows) > 0.8 * len(sample) else 0) // 2, 0
        return characters, len(rows)

    return max(_DELIMITERS, key=fit)
