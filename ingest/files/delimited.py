"""Split text into cells at commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import repeat
from typing import IO

from ingest.cells.stamp_columns import is_value
from ingest.errors import NotATableError
from ingest.files.sheet import BLOCK_CELLS, HEAD_LINES, Block, FlatRows
from stream_calc.errors import InputError

_DELIMITERS = "\t;,| "
_MAX_LINE_CHARACTERS = 2**20
_MAX_HEAD_CHARACTERS = 2**22
_PIECE_CHARACTERS = 6 * BLOCK_CELLS
_MAX_LINES_IN_A_CELL = 100
_MARKUP = re.compile(r"""\s*(<\?xml|<!|<html|<table|<\w+ xmlns|\{\s*"|\[\s*\{)""", re.IGNORECASE)
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")


def read_delimited(stream: IO[bytes], encoding: str, name: str) -> Iterator[Block]:
    with io.TextIOWrapper(stream, encoding, "replace") as text:
        head = _read_head(text, name)
        start = "".join(head[:50])[:2000].replace("\0", "")
        if len(_CONTROL_CHARACTER.findall(start)) > 2:
            raise NotATableError(f"{name} is neither text nor an .xlsx workbook. Export it from its program as CSV.")
        if _MARKUP.match(start):
            raise NotATableError(f"{name} is JSON, XML or a web page, not a table. Export the data as CSV.")
        delimiter = _detect_delimiter(head)
        line = 1
        piece = _complete_last_row("".join(head), text, name)
        yield _split_with_csv(piece, line, delimiter, name)
        while more := text.read(_PIECE_CHARACTERS):
            line += piece.count("\n")
            piece = _complete_last_row(more, text, name)
            yield _split_unquoted(piece, line, delimiter) or _split_with_csv(piece, line, delimiter, name)


def _read_line(text: IO[str], name: str) -> str:
    line = text.readline(_MAX_LINE_CHARACTERS)
    if len(line) == _MAX_LINE_CHARACTERS:
        raise NotATableError(f"{name} has a line of over a million characters. Export it as CSV.")
    return line


def _read_head(text: IO[str], name: str) -> list[str]:
    head: list[str] = []
    characters = 0
    while len(head) < HEAD_LINES and characters < _MAX_HEAD_CHARACTERS and (line := _read_line(text, name)):
        head.append(line)
        characters += len(line)
    return head


def _complete_last_row(piece: str, text: IO[str], name: str) -> str:
    """Read on to the end of the piece's last row, which a quoted cell may carry over several lines."""
    parts = [piece, "" if piece.endswith("\n") else _read_line(text, name)]
    quotes = sum(part.count('"') for part in parts)
    while quotes % 2 and len(parts) < _MAX_LINES_IN_A_CELL:
        parts.append(_read_line(text, name))
        quotes += parts[-1].count('"')
    return "".join(parts).replace("\0", "")  # a logger that loses power leaves a run of zero bytes on its card


def _split_unquoted(piece: str, first_line: int, delimiter: str) -> Block | None:
    """The fast path, twice as fast as `csv`, for lines with no quotes and equally many cells."""
    if '"' in piece or delimiter == " ":
        return None
    body = piece.removesuffix("\n")
    lines = body.split("\n")
    counts = set(map(str.count, lines, repeat(delimiter)))
    if len(counts) > 1:
        return None
    rows = FlatRows(body.replace("\n", delimiter).split(delimiter), counts.pop() + 1)
    return Block(range(first_line, first_line + len(lines)), rows, delimiter, is_cut=body == piece)


def _split_with_csv(piece: str, first_line: int, delimiter: str, name: str) -> Block:
    reader = csv.reader(_strip_lines(io.StringIO(piece), delimiter), delimiter=delimiter, skipinitialspace=True)
    numbers, rows = [], []
    line = first_line
    try:
        for row in reader:
            following = first_line + reader.line_num
            if following > line + 1 and _has_unclosed_quote(row, delimiter):
                raise csv.Error
            numbers.append(line)
            rows.append(row)
            line = following
    except csv.Error:
        raise InputError(f'{name}, line {line}: a quote (") is never closed. Remove it, or close it.') from None
    return Block(numbers, rows, delimiter, is_cut=not piece.endswith("\n"))


def _strip_lines(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return map(str.strip, lines) if delimiter == " " else lines


def _has_unclosed_quote(row: list[str], delimiter: str) -> bool:
    """A comment may run over several lines; a stray quote takes in rows of numbers."""
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(sum(map(is_value, line.split(delimiter))) > 1 for line in later_lines)


def _detect_delimiter(head: list[str]) -> str:
    """The delimiter that leaves most of the text as numbers and stamps. `csv.Sniffer` only counts characters."""
    filled = [line[:2000].replace("\0", "") for line in head if line.strip()]
    sample = filled[:: len(filled) // 30 + 1] + filled[-3:]

    def fit(delimiter: str) -> tuple[int, int]:
        split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
        rows = [row for line in _strip_lines(sample, delimiter) for row in split([line]) if len(row) > 1]
        characters = sum(len(cell.strip()) for row in rows for cell in row if is_value(cell))
        if delimiter == " ":  # spaces are in titles and comments too
            return (characters if len(rows) > 0.8 * len(sample) else 0) // 2, 0
        return characters, len(rows)

    return max(_DELIMITERS, key=fit)
