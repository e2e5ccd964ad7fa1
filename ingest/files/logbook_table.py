"""Read a logbook that is kept in a spreadsheet, one entry a row."""

from datetime import tzinfo
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from ingest.errors import NotATableError
from ingest.files.containers import sheets_of
from ingest.files.makers import read_metadata, zone_in_name, zone_name
from ingest.files.small_table import SmallTable, read_table
from stream_calc.logbook import Entry, EntryState
from stream_calc.plan import Plan
from stream_calc.plan.table import zone_of
from stream_calc.times import to_datetime

_FROM = ("from", "start", "begin", "date from", "from date", "start date", "start time", "von", "début", "desde")
_TO = ("to", "end", "stop", "until", "date to", "to date", "end date", "end time", "stop time", "bis", "fin", "hasta")
_REASON = ("reason", "comment", "description", "remark", "note", "grund", "motif", "motivo")
_CHOICES = ("action", "state", "time_class", "subject")
_TEXTS = {"id": ("id",), "author": ("author", "by", "name"), "source": ("source",)}
_RUNS_AS_FORMULA = tuple("=+-@")


def escape_formula(text: str) -> str:
    """Put ' before text that a spreadsheet would run as a formula. `read_logbook` removes it again."""
    return f"'{text}" if text.lstrip("'").startswith(_RUNS_AS_FORMULA) else text


def read_logbook(
    file: Path | bytes, plan: Plan, *, name: str, author: str, state: EntryState, date_order: str | None, setting: str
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
    from_column, to_column, reason_column = table.column(*_FROM), table.column(*_TO), table.column(*_REASON)
    zone = _stated_zone(table, from_column) or plan.zone
    starts_ms, ends_ms = table.times_ms((from_column, to_column), zone, date_order, setting)
    cells = _optional_cells(table) | {"reason": _texts(table, reason_column)}
    entries: list[Entry] = []
    ids: set[str] = set()
    for row, (from_ms, to_ms) in enumerate(zip(starts_ms, ends_ms, strict=True)):
        if from_ms is None:
            raise table.error("the time is missing. Fill it in, or delete the row.", row, from_column)
        if not cells["reason"][row]:
            raise table.error("every entry needs its reason. Fill it in.", row, reason_column)
        fields = {"id": str(row + 1), "author": author, "state": state}
        given = {key: column[row] for key, column in cells.items() if column[row] not in ("", None)}
        period = {"from": to_datetime(from_ms), "to": to_datetime(from_ms if to_ms is None else to_ms)}
        try:
            entries.append(Entry.model_validate(fields | given | period))
            entries[-1].check_against(plan)
        except ValidationError as error:
            details = error.errors()[0]
            place = f"{details['loc'][0]}: " if details["loc"] else ""
            raise table.error(f"{place}{details['msg'].removeprefix('Value error, ')}.", row) from None
        except ValueError as error:
            raise table.error(str(error), row) from None
        if entries[-1].id in ids:
            raise table.error(f'an earlier row has the id "{entries[-1].id}" too. Give each its own.', row)
        ids.add(entries[-1].id)
    return entries


def _stated_zone(table: SmallTable, column: int) -> tzinfo | None:
    stated = zone_in_name(table.names[column]) or read_metadata(table.remarks, ()).zone_text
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


def _optional_cells(table: SmallTable) -> dict[str, list[str] | list[float | None]]:
    cells: dict[str, list[str] | list[float | None]] = {}
    for key, names in _TEXTS.items():
        if (column := table.find(*names)) is not None:
            cells[key] = _texts(table, column)
    for key in _CHOICES:
        if (column := table.find(key)) is not None:
            cells[key] = ["_".join(text.lower().replace("-", " ").split()) for text in table.texts(column)]
    if "state" not in cells and (column := table.find("status")) is not None:
        statuses = [text.lower() for text in table.texts(column)]
        if set(statuses) & set(get_args(EntryState)):  # else it is of something else, such as the turbine
            cells["state"] = statuses
    if (column := table.find("shift_seconds")) is not None:
        cells["shift_seconds"] = table.optional_numbers(column)
    return cells
