"""Find a table's column names and units."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from ingest.cells.names import bare_unit, is_any_unit, is_unit, name_key, unit_in_cells, unit_in_name
from ingest.cells.numbers import NO_VALUE, clean_cell, is_number
from ingest.cells.stamp_columns import is_stamp, is_value
from ingest.errors import NotATableError
from ingest.files.makers import Metadata, is_ammonit, numbered_fields, read_metadata
from ingest.files.sheet import Block, Sheet

TIME_NAME = re.compile(
    r"time|date|stamp|^ts$|^utc$|zeit|datum|fecha|hora|heure|epoch|tijd|^tid|^data$|^ora$"
    r"|时间|時間|時刻|日時|시간|время|дата|czas"
)

EVENT_START, EVENT_END = "Timestamp start", "Timestamp end"

_HEIGHT_LINE = re.compile(r"(?:sensor |measurement |mess)?(?:height|höhe|hauteur|altura|altitude|level)", re.I)
_ROWS_OF_VALUES = 20
_MAX_COLUMNS = 5000
MAX_REMARKS = 200
_MAX_SETTINGS = 20_000


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    units: tuple[str, ...]
    """From the row of units, if there is one; else empty texts."""
    units_in_cells: tuple[str, ...]
    """Those that follow each number, as in "80%"."""
    line_number: int
    body_index: int
    """Where the values begin in the sheet's first block."""
    title_rows: frozenset[tuple[str, ...]]
    """All that stands above the values. It comes again where files were joined."""
    metadata: Metadata
    below_names: tuple[tuple[str, ...], ...] = ()
    """The lines between the names and the values."""
    repeated_names: dict[int, str] = field(default_factory=dict)
    """By index, the names that several columns share, and that `names` tells apart with another line's cell."""

    @property
    def lists_events(self) -> bool:
        return {name_key(EVENT_START), name_key(EVENT_END), "status"} <= set(map(name_key, self.names))

    def unit(self, index: int) -> str:
        name = self.names[index]
        sensor = self.metadata.sensors.get(name)
        return self.units_in_cells[index] or self.units[index] or unit_in_name(name) or (sensor.unit if sensor else "")


def cells_of(row: Iterable[str]) -> tuple[str, ...]:
    """A row without padding, line breaks, or the "#" that Greenbyte puts before its column names."""
    cells = [" ".join(clean_cell(cell).split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return (cells[0].lstrip("# "), *cells[1:]) if is_comment(cells) else tuple(cells)


def is_comment(row: Sequence[str]) -> bool:
    """A spreadsheet's "#N/A", or its "####" for a narrow column, is no comment."""
    first = row[0].strip() if row else ""
    return first.startswith("#") and not (re.fullmatch(r"##+|#\S*[!?]|#N/?[AV]", first) and any(row[1:]))


def has_values(row: Iterable[str]) -> bool:
    return any(map(is_value, row))


def remarks_in(sheet: Sheet) -> list[str]:
    """The first lines of a sheet that is no table, such as a cover sheet, with tabs between their cells."""
    try:
        rows = map(cells_of, next(sheet.blocks()).rows[:MAX_REMARKS])
    except NotATableError:
        return []
    return ["\t".join(row) for row in rows if row and not is_stamp(row[0])]


def read_header(sheet: Sheet, head: Block, expected: Collection[str]) -> Header:
    top = _leading_rows(head)
    if top[:1] == [("[BOF]",)] and (numbered := _numbered_header(top, head)):
        return numbered
    at = _names_index(top, {name_key(name) for name in expected})
    if at is None:
        problem = "has no line of column names above its values" if any(top) else "is empty"
        if max(map(len, top), default=0) == 1 and any(row[0].count(",") + row[0].count(";") > 1 for row in top if row):
            raise NotATableError(f"{sheet.name} has each line in one cell. Split it into columns, or use the original.")
        raise NotATableError(f"{sheet.name} {problem}. It needs a line of names, then a line for each time.")
    if len(top[at]) > _MAX_COLUMNS:
        raise NotATableError(f"{sheet.name} has over {_MAX_COLUMNS} columns. Export only those that the test needs.")
    settings = _ammonit_settings(sheet) if is_ammonit(top[at]) else []
    return header_at(top, at, head.line_numbers[at], [*settings, sheet.title])


def _numbered_header(top: Sequence[tuple[str, ...]], head: Block) -> Header | None:
    body = next((index for index, row in enumerate(top) if row and is_stamp(row[0])), 0)
    lines = ["\t".join(row) for row in top[:body]]
    names, units = numbered_fields(lines)
    titles = frozenset([*top[:body], ("[EOD]",), ("[EOF]",)])
    metadata = read_metadata(lines, names)
    return Header(names, units, ("",) * len(names), head.line_numbers[0], body, titles, metadata) if names else None


def _told_apart(names: tuple[str, ...], others: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """Add to each repeated name its cell in another line of the header, such as its height, if that makes it unique."""
    counts = Counter(names)
    repeated = [index for index, name in enumerate(names) if name and counts[name] > 1]
    for row in others if repeated else ():
        # A merged cell is saved as its text, then empty cells.
        labels = [*row, *[""] * len(names)]
        for at in range(1, len(names)):
            labels[at] = labels[at] or labels[at - 1]
        is_height = _HEIGHT_LINE.match(labels[0]) is not None
        unit = ("ft" if re.search(r"\bft\b|feet", labels[0]) else "m") * is_height
        joined = {at: f"{names[at]} {labels[at]}{unit * is_number(labels[at])}" for at in repeated}
        if len(set(joined.values())) == len(repeated) and (is_height or not has_values(row)):
            return tuple(joined.get(at, name) for at, name in enumerate(names))
    return names


def header_at(rows: Sequence[tuple[str, ...]], at: int, line_number: int, trailer: Iterable[str] = ()) -> Header:
    """The header whose names are `rows[at]`."""
    names = rows[at]
    body = next((index for index in range(at + 1, len(rows)) if has_values(rows[index])), len(rows))
    timed = next((index for index in range(body, len(rows)) if any(map(is_stamp, rows[index]))), body)
    above = [
        row for row in rows[max(0, at - 1) : at] if all(is_unit(bare_unit(cell)) for cell in row if cell.strip("-"))
    ]
    if timed > body and all(row and _HEIGHT_LINE.match(row[0]) for row in rows[body:timed]):
        body = timed
    remarks = [row for row in rows[at + 1 : body] if len(row) == 1]
    unique = _told_apart(names, [*rows[at + 1 : timed], *rows[max(0, at - 1) : at]])
    return Header(
        names=unique,
        repeated_names={index: name for index, name in enumerate(names) if name != unique[index]},
        units=(*_units([*rows[at + 1 : timed], *above]), *[""] * len(names))[: len(names)],
        units_in_cells=tuple(
            unit_in_cells([row[index] for row in rows[timed:][:_ROWS_OF_VALUES] if row[index:]])
            for index in range(len(names))
        ),
        line_number=line_number,
        body_index=body,
        title_rows=frozenset(rows[:body]),
        below_names=tuple(rows[at + 1 : body]),
        metadata=read_metadata([*map("\t".join, (*rows[:at], *remarks)), *trailer], names),
    )


def could_be_names(row: tuple[str, ...]) -> bool:
    words = [cell for cell in row if cell.lower() not in NO_VALUE and not is_number(cell)]
    is_mostly_words = len(words) > max(1, sum(map(bool, row)) / 2)
    return is_mostly_words and row[0] != "TOA5" and not row[0].endswith(":") and not any(map(is_stamp, words))


def _leading_rows(head: Block) -> list[tuple[str, ...]]:
    """The block's rows, down to the first long run of values."""
    top: list[tuple[str, ...]] = []
    run = 0
    for row in head.rows:
        top.append(cells_of(row))
        run = run + 1 if has_values(top[-1]) and not top[-1][0].endswith(":") else 0 if top[-1] else run
        if run == _ROWS_OF_VALUES:
            break
    return top


def _names_index(top: Sequence[tuple[str, ...]], wanted: set[str]) -> int | None:
    """The row of column names: the one with most `wanted` names, then a time column, then most cells.

    Where files were joined, it is the first row with mostly the same names.
    """
    candidates = {index: set(map(name_key, row)) - {""} for index, row in enumerate(top) if could_be_names(row)}

    def score(names: set[str]) -> tuple[int, bool, int]:
        return len(names & wanted), any(TIME_NAME.search(name) for name in names - {"timezone"}), len(names)

    best = max(candidates, key=lambda index: score(candidates[index]), default=None)
    for index, names in candidates.items():
        is_alike = best is not None and len(names & candidates[best]) > max(1, len(names) / 2)
        if is_alike and any(is_stamp(cell) for row in top[index:best] for cell in row[:3]):
            return index
    return best


def _units(rows: Sequence[tuple[str, ...]]) -> list[str]:
    for row in rows:
        units = [bare_unit(cell) for cell in row]
        if any(is_any_unit(each) or " per " in each for each in units) or units[:1] == ["TS"]:
            return [unit if unit.lower() not in NO_VALUE else "" for unit in units]
    return []


def _ammonit_settings(sheet: Sheet) -> list[str]:
    """Ammonit loggers write their settings below the table."""
    lines: list[str] = []
    for block in sheet.blocks():
        lines += (clean_cell(row[0]) for row in block.rows if row and (row[0].startswith("[") or "=" in row[0]))
        if len(lines) > _MAX_SETTINGS:
            break
    return lines
