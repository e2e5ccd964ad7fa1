"""A short table that is read whole: a curve, a logbook, a guarantee."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from math import isnan
from pathlib import Path

from ingest import stamps
from ingest.files import stamp_cells, time_column
from ingest.files.containers import sheets_of
from ingest.files.names import plain, split_unit, unit_in
from ingest.files.numbers import Numbers, passes_a_thousand
from ingest.files.sheet import CellError, NotATableError, Sheet
from ingest.files.table_layout import layout_of
from ingest.files.time_choices import time_choices
from stream_calc.errors import InputError
from stream_calc.units import Conversion, conversion

_BRACKETS = re.compile(r"[(\[].*[)\]]$")


class Table:
    """Named columns of text. Every method's fault names the file, the line and the column."""

    def __init__(self, sheet: Sheet) -> None:
        self.name = sheet.name
        delimiter, self.remarks, (self.header_line, self.names), units, rows = layout_of(sheet)
        self.units = list(self._padded(units))
        for line, row in rows:
            if len(row) > len(self.names):
                raise InputError(
                    f"{self.name}, line {line}: {len(row)} cells under {len(self.names)} column names. "
                    "Put quotes around any text or number that has a comma in it."
                )
        self.line_numbers = [line for line, _ in rows]
        self._rows = [self._padded(row) for _, row in rows]
        self._numbers = Numbers(delimiter)
        self._numbers.learn(cell for row in (self.names, *self._rows) for cell in row)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, *names: str) -> int | None:
        """The column with one of these names, in any letter case, and with any unit or remark in brackets."""
        for spelling in (plain, lambda name: plain(split_unit(name)[0]), lambda name: plain(_BRACKETS.sub("", name))):
            for name in names:
                found = [index for index, each in enumerate(self.names) if each and spelling(each) == spelling(name)]
                if len(found) > 1:
                    raise self.fault(f'two columns could be "{name}". Rename one of them.')
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> int:
        index = self.find(*names)
        if index is None:
            found = ", ".join(f'"{name}"' for name in self.names[:12] if name) or "no column names"
            raise self.fault(f'it needs a column "{names[0]}", and has {found}.')
        return index

    def unit(self, column: int) -> str:
        stated = self.units[column]
        return stated if stated.strip("-") else unit_in(self.names[column])

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def numbers(self, column: int, unit: str | None = None, stated: str = "") -> list[float]:
        """A number from every row, in `unit`. `stated` is their unit if the column names none."""
        values = self.optional_numbers(column, unit, stated)
        for index, value in enumerate(values):
            if value is None:
                raise self.fault("a number is missing. Fill it in, or delete the row.", index, column)
        return [value for value in values if value is not None]

    def optional_numbers(self, column: int, unit: str | None = None, stated: str = "") -> list[float | None]:
        stated = self.unit(column) or stated
        scale = conversion(stated, unit) if unit and stated else Conversion()
        if scale is None:
            raise self.fault(f"{stated} cannot be converted to {unit}. Correct the unit.", column=column)
        values = [self._number(cell, index, column) for index, cell in enumerate(_ungrouped(self.texts(column)))]
        if scale != Conversion():
            values = [float(f"{value * scale.slope + scale.offset:.12g}") for value in values]
        return [None if isnan(value) else value for value in values]

    def times_ms(
        self, columns: Sequence[int], zone: tzinfo = UTC, date_order: str | None = None, setting: str = "date_order"
    ) -> list[list[int | None]]:
        """The times in each of the columns, None for an empty cell. A date takes its clock time from another column.

        `setting` is how the user gives the order of day and month.
        """
        wholes = {each[0]: each for each in time_choices(self.names, self._rows) if len(each) > 1}
        if not wholes.keys() >= set(columns):
            wholes = {}  # one column of clock times beside two of dates is a duration
        texts = [stamp_cells.joined([self.texts(at) for at in wholes.get(column, [column])]) for column in columns]
        cells = [cell for row in zip(*texts, strict=True) for cell in row]
        parsed = stamp_cells.parse(cells)
        try:
            for index, cell in enumerate(cells):
                if cell and not parsed.is_stamp[index]:
                    raise CellError(index, stamps.unreadable(cell))
            times = time_column.TimeColumn(zone, date_order, lambda: [cells], setting).to_utc(cells, parsed)
        except CellError as error:
            row, place = divmod(error.index, len(columns))
            raise self.fault(str(error), row, columns[place]) from None
        found = iter(times.tolist())
        flat = [next(found) if cell else None for cell in cells]
        return [flat[place :: len(columns)] for place in range(len(columns))]

    def fault(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        line = self.header_line if row is None else self.line_numbers[row]
        place = self.name + (f", line {line}" if line else "")
        if column is not None:
            place += f', column "{self.names[column]}"' if self.names[column] else f", column {column + 1}"
        return InputError(f"{place}: {cause}")

    def _number(self, cell: str, row: int, column: int) -> float:
        try:
            value = self._numbers.one(cell)
        except InputError as error:
            raise self.fault(str(error), row, column) from None
        if value is None:
            raise self.fault(f"{cell[:40]!r} is not a number. Write plain numbers.", row, column)
        return value

    def _padded(self, row: tuple[str, ...]) -> tuple[str, ...]:
        return (row + ("",) * len(self.names))[: len(self.names)]


def read_table(file: Path | bytes, name: str | None = None) -> Table:
    """The one table in a file of any kind that data may come in. `name` is what messages call it."""
    name = name or (str(file) if isinstance(file, Path) else "the file")
    tables, faults = [], []
    for sheet in sheets_of(file, name):
        try:
            tables.append(Table(sheet))
        except NotATableError as error:
            faults.append(error)
    tables = [each for each in tables if each.header_line] or tables
    if len(tables) > 1:
        raise InputError(f"{name} holds {len(tables)} tables. Save the one that is meant as a file of its own.")
    if not tables:
        raise faults[0] if faults else InputError(f"{name} holds no table.")
    return tables[0]


def _ungrouped(cells: list[str]) -> list[str]:
    """In a column of whole numbers, 1,256 next to 889 is a thousand and more, whatever mark it is written with."""
    return [re.sub(r"(?<=\d)[.,](?=\d)", "", cell) for cell in cells] if passes_a_thousand(cells) else cells
