"""Where a table's column names are, and what the lines around them say."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ingest.files.names import bare_unit, is_unit, plain, split_unit
from ingest.files.numbers import NO_VALUE, is_number, tidy
from ingest.files.sheet import Block, NotATableError, Sheet
from ingest.files.time_column import is_stamp
from stream_calc.errors import InputError
from stream_calc.plan.base import zone_of

TIME_NAME = re.compile(r"time|date|stamp|^ts$|^utc$|zeit|datum|fecha|hora|heure|epoch")

_MAKERS = {
    "TOA5": "Campbell TOA5",
    "NRG ": "NRG",
    "SymphoniePRO": "NRG",
    "Windographer": "Windographer",
    "Greenbyte": "Greenbyte",
}
_ZONE_LINE = re.compile(r"^\W*(?:time[ _]?zone|utc[ _]offset|time offset \(hrs\))\s*[:=,;\t][\s,;]*([^\t,;]*)", re.I)
_OFFSET = re.compile(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?(?![\d.])", re.I)
_STAMP_LINE = re.compile(r"time ?stamps? (?:indicate|mark)s? the (beginning|start|middle|end)", re.I)
_ROWS_OF_VALUES = 20


@dataclass(frozen=True)
class Header:
    format: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    """From the row of units, if there is one; else empty texts."""
    line_number: int
    body_index: int
    """Where the values begin in the sheet's first block."""
    title_rows: tuple[tuple[str, ...], ...]
    """All that stands above the values. It comes again where files were joined."""
    zone_text: str | None = None
    stamp: str | None = None

    def unit(self, index: int) -> str:
        return self.units[index] or split_unit(self.names[index])[1]


def cells_of(row: Iterable[str]) -> tuple[str, ...]:
    """A row without padding, line breaks, or the "#" that Greenbyte puts before its column names."""
    cells = [" ".join(tidy(cell).split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return (cells[0].lstrip("# "), *cells[1:]) if cells else ()


def has_values(row: Iterable[str]) -> bool:
    return any(is_number(cell) or is_stamp(cell) for cell in row)


def read_header(sheet: Sheet, head: Block, expected: Collection[str]) -> Header:
    """Of the rows of text, the names are the one with most `expected` names, a time column, or else most cells."""
    top = _top(head)
    candidates = [index for index, row in enumerate(top) if _could_be_names(row)]
    if not candidates:
        problem = "has no line of column names above its values" if any(top) else "is empty"
        raise NotATableError(f"{sheet.name} {problem}. It needs a line of names, then a line for each time.")
    wanted = {plain(name) for name in expected}
    at = max(candidates, key=lambda index: _merit(top[index], wanted))
    body = next((index for index in range(at + 1, len(top)) if has_values(top[index])), len(top))
    width = len(top[at])
    lines = ["\t".join(row) for row in top[:at]]
    is_ammonit = any(name.count(";") == 2 for name in top[at])
    makers = (label for line in lines[:3] for mark, label in _MAKERS.items() if mark in line)
    return Header(
        format=next(makers, "Ammonit" if is_ammonit else "text" if head.delimiter else "xlsx"),
        names=top[at],
        units=(*_units(top[at + 1 : body]), *[""] * width)[:width],
        line_number=head.line_numbers[at],
        body_index=body,
        title_rows=tuple(row for row in top[:body] if row),
        zone_text=_zone_text(_trailer(sheet) if is_ammonit else lines),
        stamp=next((found[1].lower() for line in lines if (found := _STAMP_LINE.search(line))), None),
    )


def zone_name(text: str) -> str | None:
    """A plan's name for a zone as headers spell it: "-5", "UTC-5:00", "(UTC+01:00) Berlin", "Europe/Paris"."""
    offset = _OFFSET.search(text)
    name = offset[0] if offset else re.sub(r"^\((UTC|GMT)\).*", r"\1", text.strip())
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", name):
        hours, minutes = divmod(round(abs(float(name)) * 60), 60)
        name = f"UTC{'-' if name[0] == '-' else '+'}{hours:02}:{minutes:02}"
    try:
        zone_of(name)
    except ValueError:
        return None
    return name


def zone_in_name(name: str) -> str | None:
    """The zone in a column's name, such as "Time (UTC+01:00)"."""
    found = _OFFSET.search(name) or re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])", name, re.I)
    return found[0] if found else None


def check_distinct(header: Header, index: int, sheet: Sheet) -> None:
    if header.names.count(header.names[index]) > 1:
        place = f"{sheet.name}, line {header.line_number}"
        raise InputError(f'{place}: two columns are named "{header.names[index]}". Rename one of them.')


def _top(head: Block) -> list[tuple[str, ...]]:
    """The head, down to where it is plainly rows of values."""
    top: list[tuple[str, ...]] = []
    run = 0
    for row in head.rows:
        top.append(cells_of(row))
        run = run + 1 if has_values(top[-1]) and not top[-1][0].endswith(":") else 0 if top[-1] else run
        if run == _ROWS_OF_VALUES:
            break
    return top


def _could_be_names(row: tuple[str, ...]) -> bool:
    words = [cell for cell in row if cell.lower() not in NO_VALUE and not is_number(cell)]
    is_mostly_words = len(words) > max(1, sum(map(bool, row)) / 2)
    return is_mostly_words and row[0] != "TOA5" and not row[0].endswith(":") and not any(map(is_stamp, words))


def _merit(row: tuple[str, ...], wanted: set[str]) -> tuple[int, bool, int]:
    names = {plain(cell) for cell in row} - {""}
    has_time = any(TIME_NAME.search(name) for name in names - {"timezone"})
    return len(names & wanted), has_time, len(names)


def _units(rows: list[tuple[str, ...]]) -> list[str]:
    for row in rows:
        units = [bare_unit(cell) for cell in row]
        if any(map(is_unit, units)) or units[:1] == ["TS"]:
            return [unit if unit.lower() not in NO_VALUE else "" for unit in units]
    return []


def _zone_text(lines: Iterable[str]) -> str | None:
    return next((found[1].strip() for line in lines if (found := _ZONE_LINE.match(line)) and found[1].strip()), None)


def _trailer(sheet: Sheet) -> Iterable[str]:
    """Ammonit loggers write their settings below the table."""
    return (row[0] for block in sheet.blocks() for row in block.rows if row and "=" in row[0])
