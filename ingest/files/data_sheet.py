"""One table of timed rows, read block by block as a source describes it."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, compress
from typing import Any

import numpy as np

from ingest import stamps
from ingest.files import time_column
from ingest.files.columns import Columns, Field
from ingest.files.header import cells_of, has_values, read_header, zone_in_name, zone_name
from ingest.files.names import plain
from ingest.files.numbers import TRUTH, Numbers, is_number, tidy
from ingest.files.sheet import Block, CellError, NotATableError, Sheet
from stream_calc.errors import InputError
from stream_calc.plan import Source
from stream_calc.plan.base import zone_of
from stream_calc.rows import Column, Rows

_SAMPLE_ROWS = 200
_MAX_GARBLED_SHARE = 0.01


class DataSheet:
    def __init__(self, sheet: Sheet, source: Source, expected: Sequence[str], note: Callable[[str], None]) -> None:
        self.name, self._sheet, self._source, self._note = sheet.name, sheet, source, note
        self._blocks = sheet.blocks()
        head = next(self._blocks)
        self.header = read_header(sheet, head, [source.time_column, *expected])
        self.columns = Columns(sheet, self.header, note)
        self.delimiter = head.delimiter
        self._first = self._below_header(head)
        self.sample = [row for row in self._first.rows[:_SAMPLE_ROWS] if has_values(row)]
        if not self.sample:
            raise NotATableError(f"{sheet.name} has no rows below the names in line {self.header.line_number}.")
        self.numbers = Numbers(head.delimiter, source.decimal, 'Set the source\'s decimal to "." or ",".')
        self.numbers.learn(cell for row in self.sample[:: len(self.sample) // 25 + 1] for cell in row)
        self._missing = {each.strip().lower() for each in source.missing if isinstance(each, str)}
        self._noted: set[str] = set()

    @cached_property
    def time_indices(self) -> tuple[int, ...]:
        return self.columns.time(self._source.time_column, self.sample[:20])

    @cached_property
    def stated_zone(self) -> str | None:
        return zone_in_name(self.header.names[self.time_indices[-1]]) or self.header.zone_text

    @cached_property
    def zone_name(self) -> str:
        return self._source.time_zone or zone_name(self.stated_zone or "") or "UTC"

    @cached_property
    def times(self) -> time_column.TimeColumn:
        return self.new_time_column()

    def new_time_column(self) -> time_column.TimeColumn:
        def whole_column() -> Iterator[Sequence[str]]:
            for number, block in enumerate(self._sheet.blocks()):
                rows = (block if number else self._below_header(block)).rows
                yield self._time_cells([row for row in rows if len(row) > max(self.time_indices)])

        setting = f'date_order of the source "{self._source.name}"'
        return time_column.TimeColumn(zone_of(self.zone_name), self._source.date_order, whole_column, setting)

    def rows(self, fields: Sequence[Field]) -> Iterator[Rows]:
        """The rows that `where` keeps."""
        where = {self.columns.require(name, "`where`"): text for name, text in self._source.where.items()}
        seen: set[str] = set()
        has_rows = False
        for raw in chain([self._first], self._blocks):
            block, cells, parsed = self._stamped(self._even(raw))
            if where:
                seen |= {tidy(row[index]) for row in block.rows[:_SAMPLE_ROWS] for index in where if len(seen) < 10}
                block = _kept(block, [_matches(row, where) for row in block.rows])
                block, cells, parsed = self._stamped(block)
            if block.rows:
                has_rows = True
                yield self._convert(block, cells, parsed, fields)
        if not has_rows and seen:
            found = ", ".join(f'"{each}"' for each in sorted(seen)[:10])
            raise NotATableError(f"{self.name}: no row matches `where`. Those columns hold {found}.")
        if not has_rows:
            raise NotATableError(f"{self.name}: no row has a time. Write each like {stamps.EXAMPLE}.")
        if self.times.clock.doubled_rows and not self.times.clock.second_pass_rows:
            self._note(f"{self.name}: the hour that {self.zone_name} doubles in autumn comes once; read as the first.")

    def _below_header(self, head: Block) -> Block:
        start = self.header.body_index
        return head._replace(line_numbers=head.line_numbers[start:], rows=head.rows[start:])

    def _time_cells(self, rows: Sequence[Sequence[str]]) -> list[str]:
        if len(self.time_indices) == 1:
            return [row[self.time_indices[0]] for row in rows]
        date, clock = self.time_indices
        return [f"{row[date].strip().removesuffix(' 00:00:00')} {row[clock].strip()}" for row in rows]

    def _note_once(self, line: int, what: str) -> None:
        if what not in self._noted:
            self._noted.add(what)
            self._note(f"{self.name}, line {line}: {what}")

    def _even(self, block: Block) -> Block:
        """Every row with one cell for each name."""
        width = len(self.header.names)
        if set(map(len, block.rows)) <= {width}:
            return block
        if block.is_cut and len(block.rows) > 1 and min(map(len, block.rows[:-1])) >= width > len(block.rows[-1]):
            if has_values(block.rows[-1]):
                self._note_once(block.line_numbers[-1], "the file ends in the middle of this row, which is left out.")
            block = _kept(block, [True] * (len(block.rows) - 1))
        for line, row in zip(block.line_numbers, block.rows, strict=True):
            if len(row) != width:
                self._check_uneven(line, row, width)
                row[:] = (row + [""] * width)[:width]
        return block

    def _check_uneven(self, line: int, row: list[str], width: int) -> None:
        if not self.delimiter or (len(row) > width and not "".join(row[width:]).strip()):
            return  # a workbook's cells cannot shift
        if len(row) <= max(self.time_indices) or not tidy(self._time_cells([row])[0])[:1].isdigit():
            return
        if len(row) > width or self.delimiter == " ":
            raise InputError(
                f"{self.name}, line {line}: {len(row)} cells under {width} column names. Mend the line; "
                "if the numbers have decimal commas, save the file with semicolons."
            )
        self._note_once(line, "fewer cells than column names; the last ones are taken as empty, here and below.")

    def _stamped(self, block: Block) -> tuple[Block, list[str], time_column.Parsed]:
        cells = self._time_cells(block.rows)
        parsed = time_column.parse(cells, 1 if self._source.sample_seconds < 1 else 1000)
        if parsed.is_stamp.all():
            return block, cells, parsed
        for index in np.flatnonzero(~parsed.is_stamp).tolist():
            self._check_unstamped(block.line_numbers[index], block.rows[index], tidy(cells[index]))
        return self._stamped(_kept(block, parsed.is_stamp.tolist()))

    def _check_unstamped(self, line: int, row: list[str], time_text: str) -> None:
        """Passes empty rows, comments, totals and repeated headers. A row of data with no time is a fault."""
        cells = cells_of(row)
        first = next((cell for cell in cells if cell), "")
        if not first or row[0].lstrip().startswith("#") or cells in self.header.title_rows:
            return
        if self.header.format == "Ammonit" and re.match(r"\[|[^=]+=", first):
            return
        if time_text and plain(time_text) == plain(" ".join(self.header.names[i] for i in self.time_indices)):
            if list(map(plain, cells)) == list(map(plain, self.header.names)):
                return
            raise InputError(f"{self.name}, line {line}: the columns change here. Split the file at this line.")
        is_labelled = re.fullmatch(r"[^\W\d]\D*", time_text or first) is not None
        if is_labelled or not (any(map(is_number, cells)) or time_text[:1].isdigit()):
            self._note_once(line, "this line has no time. It is left out, as are any like it.")
        elif time_text:
            raise InputError(f"{self.name}, line {line}: {stamps.unreadable(time_text)}")
        else:
            raise InputError(f"{self.name}, line {line}: this row has values but no time. Add it, or delete the row.")

    def _convert(self, block: Block, cells: list[str], parsed: time_column.Parsed, fields: Sequence[Field]) -> Rows:
        index = self.time_indices[0]
        try:
            time_ms = self.times.to_utc(cells, parsed)
            self._check_zone(block.line_numbers[0])
            columns = {}
            for field in fields:
                index = field.position
                columns[field.name] = self._column([row[index] for row in block.rows], field, block)
        except CellError as error:
            place = f'{self.name}, line {block.line_numbers[error.index]}, column "{self.header.names[index]}"'
            raise InputError(f"{place}: {error}") from None
        return Rows(self._source.name, time_ms, columns)

    def _check_zone(self, line: int) -> None:
        if not (self.times.used_zone and self.stated_zone):
            return
        stated = zone_name(self.stated_zone)
        if self._source.time_zone is None and stated is None:
            raise InputError(
                f'{self.name}: the header\'s time zone "{self.stated_zone}" is unknown. '
                'Set the source\'s time_zone, like "Europe/Paris" or "UTC+01:00".'
            )
        if stated and zone_of(stated) != zone_of(self.zone_name):
            self._note_once(line, f"the header's zone is {stated}, but the plan's {self.zone_name} is used.")

    def _column(self, cells: list[str], field: Field, block: Block) -> Column:
        if field.is_text:
            texts = {cell: self._source.where.get(field.name, tidy(cell)) or None for cell in set(cells)}
            return np.array([texts[cell] for cell in cells], dtype=object)
        try:
            column = self.numbers.column(cells, self._missing)
        except CellError:
            if field.channels:
                raise
            return np.array([cell.strip() or None for cell in cells], dtype=object)
        return self._readings(column, field, block) if field.channels and column.dtype == object else column

    def _readings(self, column: Column, field: Field, block: Block) -> Column:
        """A channel's column that holds text. A stray word is a missing value; garbled numbers are a fault."""
        values: list[Any] = [
            TRUTH.get(each.lower(), each) if isinstance(each, str) else each for each in column.tolist()
        ]
        texts = [index for index, each in enumerate(values) if isinstance(each, str)]
        if not texts:
            return np.array(values, dtype=np.float64)
        garbled = [index for index in texts if re.search(r"\d", values[index])]
        if len(garbled) > _MAX_GARBLED_SHARE * sum(each is not None for each in values):
            mend = "Write plain numbers; or, if it means no value, add it to the source's `missing`."
            raise CellError(garbled[0], f"{values[garbled[0]][:40]!r} is not a number. {mend}")
        self._note_once(block.line_numbers[texts[0]], f'text in the column "{field.name}" counts as missing.')
        return np.array(values, dtype=object)


def _kept(block: Block, keep: Sequence[bool]) -> Block:
    return Block(list(compress(block.line_numbers, keep)), list(compress(block.rows, keep)), block.delimiter)


def _matches(row: Sequence[str], where: dict[int, str]) -> bool:
    return all(row[index] == text or _spelling(row[index]) == _spelling(text) for index, text in where.items())


def _spelling(cell: str) -> str:
    """A spreadsheet may change an identifier's case, or save 7 as 7.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(cell).casefold())
