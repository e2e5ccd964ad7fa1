"""Read one sheet of timed rows, block by block, with a source's settings."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from copy import copy
from datetime import timedelta
from functools import cached_property
from itertools import chain
from unicodedata import normalize

import numpy as np

from ingest.cells import stamp_columns, stamps
from ingest.cells.names import name_key
from ingest.cells.numbers import NumberReader, clean_cell
from ingest.errors import CellError, NotATableError
from ingest.files.columns import ColumnFinder, FileColumn
from ingest.files.header import EVENT_START, has_values, read_header
from ingest.files.makers import read_metadata, status_columns
from ingest.files.sheet import Block, Sheet
from ingest.files.stated_clock import (
    LOCAL_TIME,
    date_order_in,
    stamp_in_name,
    zone_columns,
    zone_in_lines,
    zone_in_name,
    zone_name,
    zone_settings,
)
from ingest.files.untimed_lines import UntimedLines
from ingest.files.values import values_of, without_unit
from stream_calc.arrays import Ints
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.plan.table import zone_of
from stream_calc.rows import Column, Rows
from stream_calc.times import DAY_MS, to_datetime
from stream_calc.units import Conversion, conversion

_SAMPLE_ROWS = 200
_HALF_PERIODS = {"start": 0, "middle": 1, "end": 2}
_MAX_CUT_ROW_SHARE = 0.02


class DataSheet:
    """`expected` are column names that help to find the header. `note` is told what the user should know."""

    def __init__(self, sheet: Sheet, source: Source, expected: Sequence[str], note: Callable[[str], None]) -> None:
        self.name, self._sheet, self._source, self._note = sheet.name, sheet, source, note
        self._blocks = sheet.blocks()
        head = next(self._blocks)
        self.header = read_header(sheet, head, [source.time_column, *expected])
        self.columns = ColumnFinder(sheet, self.header, note)
        self.delimiter = head.delimiter
        self._first = self._below_header(head)
        self.sample = [row for row in self._first.rows[:_SAMPLE_ROWS] if has_values(row)]
        if not self.sample:
            raise NotATableError(f"{sheet.name} has no rows below the names in line {self.header.line_number}.")
        self.numbers = NumberReader(head.delimiter, source.decimal, 'Set the source\'s decimal to "." or ",".')
        self.numbers.learn(cell for row in self.sample[:: len(self.sample) // 25 + 1] for cell in row)
        self._noted: set[str] = set()
        self._shift_ms = 0
        self._first_out_of_range: str | None = None
        self._out_of_range_rows = 0

    @cached_property
    def time_indices(self) -> tuple[int, ...]:
        name = EVENT_START if self.header.lists_events else self._source.time_column
        return self.columns.time(name, self.sample)

    @property
    def _time_title(self) -> str:
        lines = (self.header.names, *self.header.below_names)
        return " ".join(line[at] for at in self.time_indices[::-1] for line in lines if len(line) > max(at, 1))

    @cached_property
    def stated_stamp(self) -> str | None:
        """The part of its period that a stamp marks, if the file says: "start", "middle" or "end"."""
        return stamp_in_name(self._time_title) or self.header.metadata.stamp

    @cached_property
    def stated_zone(self) -> str | None:
        in_name = zone_in_name(self._time_title)
        return in_name if in_name and zone_name(in_name) else self._zone_with(self.sample) or in_name

    @cached_property
    def _zone_indices(self) -> list[int]:
        """Columns of zones count unless they are part of the stamp, or the time column's name has a zone."""
        if zone_name(zone_in_name(self._time_title) or ""):
            return []
        return [at for at in zone_columns(self.header.names, self.sample) if at not in self.time_indices]

    def _zone_with(self, rows: Sequence[Sequence[str]]) -> str | None:
        """The zone that the header and these rows state together."""
        in_header = self.header.metadata.zone_text
        lines = [
            line
            for at in self._zone_indices
            for line in zone_settings(self.header.names[at], (row[at] for row in rows if at < len(row)))
        ]
        if lines and in_header not in (None, LOCAL_TIME):
            lines.append(f"Time zone: {in_header}")
        return zone_in_lines(lines) or in_header

    @cached_property
    def zone_name(self) -> str:
        return self._source.time_zone or zone_name(self.stated_zone or "") or "UTC"

    @cached_property
    def times(self) -> stamp_columns.TimeColumn:
        return self.new_time_column()

    def new_time_column(self) -> stamp_columns.TimeColumn:
        def whole_column() -> Iterator[Sequence[str]]:
            for number, raw in enumerate(self._sheet.blocks()):
                block = raw if number else self._below_header(raw)
                yield self._time_cells(block.filtered([len(row) > max(self.time_indices) for row in block.rows]))

        setting = f'date_order of the source "{self._source.name}"'
        stated = date_order_in(self._time_title) or self.header.metadata.date_order
        return stamp_columns.TimeColumn(zone_of(self.zone_name), self._source.date_order, whole_column, setting, stated)

    def move_stamps(self, segment_ms: int) -> None:
        """From now on, move each stamp to the end of its period that the source's rows have, if the file has another.

        Only `stamp = "end"` overrules a header. Programs write "start" of any data, whatever its logger did.
        """
        stated, wanted, line = self.stated_stamp, self._source.stamp, self.header.line_number
        if self._source.kind != "segments" or stated is None or stated == wanted:
            return
        says = f"the header says that stamps mark the {stated} of a period"
        if stated == "start":
            self.note_once(line, f'{says}, but stamp = "end" is used.')
        else:
            self.note_once(line, f"{says}, so they are moved to its {wanted}.")
            self._shift_ms = (_HALF_PERIODS[wanted] - _HALF_PERIODS[stated]) * segment_ms // 2

    def rows(self, fields: Sequence[FileColumn]) -> Iterator[Rows]:
        """The rows that `where` keeps."""
        for block, time_ms in self.timed_blocks():
            yield self.rows_in(block, time_ms, fields)

    def rows_in(self, block: Block, time_ms: Ints, fields: Sequence[FileColumn]) -> Rows:
        return Rows(self._source.name, time_ms, {each.name: self._values(block, each) for each in fields})

    def fields_to_read(self, plan: Plan) -> list[FileColumn]:
        """The columns that the plan uses."""
        _ = self.time_indices  # a missing time is reported first
        fields = self.columns.fields(self._source, plan)
        self.move_stamps(plan.segment_ms)
        return fields

    def for_source(self, source: Source) -> "DataSheet":
        """The same sheet, for another turbine's source that reads times and numbers alike. Call it before `times`."""
        other = copy(self)
        other._source = source
        return other

    def checked_blocks(self) -> Iterator[Block]:
        """Each block's rows that have a time, whatever `where` says."""
        untimed = UntimedLines(self.name, self.header, self.time_indices, self.note_once)
        for raw in chain([self._first], self._blocks):
            block = self._timed_rows(self._pad_rows(raw), untimed)[0]
            self._check_widths(block)
            yield block
        untimed.close()
        self.check_remarks(untimed.remarks, "a line below the rows")

    def times_of(self, block: Block) -> Ints:
        """For rows of `checked_blocks`, in their order."""
        cells = self._time_cells(block)
        return self._time_ms(block, cells, self._parse_stamps(cells))

    def timed_blocks(self) -> Iterator[tuple[Block, Ints]]:
        """Each block's rows that have a time and match `where`, with those times in UTC."""
        where = self.where_by_column()
        untimed = UntimedLines(self.name, self.header, self.time_indices, self.note_once)
        seen: set[str] = set()
        has_rows = False
        for raw in chain([self._first], self._blocks):
            block, cells, parsed = self._timed_rows(self._pad_rows(raw), untimed)
            self._check_widths(block)
            for index, text in where.items():
                column = block.column(index)
                matches = {cell: identifier_key(cell) == identifier_key(text) for cell in set(column)}
                seen.update(sorted(map(clean_cell, matches))[: max(0, 10 - len(seen))])
                block, cells, parsed = self._timed_rows(block.filtered([matches[cell] for cell in column]), untimed)
            if block.rows:
                has_rows = True
                yield block, self._time_ms(block, cells, parsed)
        untimed.close()
        self.check_end(has_rows, seen)
        self.check_remarks(untimed.remarks, "a line below the rows")
        self.note_doubled_hour()

    def check_remarks(self, lines: Sequence[str], place: str) -> None:
        """Refuse the rows if lines that came too late to be applied, such as a footer, state another clock or unit."""
        stated, source = read_metadata(lines, ()), self._source
        zone, asks = zone_name(stated.zone_text or "UTC"), None
        is_taken_as_utc = self.times.used_zone and not (source.time_zone or self.stated_zone)
        if is_taken_as_utc and (zone is None or zone_of(zone).utcoffset(None) != timedelta(0)):
            asks = f'the time zone "{stated.zone_text}". Set the source\'s time_zone'
        if stated.stamp not in (None, "start", source.stamp) and source.kind == "segments" and not self.stated_stamp:
            asks = f"that stamps mark the {stated.stamp} of a period. Set the source's stamp"
        for channel, own in self.columns.without_unit.items():
            if units := [each for each in stated.units_like(own) if conversion(each, own) != Conversion()]:
                asks = f"the unit {units[0]}. Set the unit of {channel}"
        if asks:
            raise InputError(f"{self.name}: {place} states {asks}, or move that line above the column names.")

    def check_end(self, has_rows: bool, seen: Collection[str]) -> None:
        """`seen` are some of the values in the columns of `where`."""
        if self._first_out_of_range and not has_rows:
            raise NotATableError(self._first_out_of_range)
        if self._first_out_of_range:
            self._note(f"{self._first_out_of_range} Rows that are left out for this: {self._out_of_range_rows:,}.")
        if not has_rows and seen:
            found = ", ".join(f'"{each}"' for each in sorted(seen))
            raise NotATableError(f"{self.name}: no row matches `where`. Those columns hold {found}.")
        if not has_rows:
            raise NotATableError(f"{self.name}: no row has a time. Write each like {stamps.EXAMPLE}.")

    def note_doubled_hour(self) -> None:
        if self.times.clock.doubled_rows and not self.times.clock.second_pass_rows:
            self._note(f"{self.name}: the hour that {self.zone_name} doubles in autumn comes once; read as the first.")

    def error(self, block: Block, column: int, error: CellError) -> InputError:
        line = block.line_numbers[error.index]
        return InputError(f'{self.name}, line {line}, column "{self.header.names[column]}": {error}')

    def note_once(self, line: int, what: str) -> None:
        if what not in self._noted:
            self._noted.add(what)
            self._note(f"{self.name}, line {line}: {what}")

    def where_by_column(self) -> dict[int, str]:
        """The text that `where` asks for, by column index. A file of one turbine may name it in its header instead."""
        where, turbine = {}, self.header.metadata.turbine
        for name, text in self._source.where.items():
            if not (turbine and name_key(name) == "turbine" and self.columns.find(name) is None):
                where[self.columns.require(name, "`where`")] = text
            elif identifier_key(turbine) != identifier_key(text):
                raise NotATableError(f'{self.name} is of the turbine "{turbine}", but `where` asks for "{text}".')
        return where

    def _below_header(self, head: Block) -> Block:
        start = self.header.body_index
        return head._replace(line_numbers=head.line_numbers[start:], rows=head.rows[start:])

    def _time_cells(self, block: Block) -> list[str]:
        return stamp_columns.join_time_columns([block.column(index) for index in self.time_indices])

    def _parse_stamps(self, cells: list[str]) -> stamp_columns.ParsedStamps:
        return stamp_columns.parse_stamps(cells, 1 if self._source.sample_seconds < 1 else 1000)

    def _pad_rows(self, block: Block) -> Block:
        """Give each row a cell for each name. Some programs omit empty cells; but a rare short row was cut off."""
        width = len(self.header.names)
        if block.widths() <= {width}:
            return block
        short = [line for line, row in zip(block.line_numbers, block.rows, strict=True) if self._is_short(row, width)]
        if short and self.delimiter == " ":
            raise InputError(f"{self.name}, line {short[0]}: a cell is missing. With spaces between cells, write NaN.")
        is_last_cut = (
            block.is_cut and short == [block.line_numbers[-1]] and (len(block.rows) > 1 or block is not self._first)
        )
        cut = set(short) if is_last_cut or len(short) < _MAX_CUT_ROW_SHARE * len(block.rows) else set()
        if cut:
            self.note_once(short[0], "this row is cut short. It is left out, as are any like it.")
        elif short:
            self.note_once(short[0], "fewer cells than column names; the last ones are taken as empty, here and below.")
        rows = [row + [""] * (width - len(row)) for row in block.rows]
        return block._replace(rows=rows).filtered([line not in cut for line in block.line_numbers])

    def _is_short(self, row: list[str], width: int) -> bool:
        """Whether a row of data lacks cells. A workbook's cells cannot shift."""
        is_timed = len(row) > max(self.time_indices) and clean_cell(row[self.time_indices[0]])[:1].isdigit()
        return len(row) < width and is_timed and bool(self.delimiter)

    def _check_widths(self, block: Block) -> None:
        width = len(self.header.names)
        if self.delimiter and max(widths := block.widths(), default=0) > width:
            for line, row in zip(block.line_numbers, block.rows, strict=True):
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{self.name}, line {line}: {len(row)} cells under {width} column names. Mend the line; "
                        "if the numbers have decimal commas, save the file with semicolons."
                    )
                if len(row) > width and len(widths) > 1 and self.delimiter == ",":
                    self.note_once(line, "more cells than names. Check that no comma in a number has moved them.")

    def _timed_rows(self, block: Block, untimed: UntimedLines) -> tuple[Block, list[str], stamp_columns.ParsedStamps]:
        """The rows whose time is usable, with their time cells as text and parsed. `untimed` checks the others."""
        cells = self._time_cells(block)
        parsed = self._parse_stamps(cells)
        lacking = np.flatnonzero(~parsed.is_stamp).tolist()
        for before, index in zip([-1, *lacking], lacking, strict=False):
            if index > before + 1:
                untimed.close()
            untimed.add(block.line_numbers[index], block.rows[index])
        if parsed.is_stamp[-1:].any():
            untimed.close()
        is_out_of_range = parsed.is_out_of_range()
        for index in np.flatnonzero(is_out_of_range)[:1].tolist() if self._first_out_of_range is None else ():
            self._first_out_of_range = (
                f"{self.name}, line {block.line_numbers[index]}: {stamps.out_of_range_error(cells[index])}"
            )
        self._out_of_range_rows += int(is_out_of_range.sum())
        keep = parsed.is_stamp & ~is_out_of_range
        if keep.all():
            return block, cells, parsed
        block = block.filtered(keep.tolist())
        return block, self._time_cells(block), parsed.filtered(keep)

    def _time_ms(self, block: Block, cells: list[str], parsed: stamp_columns.ParsedStamps) -> Ints:
        try:
            time_ms = self.times.to_utc(cells, parsed)
        except CellError as error:
            raise self.error(block, self.time_indices[0], error) from None
        if self.times.used_zone:
            self._check_zone(block, time_ms)
        return time_ms + self._shift_ms

    def _check_zone(self, block: Block, time_ms: Ints) -> None:
        """The plan's zone overrules the file's, with a note. Without it, the file must state one zone, or none."""
        if self._source.time_zone:
            if (stated := zone_name(self.stated_zone or "")) and zone_of(stated) != zone_of(self.zone_name):
                remark = f"the header's zone is {stated}, but the plan's {self.zone_name} is used."
                self.note_once(self.header.line_number, remark)
            return
        advice = 'Set the source\'s time_zone, like "Europe/Paris" or "UTC+01:00".'
        if self.stated_zone and zone_name(self.stated_zone) is None:
            raise InputError(f'{self.name}: the time zone "{self.stated_zone:.80}" that it states is unknown. {advice}')
        if self._zone_indices and (later := self._zone_with([*self.sample, *block.rows])) and later != self.stated_zone:
            raise InputError(f'{self.name}: its later rows state another time zone ("{later:.80}"). {advice}')
        if self.zone_name in ("CET", "EET", "WET"):
            self._refuse_summer(time_ms)

    def _refuse_summer(self, time_ms: Ints) -> None:
        zone = zone_of(self.zone_name)
        days_ms = np.unique(time_ms // DAY_MS) * DAY_MS + DAY_MS // 2
        if any(to_datetime(each).astimezone(zone).dst() for each in days_ms.tolist()):
            raise InputError(
                f'{self.name}: its time zone "{self.zone_name}" may or may not include summer time. '
                'Set the source\'s time_zone, like "Europe/Paris" if it does, or "UTC+01:00" if not.'
            )

    def _values(self, block: Block, field: FileColumn) -> Column:
        def note(index: int, what: str) -> None:
            self.note_once(block.line_numbers[index], what)

        cells, unit = block.column(field.position), self.header.units_in_cells[field.position]
        if unit and not field.is_text:
            cells = without_unit(cells, unit)
        for status in status_columns(self.header.names, field.position):
            is_off = [bool(clean_cell(cell).strip("0.,")) for cell in block.column(status)]
            if any(is_off):
                note(is_off.index(True), f'values that "{self.header.names[status]}" marks count as missing.')
                cells = ["" if off else cell for off, cell in zip(is_off, cells, strict=True)]
        try:
            return values_of(cells, field, self._source, self.numbers, note)
        except CellError as error:
            raise self.error(block, field.position, error) from None


def identifier_key(cell: str) -> str:
    """A spreadsheet may change an identifier's case, or save 7 as 7.0. A Mac may write an accent apart."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", normalize("NFC", clean_cell(cell)).casefold())
