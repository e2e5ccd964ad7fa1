"""`windwatch analyse`: the service's calculation on files, with no server."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ingest.plans import load_plan, named_files
from service.cli.data_files import (
    Files,
    LogbookDates,
    LogbookPath,
    PlanPath,
    SourceName,
    analyse_files,
    check_output,
    parse_time_ms,
    source_and_path,
    write_output,
)
from stream_calc import analysis
from stream_calc.errors import CallError
from stream_calc.plan import Plan


def analyse(
    plan_path: PlanPath,
    files: Files,
    source: SourceName = None,
    logbook: LogbookPath = None,
    date_order: LogbookDates = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Give the results as they stood at this time. By default, now.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Print every result and table, not only one screen.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    segments: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every segment to this file.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write the report to this file.")] = None,
    warranty_report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report of the IEC test alone to this file.")
    ] = None,
    tables: Annotated[Path | None, typer.Option(metavar="OUT.xlsx", help="Write its tables to this file.")] = None,
) -> None:
    """Calculate a test's results from data files. Where two rows give one reading, the first counts."""
    plan = load_plan(plan_path)
    as_of_ms = None if as_of is None else parse_time_ms(plan, as_of, "--as-of")
    inputs = [source_and_path(plan, text, source) for text in files]
    outputs = [each for each in (segments, report, warranty_report, tables) if each]
    if len({os.path.realpath(each) for each in outputs}) < len(outputs):
        raise CallError("two outputs have the same name, so one would overwrite the other. Give each its own.")
    for output in outputs:
        check_output(output, [plan_path, *named_files(plan_path).values(), logbook, *(path for _, path in inputs)])
    found = analyse_files(plan, inputs, logbook, date_order, as_of_ms)
    if segments:
        from service.report.segments_csv import csv_lines

        write_output(segments, map(str.encode, csv_lines(plan, [found.segments], found.results.logbook)))
    if report or warranty_report or tables:
        _write_report(plan, found, report, warranty_report, tables)
    if as_json:
        typer.echo(found.results.model_dump_json(indent=2).encode())
    else:
        from service.report.brief import brief
        from service.report.summary import summary

        typer.echo((summary if full else brief)(plan, found))


def _write_report(
    plan: Plan, found: analysis.Analysis, report: Path | None, warranty_report: Path | None, tables: Path | None
) -> None:
    from service.report.data import ReportData
    from service.report.page import report_html
    from service.report.workbook import workbook

    record = ReportData(plan, found.results, found.segments)
    if report:
        write_output(report, [report_html(record).encode()])
    if warranty_report:
        write_output(warranty_report, [report_html(record.of_warranty()).encode()])
    if tables:
        write_output(tables, [workbook(record)])
