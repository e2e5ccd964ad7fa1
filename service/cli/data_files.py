"""Arguments and helpers that the commands share, for reading data files and writing output files."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from enum import StrEnum
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Annotated

import numpy as np
import typer

from ingest.files import read_rows
from ingest.setup.hints import Hint, with_hints
from service.clock import now_ms
from stream_calc import analysis
from stream_calc.errors import CallError, InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows
from stream_calc.times import to_iso, to_ms

_HELD_BYTES = 16 * 2**20  # beyond this, rows wait in a temporary file

Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Data files. SOURCE=FILE reads one as that source.")
]
PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="The test plan.")]
SourceName = Annotated[
    str | None, typer.Option(envvar="WINDWATCH_SOURCE", help="The source of the other files. By default the first.")
]
LogbookPath = Annotated[Path | None, typer.Option(help="A logbook, as CSV or a workbook.")]


def source_option(plan: Plan, name: str | None) -> Source:
    """The source that the user named. An unknown name is a usage error, not bad data."""
    try:
        return plan.source(name)
    except InputError as error:
        raise CallError(str(error)) from None


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


LogbookDates = Annotated[DateOrder | None, typer.Option(help="Of the logbook's dates, such as 03/04/2026.")]


def analyse_files(
    plan: Plan,
    inputs: Sequence[tuple[Source, Path]],
    logbook: Path | None,
    date_order: str | None,
    as_of_ms: int | None = None,
) -> analysis.Analysis:
    """Read the files and calculate their results, by default as of now."""
    until_ms = now_ms() if as_of_ms is None else as_of_ms
    entries = entries_in(plan, logbook, date_order) if logbook else []
    with SpooledTemporaryFile(_HELD_BYTES) as scratch:
        return analysis.analyse(
            plan, lambda: rows_in(plan, inputs, until_ms), entries, until_ms, scratch, is_watching=as_of_ms is not None
        )


def parse_time_ms(plan: Plan, text: str, option: str) -> int:
    try:
        return to_ms(datetime.fromisoformat(text), plan.zone)
    except (ValueError, OverflowError):
        raise typer.BadParameter("write a time like 2026-03-14T10:20:00Z.", param_hint=option) from None


def source_and_path(plan: Plan, text: str, default: str | None) -> tuple[Source, Path]:
    """Split an argument of the form SOURCE=FILE. A plain FILE belongs to the default source."""
    name, mark, path = text.partition("=")
    if mark and not Path(text).exists() and (Path(path).is_file() or any(name == each.name for each in plan.sources)):
        return source_option(plan, name), Path(path)
    return source_option(plan, default), Path(text)


def entries_in(plan: Plan, path: Path, date_order: str | None) -> list[Entry]:
    from ingest.files.logbook_table import read_logbook

    return read_logbook(
        path,
        plan,
        name=str(path),
        author=path.name,
        state="agreed",
        date_order=date_order,
        setting="--date-order",
        note=print_note,
    )


def rows_in(plan: Plan, inputs: Sequence[tuple[Source, Path]], as_of_ms: int) -> Iterator[Rows]:
    told: set[Hint] = set()

    def tell(path: Path, hint: Hint) -> None:
        if hint not in told:
            told.add(hint)
            print_note(f"{path}: {hint.text}")

    for source, path in inputs:
        ahead = 0
        blocks = read_rows(path, source, plan=plan, only_mapped=True, note=print_note)
        for rows in with_hints(plan, source, blocks, partial(tell, path)):
            ahead += int(np.count_nonzero(rows.time_ms > as_of_ms))
            yield rows
        if ahead:
            print_note(
                f"{path}: {ahead:,} rows are stamped after {to_iso(as_of_ms // 1000 * 1000)}, and do not count yet."
            )


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse an output path that is an input or cannot be written. Call it before the work is done."""
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise CallError(f"{path} is one of the inputs, and would be overwritten. Choose another name.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")


def write_output(path: Path, parts: Iterable[bytes]) -> None:
    try:
        with path.open("wb") as file:
            file.writelines(parts)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def print_note(text: str) -> None:
    print(f"windwatch: {text}", file=sys.stderr)
