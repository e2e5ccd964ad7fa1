"""Read a logbook that is kept in a spreadsheet, one entry a row."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from ingest.cells.stamp_columns import join_time_columns
from ingest.errors import NotATableError, in_plain_words
from ingest.files.containers import sheets_of
from ingest.files.logbook_sensors import PlanSensors, sensors_by_row
from ingest.files.small_table import SmallTable, read_table
from ingest.files.stated_clock import zone_columns, zone_in_lines, zone_in_name, zone_name, zone_settings
from stream_calc.errors import InputError
from stream_calc.logbook import ACTION_LABELS, NEEDS_A_PERIOD, OPEN_END, Entry, EntryState
from stream_calc.plan import Plan
from stream_calc.plan.table import zone_of
from stream_calc.times import to_datetime

_FROM = ("from", "start", "begin", "date from", "from date", "start date", "start time", "von", "début", "desde")
_TO = ("to", "end", "stop", "until", "date to", "to date", "end date", "end time", "stop time", "bis", "fin", "hasta")
_REASON = ("reason", "comment", "description", "remark", "note", "flag name", "grund", "motif", "motivo")
_DAY = ("date", "day", "datum", "jour", "fecha")
_CHOICES = ("state", "time_class", "subject")
_TEXTS = {"id": ("id",), "author": ("author", "by", "name"), "source": ("source",)}
_RUNS_AS_FORMULA = tuple("=+-@")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?", re.IGNORECASE)
_ACTIONS = {
    "_".join(word.lower().split()): action for action, label in ACTION_LABELS.items() for word in (action, label)
} | {"exclude": "reject", "exclusion": "reject"}


def escape_formula(text: str) -> str:
    """Put ' before text that a spreadsheet would run as a formula. `read_logbook` removes it again."""
    return f"'{text}" if text.lstrip("'").startswith(_RUNS_AS_FORMULA) else text


def read_logbook(
    file: Path | bytes,
    plan: Plan,
    *,
    name: str,
    author: str,
    state: EntryState,
    date_order: str | None,
    setting: str,
    note: Callable[[str], None] = lambda text: None,
) -> list[Entry]:
    """`author` and `state` serve rows that give none. `setting` is how the user gives the `date_order`.

    Times without a zone are in the one that the file states, or else the site's.
    An entry with no id of its own gets its number in the file.
    """
    try:
        table = read_table(file, name)
    except NotATableError:
        if _is_blank(file, name):
            return []
        raise
    cells = _optional_cells(table)
    if plan.farm and (column := table.find("category")) is not None:
        cells["category"] = _choices(table, column)
    is_own = _rows_of_the_turbine(table, plan, note)
    periods = _Periods(table, plan, date_order, setting, cells.get("action"), note)
    others = [*_reason_columns(table), *map(table.find, ("id", "action", "entry", "status", "category", "turbine"))]
    reasons, sensors = _reasons(table), sensors_by_row(table, others, note)
    used = PlanSensors(plan)
    entries: list[Entry] = []
    ids: set[str] = set()
    for row, (reason, sensor) in enumerate(zip(reasons, sensors, strict=True)):
        if not is_own[row]:
            continue
        given = {key: column[row] for key, column in cells.items() if column[row] not in ("", None)}
        try:
            is_unused = given.get("action", "reject") == "reject" and not used.include(sensor)
        except InputError as error:
            raise table.error(str(error), row) from None
        if is_unused:
            note(str(table.error(f'the plan uses no sensor "{sensor!s:.80}", so this row is left out.', row)))
            continue
        fields = {"id": str(row + 1), "author": author, "state": state, "reason": reason} | periods.of(row)
        if not reason:
            raise table.error("every entry needs its reason. Fill it in.", row, _reason_columns(table)[0])
        try:
            entries.append(Entry.model_validate(fields | given))
            entries[-1].check_against(plan)
        except ValidationError as error:
            details = error.errors()[0]
            place = f"{details['loc'][0]}: " if details["loc"] else ""
            raise table.error(f"{place}{in_plain_words(details)}.", row) from None
        except ValueError as error:
            raise table.error(str(error), row) from None
        if entries[-1].id in ids:
            raise table.error(f'an earlier row has the id "{entries[-1].id}" too. Give each its own.', row)
        ids.add(entries[-1].id)
    return entries


def _rows_of_the_turbine(table: SmallTable, plan: Plan, note: Callable[[str], None]) -> list[bool]:
    """A logbook may serve several turbines. A row that names none is about all."""
    column = table.find("turbine", "wtg")
    names = [""] * len(table) if column is None else [each.casefold() for each in table.texts(column)]
    own = {each.casefold() for source in plan.sources for each in source.where.values()} | {plan.turbine.id.casefold()}
    others = set(names) - {"", "all", *own}
    if not (plan.farm and plan.farm.id) and others:
        if not own.isdisjoint(names):
            note(str(table.error("the rows of other turbines are left out.", column=column)))
        elif len(others) > 1:
            cause = f'it names several turbines, and none is "{plan.turbine.id}". Give the test\'s own that name.'
            raise table.error(cause, column=column)
        else:
            others = set()  # the one turbine, under another name
    return [name not in others for name in names]


def turbines_named(path: Path) -> set[str]:
    """Those in a logbook's column `turbine`."""
    if _is_blank(path, str(path)):
        return set()
    table = read_table(path, str(path))
    column = table.find("turbine")
    return set() if column is None else {each for each in table.texts(column) if each.casefold() not in ("", "all")}


class _Periods:
    """The rows' periods: from two stamps, from a date with two clock times, or from dates alone."""

    def __init__(
        self,
        table: SmallTable,
        plan: Plan,
        date_order: str | None,
        setting: str,
        actions: list[str] | list[float | None] | None,
        note: Callable[[str], None],
    ) -> None:
        self._table, self._note = table, note
        self._needs_period = [(each or "reject") in NEEDS_A_PERIOD for each in actions or [""] * len(table)]
        day = table.find(*_DAY)
        if day is not None and table.find(*_FROM) is None and table.find(*_TO) is None:
            self._columns = day, day
        else:
            self._columns = table.column(*_FROM), table.column(*_TO)
        self._zone = _stated_zone(table, self._columns) or plan.zone
        starts, ends = map(table.texts, self._columns)
        self._shares_date = day is not None and all(_CLOCK.fullmatch(each) for each in (*starts, *ends) if each)
        if day is not None and self._shares_date:
            texts = list(zip(*map(_on_one_date, table.texts(day), starts, ends), strict=True))
            times_ms = table.parse_times_ms(list(map(list, texts)), self._columns, self._zone, date_order, setting)
        else:
            times_ms = table.times_ms(self._columns, self._zone, date_order, setting)
        self._starts, self._ends = (
            [None if ms is None else to_datetime(ms).astimezone(self._zone) for ms in each] for each in times_ms
        )
        # A spreadsheet writes a date as its midnight.
        has_only_dates = all(each.time() == time() for each in (*self._starts, *self._ends) if each)
        self._is_in_days = [
            start is not None
            and start.time() == time()
            and (end is None or end.time() == time())
            and (has_only_dates or start == end or ":" not in "".join(written))
            for start, end, *written in zip(self._starts, self._ends, starts, ends, strict=True)
        ]
        self._is_written_as_date = [":" not in each for each in starts]
        self._includes_last_day = any(
            all(each) and start == end
            for start, end, *each in zip(self._starts, self._ends, self._is_in_days, self._needs_period, strict=True)
        )

    def of(self, row: int) -> dict[str, datetime]:
        start, end = self._starts[row], self._ends[row]
        if start is None:
            raise self._table.error("the time is missing. Fill it in, or delete the row.", row, self._columns[0])
        if end is None:
            end = self._open_end(row) if self._needs_period[row] else start
        elif self._shares_date and end < start:
            end += timedelta(days=1)
            self._tell(row, "it ends at an earlier hour than it starts, so it is taken to end on the next day.")
        elif self._is_in_days[row] and self._needs_period[row] and end >= start:
            if self._includes_last_day:
                if end > start:
                    self._tell(row, f"it includes all of {end:%Y-%m-%d}, as the file also has a row for a single day.")
                end += timedelta(days=1)
            elif self._is_written_as_date[row]:
                self._tell(row, f"it ends as {end:%Y-%m-%d} begins. To include that day, give the next one.")
        return {"from": start, "to": end}

    def _open_end(self, row: int) -> datetime:
        if self._is_in_days[row] and self._is_written_as_date[row]:
            raise self._table.error(
                "it is empty, which could mean that one day, or until further notice. Repeat the date for one day, or "
                "give the start a time, such as 00:00.",
                row,
                self._columns[1],
            )
        self._tell(row, "it has no end, so it holds until further notice.")
        return OPEN_END

    def _tell(self, row: int, text: str) -> None:
        self._note(str(self._table.error(text, row)))


def _on_one_date(date: str, start: str, end: str) -> tuple[str, str]:
    """A row with neither time is for the whole day."""
    if not (start or end):
        return date, date
    starting, ending = join_time_columns([[date, date], [start, end]])
    return start and starting, end and ending


def _reason_columns(table: SmallTable) -> list[int]:
    found = (table.find(name + plural) for name in _REASON for plural in ("", "s"))
    return list(dict.fromkeys(each for each in found if each is not None)) or [table.column(*_REASON)]


def _reasons(table: SmallTable) -> list[str]:
    """A file may have a reason and a remark too. None is dropped."""
    columns = [_texts(table, column) for column in _reason_columns(table)]
    return ["; ".join(dict.fromkeys(filter(None, row))) for row in zip(*columns, strict=True)]


def _stated_zone(table: SmallTable, columns: Sequence[int]) -> tzinfo | None:
    """From the times' names, the lines around the table, or a column of zones."""
    zones = set(zone_columns(table.names, table.rows)) - {at for each in table.time_parts(columns) for at in each}
    in_rows = [line for at in sorted(zones) for line in zone_settings(table.names[at], table.texts(at))]
    in_names = [f"Time zone: {zone}" for at in columns if (zone := zone_in_name(table.names[at]))]
    stated = zone_in_lines(in_rows or in_names or [*table.remarks, *table.below_names, table.title])
    if stated is None or stated.lower().startswith("local"):
        return None
    if (name := zone_name(stated)) is None:
        raise table.error(f'the time zone "{stated}" is unknown. Write it like "Europe/Paris" or "UTC+01:00".')
    return zone_of(name)


def _is_blank(file: Path | bytes, name: str) -> bool:
    """A logbook's column names with no entry under them."""
    lines = [row for sheet in sheets_of(file, name) for block in sheet.blocks() for row in block.rows if any(row)]
    return len(lines) == 1 and any(word in " ".join(lines[0]).lower() for word in _REASON)


def _texts(table: SmallTable, column: int) -> list[str]:
    return [text if escape_formula(text) == text else text.removeprefix("'") for text in table.texts(column)]


def _choices(table: SmallTable, column: int) -> list[str]:
    return ["_".join(text.lower().replace("-", " ").split()) for text in table.texts(column)]


def _optional_cells(table: SmallTable) -> dict[str, list[str] | list[float | None]]:
    cells: dict[str, list[str] | list[float | None]] = {}
    for key, names in _TEXTS.items():
        if (column := table.find(*names)) is not None:
            cells[key] = _texts(table, column)
    for key in _CHOICES:
        if (column := table.find(key)) is not None:
            cells[key] = _choices(table, column)
    # The dashboard calls the action "Entry". Elsewhere that column may hold a number.
    for column in (table.find("action"), table.find("entry")):
        words = [] if column is None else _choices(table, column)
        if words and (column == table.find("action") or set(words) <= {"", *_ACTIONS}):
            cells["action"] = [_ACTIONS.get(word, word) for word in words]
            break
    if "state" not in cells and (column := table.find("status")) is not None:
        statuses = [text.lower() for text in table.texts(column)]
        if set(statuses) & set(get_args(EntryState)):  # else it is of something else, such as the turbine
            cells["state"] = statuses
    if (column := table.find("shift_seconds")) is not None:
        cells["shift_seconds"] = table.optional_numbers(column)
    return cells
