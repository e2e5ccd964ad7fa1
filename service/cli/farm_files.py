"""`windwatch analyse` for a farm's plan: its data files, its logbook, and the names of its outputs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np

from ingest.files import read_farm_rows
from ingest.plans.farms import NAME_MARK
from ingest.setup.hints import hints
from service.cli.data_files import entries_in, print_note, rows_in, source_option
from service.clock import now_ms
from stream_calc.analysis import Analysis, analyse_farm
from stream_calc.errors import CallError, InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.table import suggestion
from stream_calc.rows import Rows
from stream_calc.standards.model import Now
from stream_calc.times import to_iso


class FarmFile(NamedTuple):
    """A data file, and the name of the source that it feeds. None is the first source."""

    source: str | None
    path: Path
    """With {id} in it, there is one file for each turbine."""

    def paths(self, plans: Sequence[Plan]) -> list[Path]:
        return list(dict.fromkeys(own_path(self.path, plan) for plan in plans))


def farm_file(plans: Sequence[Plan], text: str, default: str | None) -> FarmFile:
    """Split an argument of the form SOURCE=FILE."""
    sources = {source.name for plan in plans for source in plan.sources}
    name, mark, path = text.partition("=")
    is_named = mark and not Path(text).exists() and (Path(path).is_file() or name in sources)
    found = FarmFile(name, Path(path)) if is_named else FarmFile(default, Path(text))
    if found.source not in sources:
        source_option(plans[0], found.source)  # refuses an unknown name
    return found


def own_path(path: Path, plan: Plan) -> Path:
    """The path with the turbine's name in place of {id}."""
    return Path(str(path).replace(NAME_MARK, plan.turbine.id))


def output_path(path: Path, plan: Plan) -> Path:
    """A name without {id} gets the turbine's name before its suffix."""
    return own_path(path, plan) if NAME_MARK in str(path) else path.with_stem(f"{path.stem}-{plan.turbine.id}")


def analyse_farm_files(
    plans: Sequence[Plan],
    files: Sequence[FarmFile],
    logbook: Path | None,
    date_order: str | None,
    as_of_ms: int | None = None,
) -> Iterator[tuple[Plan, Analysis]]:
    """Read the files once, and calculate each turbine's results in turn, by default as of now."""
    now = Now(now_ms() if as_of_ms is None else as_of_ms, is_watching=as_of_ms is not None)
    logbooks = _logbooks(plans, logbook, date_order) if logbook else {}
    rows = (each for file in files for each in _rows(plans, file, now.time_ms))
    with TemporaryFile() as scratch:
        yield from analyse_farm(plans, rows, logbooks, now, scratch)


def _logbooks(plans: Sequence[Plan], path: Path, date_order: str | None) -> dict[str, list[Entry]]:
    from ingest.files.logbook_table import turbines_named

    names = [plan.turbine.id for plan in plans]
    for name in sorted(turbines_named(path)):
        if name.casefold() not in map(str.casefold, names):
            raise InputError(f'{path}: the farm has no turbine "{name[:80]}"; {suggestion(name, names)}')
    return {plan.turbine.id: entries_in(plan, path, date_order) for plan in plans}


def _rows(plans: Sequence[Plan], file: FarmFile, as_of_ms: int) -> Iterator[tuple[str, Rows]]:
    read = _rows_of_own_files if NAME_MARK in str(file.path) else _rows_of_shared_file
    return read(plans, file, as_of_ms)


def _rows_of_shared_file(plans: Sequence[Plan], file: FarmFile, as_of_ms: int) -> Iterator[tuple[str, Rows]]:
    first_blocks: dict[str, Rows] = {}
    future_count = 0
    for turbine, rows in read_farm_rows(file.path, plans, file.source, only_mapped=True, note=print_note):
        first_blocks.setdefault(turbine, rows)
        future_count += int(np.count_nonzero(rows.time_ms > as_of_ms))
        yield turbine, rows
    _print_hints(plans, file.path, first_blocks)
    if future_count:
        as_of = to_iso(as_of_ms // 1000 * 1000)
        print_note(f"{file.path}: {future_count:,} rows are stamped after {as_of}, and do not count yet.")


def _print_hints(plans: Sequence[Plan], path: Path, first_blocks: dict[str, Rows]) -> None:
    """Each hint once, with the turbines that it holds for."""
    turbines_by_hint: dict[str, list[str]] = {}
    for plan in (each for each in plans if each.turbine.id in first_blocks):
        rows = first_blocks[plan.turbine.id]
        for hint in hints(plan, plan.source(rows.source), rows):
            turbines_by_hint.setdefault(hint.text, []).append(plan.turbine.id)
    for text, turbines in turbines_by_hint.items():
        print_note(f"{path}, {'every turbine' if len(turbines) == len(plans) else ', '.join(turbines)}: {text}")


def _rows_of_own_files(plans: Sequence[Plan], file: FarmFile, as_of_ms: int) -> Iterator[tuple[str, Rows]]:
    present = [plan for plan in plans if own_path(file.path, plan).exists()]
    if not present:
        raise CallError(f"there is no file {file.path} for any turbine, such as {own_path(file.path, plans[0])}.")
    for plan in plans:
        path = own_path(file.path, plan)
        if plan in present:
            inputs = [(source_option(plan, file.source), path)]
            yield from ((plan.turbine.id, rows) for rows in rows_in(plan, inputs, as_of_ms))
        else:
            print_note(f"there is no file {path}.")
