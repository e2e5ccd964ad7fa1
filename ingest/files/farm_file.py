"""Read one file for all the turbines of a farm, in one pass.

In a long file, each source's `where` picks its turbine's rows. In a wide one, each has its own columns.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.cells.names import name_key
from ingest.errors import NotATableError
from ingest.files.columns import FileColumn
from ingest.files.containers import sheets_of
from ingest.files.data_sheet import DataSheet, identifier_key
from ingest.files.reader import rows_of_sheet, with_where_fields
from ingest.files.sheet import Block, Sheet
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows

_ROWS_AT_ONCE = 1024
"""A turbine's rows are gathered over several blocks. Converting a few at a time would slow a large farm."""
_MOST_NAMED = 10
_READING_KEYS = {"kind", "stamp", "time_column", "time_zone", "date_order", "decimal", "sample_seconds"}
"""Sources that agree in these keys share one pass over the file."""


class _Member(NamedTuple):
    """A turbine of the farm, and its source that the file feeds."""

    plan: Plan
    source: Source


class _Reader(NamedTuple):
    """A member's view of a sheet, and the columns that it takes from it."""

    member: _Member
    data: DataSheet
    fields: list[FileColumn]


class _Selection:
    """The rows that one `where` keeps, and the turbines that read columns of them."""

    def __init__(self, data: DataSheet) -> None:
        self.data = data
        self.readers: list[_Reader] = []
        self.line_numbers: list[int] = []
        self.rows: list[list[str]] = []

    def convert(self) -> Iterator[tuple[str, Rows]]:
        """Turn the rows gathered so far into each turbine's, and start gathering anew."""
        block = Block(self.line_numbers, self.rows, self.data.delimiter)
        self.line_numbers, self.rows = [], []
        time_ms = self.data.times_of(block)
        for member, data, fields in self.readers:
            yield member.plan.turbine.id, with_where_fields(data.rows_in(block, time_ms, fields), member.source)


def read_farm_rows(
    path: Path,
    plans: Sequence[Plan],
    source_name: str | None,
    *,
    only_mapped: bool = False,
    name: str | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> Iterator[tuple[str, Rows]]:
    """Each turbine's name with a block of its rows. The file need not hold every turbine."""
    name = name or str(path)
    alike: dict[str, list[_Member]] = {}
    for member in _members(plans, source_name):
        alike.setdefault(member.source.model_dump_json(include=_READING_KEYS), []).append(member)
    found: set[str] = set()
    skipped: list[NotATableError] = []
    told: set[str] = set()

    def note_once(text: str) -> None:
        if text not in told:
            told.add(text)
            note(text)

    for sheet in sheets_of(path, name):
        for members in alike.values():
            has_begun = False
            try:
                for turbine, rows in _read_sheet(sheet, members, plans, only_mapped, note_once):
                    found.add(turbine)
                    has_begun = True
                    yield turbine, rows
            except NotATableError as error:
                if has_begun:
                    raise
                skipped.append(error)
    if not found:
        raise skipped[0] if skipped else InputError(f"{name} holds no table.")
    for each in skipped[:_MOST_NAMED]:
        note_once(f"Passed over: {each}")
    turbines = [each.plan.turbine.id for members in alike.values() for each in members]
    if absent := [each for each in turbines if each not in found]:
        note(f"{name} has no rows for {_listed(absent)}.")


def _members(plans: Sequence[Plan], source_name: str | None) -> list[_Member]:
    """The turbines that have this source, which an override may give to only some of them."""
    members = [_Member(plan, each) for plan in plans for each in plan.sources if each.name == source_name]
    return members or [_Member(plan, plan.source(source_name)) for plan in plans]


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _read_sheet(
    sheet: Sheet, members: Sequence[_Member], plans: Sequence[Plan], only_mapped: bool, note: Callable[[str], None]
) -> Iterator[tuple[str, Rows]]:
    expected = [each.column for member in members for each in member.plan.mapping(member.source).values()]
    whole = DataSheet(sheet, members[0].source, expected, note)
    if whole.header.lists_events:
        yield from _read_events(sheet, members, expected, note)
        return
    by_columns = _selections(_readers(whole, members, plans, only_mapped))
    every = [each for selections in by_columns.values() for each in selections.values()]
    _check_power_is_not_shared(whole, every)
    unmatched: set[tuple[str, ...]] = set()
    has_rows = False
    for block in whole.checked_blocks():
        for columns, selections in by_columns.items():
            labels = list(zip(*map(block.column, columns), strict=True)) if columns else [()] * len(block.rows)
            chosen = {each: selections.get(_label_key(each)) for each in set(labels)}
            unmatched.update(sorted(each for each in chosen if chosen[each] is None)[: _MOST_NAMED - len(unmatched)])
            for index, label in enumerate(labels):
                if own := chosen[label]:
                    own.line_numbers.append(block.line_numbers[index])
                    own.rows.append(block.rows[index])
                    has_rows = True
        for selection in every:
            if len(selection.rows) >= _ROWS_AT_ONCE:
                yield from selection.convert()
    others = sorted(" ".join(each) for each in unmatched)
    whole.check_end(has_rows, others)
    for selection in every:
        if selection.rows:
            yield from selection.convert()
        selection.data.note_doubled_hour()
    if len(by_columns) == 1 and (foreign := _of_no_turbine(unmatched, plans)):
        note(f"{sheet.name}: the rows of {_listed(foreign)} are of no turbine of the farm, and are left out.")


def _selections(readers: Sequence[_Reader]) -> dict[tuple[int, ...], dict[tuple[str, ...], _Selection]]:
    """By the columns that a `where` tests, and then by the values that it wants in them."""
    by_columns: dict[tuple[int, ...], dict[tuple[str, ...], _Selection]] = {}
    for reader in readers:
        where = reader.data.where_by_column()
        selections = by_columns.setdefault(tuple(where), {})
        selections.setdefault(_label_key(where.values()), _Selection(reader.data)).readers.append(reader)
    return by_columns


def _label_key(label: Iterable[str]) -> tuple[str, ...]:
    """A label is a row's cells in the columns that `where` tests, or the values that it wants there."""
    return tuple(map(identifier_key, label))


def _of_no_turbine(labels: Iterable[tuple[str, ...]], plans: Sequence[Plan]) -> list[str]:
    wanted = {_label_key(source.where.values()) for plan in plans for source in plan.sources}
    return sorted(" ".join(each) for each in labels if _label_key(each) not in wanted)


def _readers(whole: DataSheet, members: Sequence[_Member], plans: Sequence[Plan], only_mapped: bool) -> list[_Reader]:
    """The turbines that the sheet has columns for. Each keeps the unused columns that name no other turbine."""
    readers, errors = [], []
    for member in members:
        data = whole.for_source(member.source)
        try:
            data.where_by_column()
            readers.append(_Reader(member, data, data.fields_to_read(member.plan)))
        except NotATableError as error:
            errors.append(error)
    if not readers:
        raise errors[0]
    if not only_mapped:
        keys = sorted((name_key(plan.turbine.id) for plan in plans), key=len, reverse=True)  # T10 before T1
        owners = [next((key for key in keys if key in name_key(name)), None) for name in whole.header.names]
        for member, data, fields in readers:
            own = (None, name_key(member.plan.turbine.id))
            unused = data.columns.others(fields, whole.time_indices)
            fields += [each for each in unused if member.source.where or owners[each.position] in own]
    return readers


def _check_power_is_not_shared(whole: DataSheet, selections: Sequence[_Selection]) -> None:
    """A mast's columns may serve all the turbines, but one column of power cannot."""
    for selection in selections:
        owners: dict[int, str] = {}
        for member, _, fields in selection.readers:
            for field in (each for each in fields if {"power_kw", "system_energy_kwh"} & set(each.channels)):
                first = owners.setdefault(field.position, member.plan.turbine.id)
                if first != member.plan.turbine.id:
                    raise InputError(
                        f'{whole.name}: {first} and {member.plan.turbine.id} would both read "{field.name}". Put {{id}}'
                        " in the source's columns or in its `where`. For a file of one turbine, put {id} in its name"
                        " for `analyse`, or upload it to that turbine."
                    )


def _read_events(
    sheet: Sheet, members: Sequence[_Member], expected: Sequence[str], note: Callable[[str], None]
) -> Iterator[tuple[str, Rows]]:
    """A list of status events is short, and is read for each turbine in turn."""
    if len(members) > 1 and not all(each.source.where for each in members):
        raise InputError(
            f'{sheet.name} lists events. Say whose they are in the source, like where = {{ Turbine = "{{id}}" }}.'
        )
    for plan, source in members:
        try:
            found = list(rows_of_sheet(DataSheet(sheet, source, expected, note), plan, source, True))
        except NotATableError:  # it is another turbine's
            continue
        yield from ((plan.turbine.id, with_where_fields(rows, source)) for rows in found)
