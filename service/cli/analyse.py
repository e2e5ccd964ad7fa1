"""`windwatch analyse`: the service's calculation on files, with no server."""

import sys
import time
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
from ingest.hints import Hint, hinted
from ingest.plans import load_plan
from stream_calc import analysis
from stream_calc.errors import InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows
from stream_calc.times import to_iso, to_ms

_HELD_BYTES = 16 * 2**20  # beyond this, rows wait in a temporary file


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


def analyse(
    plan_path: Annotated[Path, typer.Argument(metavar="PLAN", help="The test plan.")],
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Data files. SOURCE=FILE reads one as that source.")
    ],
    source: Annotated[str | None, typer.Option(help="The source of the other files. By default the first.")] = None,
    logbook: Annotated[Path | None, typer.Option(help="A logbook, as CSV or a workbook.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="Of the logbook's dates, such as 03/04/2026.")] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Give the results as they stood at this time. By default, now.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    segments: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every segment to this file.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write the report to this file.")] = None,
    tables: Annotated[Path | None, typer.Option(metavar="OUT.xlsx", help="Write its tables to this file.")] = None,
) -> None:
    """Calculate a test's results from data files. Where two rows give one reading, the first counts."""
    plan = load_plan(plan_path)
    as_of_ms = time.time_ns() // 1_000_000 if as_of is None else _time_ms(plan, as_of)
    inputs = [_input(plan, text, source) for text in files]
    for output in (segments, report, tables):
        _check_output(output, [plan_path, logbook, *(path for _, path in inputs)])
    entries = _entries(plan, logbook, date_order) if logbook else []
    with SpooledTemporaryFile(_HELD_BYTES) as scratch:
        found = analysis.analyse(plan, lambda: _rows(plan, inputs, as_of_ms), entries, as_of_ms, scratch)
    if segments:
        from service.segment_table import csv_lines

        _write(segments, map(str.encode, csv_lines(plan, [found.segments], found.results.logbook)))
    if report or tables:
        _write_report(plan, found, report, tables)
    if as_json:
        typer.echo(found.results.model_dump_json(indent=2).encode())
    else:
        from service.summary import summary

        typer.echo(summary(plan, found.results))


def _time_ms(plan: Plan, text: str) -> int:
    try:
        return to_ms(datetime.fromisoformat(text), plan.zone)
    except (ValueError, OverflowError):
        raise typer.BadParameter("write a time like 2026-03-14T10:20:00Z.", param_hint="--as-of") from None


def _input(plan: Plan, text: str, default: str | None) -> tuple[Source, Path]:
    name, mark, path = text.partition("=")
    if mark and not Path(text).exists() and Path(path).is_file():
        return plan.source(name), Path(path)
    return plan.source(default), Path(text)


def _entries(plan: Plan, path: Path, date_order: str | None) -> list[Entry]:
    from ingest.files.logbook_table import read_logbook

    return read_logbook(
        path, plan, name=str(path), author=path.name, state="agreed", date_order=date_order, setting="--date-order"
    )


def _rows(plan: Plan, inputs: Sequence[tuple[Source, Path]], as_of_ms: int) -> Iterator[Rows]:
    told: set[Hint] = set()

    def tell(path: Path, hint: Hint) -> None:
        if hint not in told:
            told.add(hint)
            _note(f"{path}: {hint.text}")

    for source, path in inputs:
        ahead = 0
        blocks = read_rows(path, source, plan=plan, only_mapped=True, note=_note)
        for rows in hinted(plan, source, blocks, partial(tell, path)):
            ahead += int(np.count_nonzero(rows.time_ms > as_of_ms))
            yield rows
        if ahead:
            _note(f"{path}: {ahead:,} rows are stamped after {to_iso(as_of_ms // 1000 * 1000)}, and do not count yet.")


def _check_output(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """Before the work is done, and before an input is lost."""
    if path is None:
        return
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of the inputs, and would be overwritten. Choose another name.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot be written. Name a file in a folder that exists.")


def _write_report(plan: Plan, found: analysis.Analysis, report: Path | None, tables: Path | None) -> None:
    from service.report.page import report_html
    from service.report.record import Record
    from service.report.workbook import workbook

    record = Record(plan, found.results, found.segments)
    if report:
        _write(report, [report_html(record).encode()])
    if tables:
        _write(tables, [workbook(record)])


def _write(path: Path, parts: Iterable[bytes]) -> None:
    try:
        with path.open("wb") as file:
            file.writelines(parts)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _note(text: str) -> None:
    print(f"windwatch: {text}", file=sys.stderr)
