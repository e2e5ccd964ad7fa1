"""A data file as rows of one source."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ingest.files.containers import sheets_of
from ingest.files.data_sheet import DataSheet
from ingest.files.sheet import NotATableError
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows


def read_rows(
    path: Path,
    source: Source,
    *,
    plan: Plan | None = None,
    only_mapped: bool = False,
    name: str | None = None,
    note: Callable[[str], None] = lambda _: None,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[Rows]:
    """The rows that the source's `where` keeps, a block at a time, from every table in the file.

    `plan` supplies its own channels and its segment length. `name` is what messages call the file. `note` is told
    what the user should know, such as lines left out, and `on_progress` the share of the file read so far.
    """
    plan = plan or Plan.model_validate({"turbine": {"id": "any"}})
    mapping = plan.mapping(source)
    passed_over: list[NotATableError] = []
    has_rows = False
    for sheet in sheets_of(path, name or str(path), on_progress):
        try:
            data = DataSheet(sheet, source, [each.column for each in mapping.values()], note)
            time_indices = data.time_indices
            fields = data.columns.fields(source, mapping, plan.known_channels)
            for rows in data.rows(fields if only_mapped else fields + data.columns.others(fields, time_indices)):
                has_rows = True
                yield rows
        except NotATableError as error:
            passed_over.append(error)
    if not has_rows:
        raise passed_over[0] if passed_over else InputError(f"{name or path} holds no table.")
    for each in passed_over:
        note(f"Passed over: {each}")
