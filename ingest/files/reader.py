"""Read a data file as the rows of one source."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ingest.cells.campbell import plain_status_columns
from ingest.errors import NotATableError
from ingest.files.containers import sheets_of
from ingest.files.data_sheet import DataSheet
from ingest.files.header import remarks_in
from ingest.files.makers import CAMPBELL
from ingest.files.status_events import event_rows
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import numbers_of
from stream_calc.rows import Rows

_MAX_SKIPPED_NOTES = 5


def read_rows(
    path: Path,
    source: Source,
    *,
    plan: Plan | None = None,
    only_mapped: bool = False,
    name: str | None = None,
    note: Callable[[str], None] = lambda _: None,
    on_progress: Callable[[float], None] | None = None,
    on_sheet: Callable[[DataSheet], None] = lambda _: None,
) -> Iterator[Rows]:
    """The rows that the source's `where` keeps, a block at a time, from every table in the file.

    `plan` supplies its own channels and its segment length. `name` is what messages call the file. `note` is told
    what the user should know, such as lines left out, `on_progress` the share of the file read so far, and
    `on_sheet` each table that has been read.
    """
    plan = plan or Plan.model_validate({"turbine": {"id": "any"}})
    name = name or str(path)
    skipped: list[NotATableError] = []
    turbines: set[str] = set()
    remarks: list[str] = []
    first, has_rows = None, False
    columns = [each.column for each in plan.mapping(source).values()]
    for sheet in sheets_of(path, name, on_progress):
        has_begun = False
        try:
            data = DataSheet(sheet, source, columns, note)
            for rows in rows_of_sheet(data, plan, source, only_mapped):
                _check_one_turbine(turbines, data, name)
                has_rows = has_begun = True
                yield with_where_fields(rows, source)
            on_sheet(data)
            first = first or data
        except NotATableError as error:
            if has_begun:
                raise
            skipped.append(error)
            if len(skipped) <= _MAX_SKIPPED_NOTES:
                remarks += remarks_in(sheet)
    if not has_rows:
        raise skipped[0] if skipped else InputError(f"{name} holds no table.")
    if first:
        first.check_remarks(remarks, "another part of the file")
    for each in skipped[:_MAX_SKIPPED_NOTES]:
        note(f"Passed over: {each}")
    if more := skipped[_MAX_SKIPPED_NOTES:]:
        note(f"Passed over: {len(more)} more parts of {name}.")


def rows_of_sheet(data: DataSheet, plan: Plan, source: Source, only_mapped: bool) -> Iterator[Rows]:
    if data.header.lists_events:
        return event_rows(data, plan, source)
    fields = data.fields_to_read(plan)
    blocks = data.rows(fields if only_mapped else fields + data.columns.others(fields, data.time_indices))
    status_columns = plain_status_columns(plan, source) if data.header.metadata.maker == CAMPBELL else frozenset()
    return (_with_true_as_one(rows, status_columns) for rows in blocks)


def _with_true_as_one(rows: Rows, status_columns: frozenset[str]) -> Rows:
    """Campbell's true is -1, so a mean of true and false lies between -1 and 0."""
    fields = dict(rows.fields)
    for name in status_columns & fields.keys():
        values = numbers_of(fields[name])
        fields[name] = np.where((values >= -1) & (values < 0), -values, fields[name])
    return Rows(rows.source, rows.time_ms, fields)


def with_where_fields(rows: Rows, source: Source) -> Rows:
    """Add the `where` values that only the header states, so that the rows still match when they are replayed."""
    labels = {
        name: np.full(len(rows), text, dtype=object) for name, text in source.where.items() if name not in rows.fields
    }
    return Rows(rows.source, rows.time_ms, {**rows.fields, **labels})


def _check_one_turbine(turbines: set[str], data: DataSheet, name: str) -> None:
    """A whole farm's export is one archive with a file for each turbine."""
    turbines.update(filter(None, [data.header.metadata.turbine]))
    if len(turbines) > 1:
        one, other = sorted(turbines)
        raise InputError(
            f'{name} holds files of several turbines, such as "{one}" and "{other}". '
            f'Choose one in the source, like where = {{ Turbine = "{one}" }}.'
        )
