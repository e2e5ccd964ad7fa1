"""`windwatch analyse`: the service's calculation on files, with no server."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import typer
from pydantic import BaseModel, ConfigDict

from ingest.plans import load_turbine_plans, named_files
from service.cli.data_files import (
    Files,
    LogbookDates,
    LogbookPath,
    PlanPath,
    SourceName,
    analyse_files,
    check_output,
    parse_time_ms,
    print_note,
    source_and_path,
    write_output,
)
from service.cli.farm_files import analyse_farm_files, farm_file, output_path
from stream_calc import analysis
from stream_calc.errors import CallError
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.standards.farm.totals import FarmTotals, farm_totals

_KEPT_BYTES = 31 * 2**20
"""Once a block this large is freed, glibc reuses the memory of smaller arrays instead of asking for new pages."""


class _Outputs(NamedTuple):
    segments: Path | None
    report: Path | None
    warranty_report: Path | None
    tables: Path | None

    def of_farm(self, plans: Sequence[Plan]) -> dict[str, "_Outputs"]:
        return {plan.turbine.id: _Outputs(*(each and output_path(each, plan) for each in self)) for plan in plans}

    def write(self, plan: Plan, found: analysis.Analysis) -> None:
        if self.segments:
            from service.report.segments_csv import csv_lines

            write_output(self.segments, map(str.encode, csv_lines(plan, [found.segments], found.results.logbook)))
        if self.report or self.warranty_report or self.tables:
            _write_report(plan, found, self.report, self.warranty_report, self.tables)


class FarmResults(BaseModel):
    model_config = ConfigDict(defer_build=True)

    farm: FarmTotals
    turbines: dict[str, Results]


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
    bytes(_KEPT_BYTES)
    plans = load_turbine_plans(plan_path)
    plan, outputs = plans[0], _Outputs(segments, report, warranty_report, tables)
    as_of_ms = None if as_of is None else parse_time_ms(plan, as_of, "--as-of")
    protected = [plan_path, *named_files(plan_path).values(), logbook]
    if plan.farm_id:
        farm_files = [farm_file(plans, text, source) for text in files]
        protected += [path for each in farm_files for path in each.paths(plans)]
        own_outputs = outputs.of_farm(plans)
        _check_outputs([each for own in own_outputs.values() for each in own if each], protected)
        analyses = analyse_farm_files(plans, farm_files, logbook, date_order, as_of_ms)
        _print_farm(plan.farm_id, analyses, own_outputs, as_json=as_json, full=full)
        return
    inputs = [source_and_path(plan, text, source) for text in files]
    _check_outputs(list(filter(None, outputs)), [*protected, *(path for _, path in inputs)])
    found = analyse_files(plan, inputs, logbook, date_order, as_of_ms)
    outputs.write(plan, found)
    if as_json:
        typer.echo(found.results.model_dump_json(indent=2).encode())
    else:
        from service.report.brief import brief
        from service.report.summary import summary

        typer.echo((summary if full else brief)(plan, found))


def _check_outputs(outputs: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    if len({os.path.realpath(each) for each in outputs}) < len(outputs):
        raise CallError("two outputs have the same name, so one would overwrite the other. Give each its own.")
    for output in outputs:
        check_output(output, inputs)


def _print_farm(
    name: str,
    analyses: Iterable[tuple[Plan, analysis.Analysis]],
    outputs: Mapping[str, _Outputs],
    *,
    as_json: bool,
    full: bool,
) -> None:
    from service.report.farm import change_lines, farm_tables
    from service.report.summary import summary
    from service.report.terminal import block, table_blocks

    results, summaries = {}, []
    for plan, found in analyses:
        results[plan.turbine.id] = found.results
        outputs[plan.turbine.id].write(plan, found)
        summaries += [summary(plan, found)] if full and not as_json else []
    if written := [str(each) for each in outputs[plan.turbine.id] if each]:
        print_note(f"each turbine has its own output, such as {', '.join(written)}.")
    totals = farm_totals(name, {turbine: each.losses for turbine, each in results.items()})
    if as_json:
        typer.echo(FarmResults(farm=totals, turbines=results).model_dump_json(indent=2).encode())
    else:
        typer.echo("\n\n".join([table_blocks(farm_tables(totals, results)), block(change_lines(results)), *summaries]))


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
