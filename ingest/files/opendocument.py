"""Read the sheets of an OpenDocument workbook (.ods) as text cells."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import IO, TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ingest.files.sheet import Block, Sheet
from ingest.files.workbook import MAX_ROWS, cell_text, in_blocks, workbook_errors

_OFFICE, _TABLE, _STYLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "style", "text")
)
_CELLS = (_TABLE + "table-cell", _TABLE + "covered-table-cell")
_MAX_COLUMNS = 2**14
_MAX_REPEATED_CELLS = 2_000_000  # one element can stand for any number of cells
_CLOCK = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")

Content: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]


def ods_sheets(content: Content, name: str) -> Iterator[Sheet]:
    """`content` opens the workbook's content.xml."""
    hidden, titles = set(), []
    with workbook_errors(name):
        for element in _elements(content):
            properties = element.find(_STYLE + "table-properties")
            if properties is not None and properties.get(_TABLE + "display") == "false":
                hidden.add(element.get(_STYLE + "name"))
            if element.tag == _TABLE + "table" and element.get(_TABLE + "style-name") not in hidden:
                titles.append(element.get(_TABLE + "name", ""))
    for title in titles:
        label = name if len(titles) == 1 else f"{name} (sheet {title})"
        yield Sheet(label, partial(_blocks, content, title, label), title)


def _elements(content: Content, title: str | None = None) -> Iterator[Element]:
    """Each element once it is complete; with a `title`, only the rows of that sheet. Rows are then forgotten."""
    parents: list[Element] = []
    current = None
    with content() as stream:
        if b"<!DOCTYPE" in stream.read(2**16):  # entities could unfold without end
            raise ValueError("it declares a document type")
        stream.seek(0)
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if event == "start":
                parents.append(element)
                current = element.get(_TABLE + "name") if element.tag == _TABLE + "table" else current
                continue
            parents.pop()
            is_row = element.tag == _TABLE + "table-row"
            if title is None or (is_row and current == title):
                yield element
            if is_row:
                parents[-1].remove(element)


def _blocks(content: Content, title: str, name: str) -> Iterator[Block]:
    with workbook_errors(name):
        yield from in_blocks(_rows(content, title))


def _rows(content: Content, title: str) -> Iterator[list[str]]:
    """Empty rows and cells count only if something follows them: a sheet ends in a million of them."""
    empty_rows = 0
    for row in _elements(content, title):
        cells: list[str] = []
        column = 0
        for cell in (each for each in row if each.tag in _CELLS):
            count = int(cell.get(_TABLE + "number-columns-repeated", 1))
            if text := _text(cell):
                if column + count > _MAX_COLUMNS:
                    raise ValueError(f"it has over {_MAX_COLUMNS} columns")
                cells += [""] * (column - len(cells)) + [text] * count
            column += count
        count = int(row.get(_TABLE + "number-rows-repeated", 1))
        if not cells:
            empty_rows += count
            continue
        if count * len(cells) > _MAX_REPEATED_CELLS:
            raise ValueError(f"it repeats a row {count} times")
        yield from repeat([], min(empty_rows, MAX_ROWS))
        yield from repeat(cells, count)
        empty_rows = 0


def _text(cell: Element) -> str:
    """The stored value, which the cell's format may show rounded, or with the day first."""
    kind = cell.get(_OFFICE + "value-type")
    shown = " ".join("".join(each.itertext()) for each in cell.iterfind(_TEXT + "p"))
    if kind in ("float", "currency") and not shown.startswith(("#", "Err:")):
        number = float(cell.get(_OFFICE + "value", ""))
        return cell_text(int(number) if number.is_integer() else number)
    if kind == "percentage":
        return cell_text(round(float(cell.get(_OFFICE + "value", "")) * 100, 10)) + "%"
    if kind == "date":
        with suppress(ValueError):
            return cell_text(datetime.fromisoformat(cell.get(_OFFICE + "date-value", "")))
    if kind == "time" and (clock := _CLOCK.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        seconds = round(int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]), 2)
        return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:05.2f}".removesuffix(".00")
    return cell.get(_OFFICE + "boolean-value", "#VALUE!" if shown.startswith("Err:") else shown)
