"""Read a short table, such as a curve or a logbook, and find it among its titles and remarks."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from math import isnan
from pathlib import Path
from typing import TypeAlias
from unicodedata import normalize

from ingest.cells import stamp_columns, stamps
from ingest.cells.names import bare_unit, is_any_unit, is_unit, name_key, split_unit, unit_in_cells, unit_in_name
from ingest.cells.numbers import NO_VALUE, NumberReader, has_thousands_marks, is_number
from ingest.cells.stamp_columns import is_stamp, is_value
from ingest.errors import CellError, NotATableError
from ingest.files.containers import sheets_of
from ingest.files.header import cells_of, is_comment, remarks_in
from ingest.files.sheet import Sheet
from ingest.files.time_columns import time_column_choices
from ingest.files.values import without_unit
from stream_calc.errors import InputError
from stream_calc.units import Conversion, conversion

Cells: TypeAlias = tuple[str, ...]
Line: TypeAlias = tuple[int, Cells]

_MAX_CELLS = 2_000_000
_DENSITY_CELL = re.compile(r"0[.,][6-9]\d*|1([.,][0-5]\d*)?")

_BRACKETS = re.compile(r"[(\[].*[)\]]$")


class SmallTable:
    """Named columns of text. Every error names the file, the line and the column."""

    def __init__(self, sheet: Sheet, *, named_rows: bool = False) -> None:
        """With `named_rows`, a last row of values that starts with a word is no total."""
        self.name, self.title = sheet.name, sheet.title
        lines, delimiter = _lines(sheet)
        at, body = _locate([row for _, row in lines], sheet.name)
        self.header_line, self.names = (0, ("",) * len(lines[body][1])) if at is None else lines[at]
        """Line 0, with empty names, if the table has none."""
        self.remarks = ["\t".join(row) for _, row in lines[: body if at is None else at]]
        """The lines above and below the table, and those of a cover sheet."""
        between = lines[body if at is None else at + 1 : body]
        units = next((row for _, row in between if _is_unit_row(row)), ())
        self.units = list(map(bare_unit, self._padded(units)))
        self.below_names = ["\t".join(row) for _, row in between]
        rows = [(line, row) for line, row in between if _is_mistyped_values(row)]
        rows += [(line, row) for line, row in lines[body:] if row != self.names]
        while len(rows) > 1 and _is_footer(rows[-1][1], lines[body][1], named_rows):
            self.remarks.append("\t".join(rows.pop()[1]))
        for line, row in rows:
            if len(row) > len(self.names):
                raise InputError(
                    f"{self.name}, line {line}: {len(row)} cells under {len(self.names)} column names. "
                    "Put quotes around any text or number that has a comma in it."
                )
        self.line_numbers = [line for line, _ in rows]
        self.rows = [self._padded(row) for _, row in rows]
        self._numbers = NumberReader(delimiter)
        self._numbers.learn(cell for row in (self.names, *self.rows) for cell in row)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> int | None:
        """The column with one of these names, in any letter case, and with any unit or remark in brackets."""
        for spelling in (
            name_key,
            lambda name: name_key(split_unit(name)[0]),
            lambda name: name_key(_BRACKETS.sub("", name)),
        ):
            for name in names:
                found = [index for index, each in enumerate(self.names) if each and spelling(each) == spelling(name)]
                if len(found) > 1:
                    raise self.error(f'two columns could be "{name}". Rename one of them.')
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> int:
        index = self.find(*names)
        if index is None:
            found = ", ".join(f'"{name}"' for name in self.names[:12] if name) or "no column names"
            raise self.error(f'it needs a column "{names[0]}", and has {found}.')
        return index

    def unit(self, column: int) -> str:
        """From the cells, the row of units or the name, which may be nothing but a unit."""
        stated, name = unit_in_cells(self.texts(column)) or self.units[column], self.names[column]
        return stated if stated.strip("-") else unit_in_name(name) or name * (len(name) > 1 and is_unit(name))

    def texts(self, column: int) -> list[str]:
        return [normalize("NFC", row[column]) for row in self.rows]  # a Mac may write an accent apart

    def numbers(self, column: int, unit: str | None = None, stated: str = "") -> list[float]:
        """A number from every row, in `unit`. `stated` is their unit if the column names none."""
        values = self.optional_numbers(column, unit, stated)
        for index, value in enumerate(values):
            if value is None:
                raise self.error("a number is missing. Fill it in, or delete the row.", index, column)
        return [value for value in values if value is not None]

    def optional_numbers(self, column: int, unit: str | None = None, stated: str = "") -> list[float | None]:
        stated = self.unit(column) or stated
        scale = conversion(stated, unit) if unit and stated else Conversion()
        if scale is None:
            raise self.error(f"{stated} cannot be converted to {unit}. Correct the unit.", column=column)
        cells = _without_thousands_marks(without_unit(self.texts(column), stated or unit or ""))
        values = [self._number(cell, index, column) for index, cell in enumerate(cells)]
        if scale != Conversion():
            values = [float(f"{value * scale.slope + scale.offset:.12g}") for value in values]
        return [None if isnan(value) else value for value in values]

    def times_ms(
        self, columns: Sequence[int], zone: tzinfo = UTC, date_order: str | None = None, setting: str = "date_order"
    ) -> list[list[int | None]]:
        """The times in each of the columns, None for an empty cell. A date takes its clock time from another column.

        `setting` is how the user gives the order of day and month.
        """
        texts = [stamp_columns.join_time_columns(list(map(self.texts, each))) for each in self.time_parts(columns)]
        return self.parse_times_ms(texts, columns, zone, date_order, setting)

    def time_parts(self, columns: Sequence[int]) -> list[tuple[int, ...]]:
        """Each of the columns, with those that hold its clock time or its offset."""
        split = {each[0]: each for each in time_column_choices(self.names, self.rows) if len(each) > 1}
        is_split = split.keys() >= set(columns)  # one column of clock times beside two of dates is a duration
        return [split[column] if is_split else (column,) for column in columns]

    def parse_times_ms(
        self, texts: Sequence[list[str]], columns: Sequence[int], zone: tzinfo, date_order: str | None, setting: str
    ) -> list[list[int | None]]:
        """As `times_ms`, from texts that stand for these columns."""
        cells = [cell for row in zip(*texts, strict=True) for cell in row]
        parsed = stamp_columns.parse_stamps(cells)
        try:
            for index, cell in enumerate(cells):
                if cell and not parsed.is_stamp[index]:
                    raise CellError(index, stamps.unreadable_error(cell))
            times = stamp_columns.TimeColumn(zone, date_order, lambda: [cells], setting).to_utc(cells, parsed)
        except CellError as error:
            row, place = divmod(error.index, len(columns))
            raise self.error(str(error), row, columns[place]) from None
        found = iter(times.tolist())
        flat = [next(found) if cell else None for cell in cells]
        return [flat[place :: len(columns)] for place in range(len(columns))]

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        line = self.header_line if row is None else self.line_numbers[row]
        place = self.name + (f", line {line}" if line else "")
        if column is not None:
            place += f', column "{self.names[column]}"' if self.names[column] else f", column {column + 1}"
        return InputError(f"{place}: {cause}")

    def _number(self, cell: str, row: int, column: int) -> float:
        try:
            value = self._numbers.cell(cell)
        except InputError as error:
            raise self.error(str(error), row, column) from None
        if value is None:
            raise self.error(f"{cell[:40]!r} is not a number. Write plain numbers.", row, column)
        return value

    def _padded(self, row: tuple[str, ...]) -> tuple[str, ...]:
        return (row + ("",) * len(self.names))[: len(self.names)]


def read_table(file: Path | bytes, name: str | None = None, *, named_rows: bool = False) -> SmallTable:
    """The one table in a file of any kind that data may come in. `name` is what messages call it."""
    name = name or (str(file) if isinstance(file, Path) else "the file")
    tables, errors, remarks = [], [], {}
    for sheet in sheets_of(file, name):
        remarks[sheet.name] = remarks_in(sheet)
        try:
            tables.append(SmallTable(sheet, named_rows=named_rows))
        except NotATableError as error:
            errors.append(error)
    tables = [each for each in tables if each.header_line] or tables
    if len(tables) > 1:
        raise InputError(f"{name} holds {len(tables)} tables. Save the one that is meant as a file of its own.")
    if not tables:
        raise errors[0] if errors else InputError(f"{name} holds no table.")
    tables[0].remarks += [line for other, lines in remarks.items() if other != tables[0].name for line in lines]
    return tables[0]


def _without_thousands_marks(cells: list[str]) -> list[str]:
    """In a column of whole numbers, 1,256 or 1.256 next to 889 means 1256."""
    return [re.sub(r"(?<=\d)[.,](?=\d)", "", cell) for cell in cells] if has_thousands_marks(cells) else cells


def _lines(sheet: Sheet) -> tuple[list[Line], str]:
    """The rows that hold anything, without empty columns at their left. Comments below the first value are dropped."""
    lines: list[Line] = []
    cells, delimiter, has_begun = 0, "", False
    for block in sheet.blocks():
        delimiter = block.delimiter
        cells += sum(map(len, block.rows))
        if cells > _MAX_CELLS:
            raise InputError(f"{sheet.name} is too long for this kind of table. Check that it is the right file.")
        for line, raw in zip(block.line_numbers, block.rows, strict=True):
            if any(row := cells_of(raw)) and not (is_comment(raw) and has_begun):
                lines.append((line, (" ".join(row),) if is_comment(raw) and _is_value_row(row) else row))
                has_begun |= _is_value_row(lines[-1][1])
    margin = min(
        (next(i for i, cell in enumerate(row) if cell) for _, row in lines if _count_filled(row) > 1), default=0
    )
    return [(line, row[margin:] or row) for line, row in lines], delimiter


def _count_filled(row: Cells) -> int:
    return sum(map(bool, row))


def _is_value_row(row: Cells) -> bool:
    return sum(map(is_value, row)) > 1


def _is_unit_row(row: Cells) -> bool:
    stated = [unit for cell in row if (unit := bare_unit(cell)).strip("-")]
    return sum(is_any_unit(each) or each == "m" for each in stated) > len(stated) / 2 or not stated


def _is_mistyped_values(row: Cells) -> bool:
    """Whether a row above the first complete row of values is one too, with a typing mistake in it."""
    return any(map(is_value, row)) and not _is_density_header(row)


def _is_density_header(row: Cells) -> bool:
    values = [cell for cell in row if is_value(cell)]
    has_a_name = any(cell.lower() not in NO_VALUE and not re.search(r"\d", cell) for cell in row)
    is_labelled = has_a_name or 1 < len(values) < len(row)
    return is_labelled and all(map(_DENSITY_CELL.fullmatch, values))


def _is_footer(row: Cells, first: Cells, named_rows: bool) -> bool:
    """A remark or a total below the table."""
    is_labelled = not named_rows and is_number(first[0]) and row[0][:1].isalpha() and row[0].lower() not in NO_VALUE
    is_labelled |= name_key(row[0]) in ("total", "sum", "summe")
    is_remark = not any(map(is_value, row)) and (_count_filled(row) == 1 or not any(cell[:1].isdigit() for cell in row))
    is_entry = any(map(is_stamp, first)) and _count_filled(row) >= _count_filled(first)  # whose times are in words
    return (is_remark and not is_entry) or (is_labelled and not re.search(r"\d", row[0]))


def _locate(rows: list[Cells], name: str) -> tuple[int | None, int]:
    """The index of the names, if there are any, and of the first values.

    Names may be numbers, such as densities, so the table is traced upwards from a row of values well down in it.
    """
    with_values = [index for index, row in enumerate(rows) if any(map(is_value, row)) and _count_filled(row) > 1]
    if not with_values:
        raise NotATableError(f"{name} holds no table. It needs a line of column names, then rows of values.")
    middle = rows[with_values[len(with_values) * 2 // 3]]
    key = next(index for index, cell in enumerate(middle) if is_value(cell))
    keyed = [index for index in with_values if rows[index][key:] and is_value(rows[index][key])]
    if len(keyed) > 1 and _is_density_header(rows[keyed[0]]) and all(map(is_value, middle)):
        del keyed[0]
    body = next((index for index in keyed if not rows[index][0].endswith(":")), keyed[0])
    above = [index for index in range(body) if _count_filled(rows[index]) > max(1, _count_filled(middle) / 2)]
    for is_no_header in (_is_unit_row, _is_mistyped_values):
        above = [index for index in above if not is_no_header(rows[index])] or above
    return (max(reversed(above), key=lambda index: min(len(rows[index]), len(middle))) if above else None), body
