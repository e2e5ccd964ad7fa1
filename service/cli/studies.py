"""The commands for calculations beside the main test: `compare`, `correlate`, `calibrate` and `guarantee`."""

import csv
from io import StringIO
from pathlib import Path
from typing import Annotated

import typer

from ingest.files.guarantee_table import read_medians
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
    print_note,
    source_and_path,
    write_output,
)
from service.report import iec
from service.report.summary import comparison_lines, correlation_lines, guarantee_lines
from service.report.terminal import block, table_blocks
from stream_calc.errors import InputError, Unavailable
from stream_calc.plan import Plan
from stream_calc.plan.iec import CalibrationOptions
from stream_calc.plan.options import CorrelationOptions
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.conditions import COMPASS_DEG, in_arcs
from stream_calc.standards.guarantee import guaranteed_power
from stream_calc.standards.iec.site import CalibrationSector
from stream_calc.standards.ptc42 import comparison
from stream_calc.standards.ptc42.wind import CorrelationSector
from stream_calc.times import ALL_TIME, Span


def compare(
    plan_path: PlanPath,
    files: Files,
    from_: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first side's start.")] = None,
    to: Annotated[str | None, typer.Option(metavar="TIME", help="The first side's end.")] = None,
    other_from: Annotated[str | None, typer.Option(metavar="TIME", help="The second side's start.")] = None,
    other_to: Annotated[str | None, typer.Option(metavar="TIME", help="The second side's end.")] = None,
    other: Annotated[Path | None, typer.Option(metavar="PLAN", help="Another turbine's plan, as second side.")] = None,
    other_file: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Its data; may be repeated. By default the same files.")
    ] = None,
    other_logbook: Annotated[Path | None, typer.Option(help="Its logbook.")] = None,
    source: SourceName = None,
    logbook: LogbookPath = None,
    date_order: LogbookDates = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the comparison as JSON.")] = False,
) -> None:
    """Compare the energy of two periods, or of two turbines, in the same wind."""
    if other is None and (other_file or other_logbook or not (other_from or other_to)):
        raise typer.BadParameter("give the second side: --other-from or --other-to, or another plan with --other.")
    plan = load_plan(plan_path)
    other_plan = load_plan(other) if other else plan
    span, other_span = _span(plan, from_, to, "--"), _span(other_plan, other_from, other_to, "--other-")
    segments = analyse_files(
        plan, [source_and_path(plan, text, source) for text in files], logbook, date_order
    ).segments
    first = comparison.ComparisonSide.of(plan, [segments.within(span)])
    if other:
        inputs = [source_and_path(other_plan, text, source) for text in other_file or files]
        segments = analyse_files(other_plan, inputs, other_logbook, date_order).segments
    found = comparison.compare(first, comparison.ComparisonSide.of(other_plan, [segments.within(other_span)]))
    typer.echo(found.model_dump_json(indent=2) if as_json else block(comparison_lines(found)))


def _span(plan: Plan, from_: str | None, to: str | None, prefix: str) -> Span:
    span = Span(
        parse_time_ms(plan, from_, f"{prefix}from") if from_ else ALL_TIME.from_ms,
        parse_time_ms(plan, to, f"{prefix}to") if to else ALL_TIME.to_ms,
    )
    if span.from_ms >= span.to_ms:
        raise typer.BadParameter(f"it must be after {prefix}from.", param_hint=f"{prefix}to")
    return span


def correlate(
    plan_path: PlanPath,
    files: Files,
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="The table to write, for site.wind_adjustment.")],
    source: SourceName = None,
    logbook: LogbookPath = None,
    date_order: LogbookDates = None,
) -> None:
    """Make a wind-adjustment table from concurrent wind at the mast and at the turbine's position."""
    plan = load_plan(plan_path)
    plan = plan.model_copy(update={"correlation": plan.correlation or CorrelationOptions()})
    inputs = [source_and_path(plan, text, source) for text in files]
    kept = [
        path for key, path in named_files(plan_path).items() if key != "wind_adjustment"
    ]  # that one may be replaced
    check_output(out, [plan_path, *kept, logbook, *(path for _, path in inputs)])
    results = analyse_files(plan, inputs, logbook, date_order).results
    if results.correlation is None:
        raise InputError(f"The data gives no correlation. {results.unavailable['correlation']}")
    sectors = results.correlation.sectors
    write_output(out, [_adjustment_csv([each for each in sectors if each.cells]).encode()])
    typer.echo(block(correlation_lines(results.correlation)))
    arcs_deg = [(each.from_deg, each.to_deg) for each in sectors if not each.cells]
    if lacking := [f"[{arc[0]:g}, {arc[1]:g}]" for arc in arcs_deg if _has_valid_wind(arc, plan)]:
        print_note(
            f"{out} has no column for {', '.join(lacking)}. Supply more data, or add to site.invalid_sectors_deg."
        )


def _has_valid_wind(arc_deg: tuple[float, float], plan: Plan) -> bool:
    return bool((in_arcs(COMPASS_DEG, [arc_deg]) & ~in_arcs(COMPASS_DEG, invalid_sectors_deg(plan))).any())


def _adjustment_csv(sectors: list[CorrelationSector]) -> str:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["from_wind_speed_mps", *(f"{each.from_deg:g}-{each.to_deg:g}" for each in sectors)])
    for row in zip(*(each.cells for each in sectors), strict=True):
        writer.writerow([f"{row[0].from_mps:g}", *(f"{cell.adjustment_mps:z.3f}" for cell in row)])
    return text.getvalue()


def calibrate(
    plan_path: PlanPath,
    files: Files,
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="The table to write, for site.calibration.")],
    source: SourceName = None,
    logbook: LogbookPath = None,
    date_order: LogbookDates = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the calibration as JSON.")] = False,
) -> None:
    """Make a site calibration from concurrent wind at the mast and at the turbine's position."""
    plan = load_plan(plan_path, without_calibration=True)  # the plan may name the table that is yet to be written
    plan = plan.model_copy(update={"calibration": plan.calibration or CalibrationOptions()})
    inputs = [source_and_path(plan, text, source) for text in files]
    kept = named_files(plan_path, without_calibration=True).values()
    check_output(out, [plan_path, *kept, logbook, *(path for _, path in inputs)])
    results = analyse_files(plan, inputs, logbook, date_order).results
    if (found := results.calibration) is None:
        raise InputError(f"The data gives no calibration. {results.unavailable['calibration']}")
    write_output(out, [_calibration_csv(found.sectors).encode()])
    typer.echo(found.model_dump_json(indent=2) if as_json else table_blocks(iec.calibration(found)))
    if not found.complete_sectors:
        print_note(f"No sector of {out} is complete, so a test cannot use it yet. Supply more data.")
    doubtful = [
        f"{each.sector_deg:g}" for each in found.sectors if each.complete and False in (each.step_ok, each.converged)
    ]
    if doubtful:
        print_note(
            f"A test will use the sectors at {', '.join(doubtful)} degrees, despite a large step or poor convergence."
        )


def _calibration_csv(sectors: list[CalibrationSector]) -> str:
    def cell(value: float | bool | None) -> str:
        return "" if value is None else str(value).lower() if isinstance(value, bool) else f"{round(value, 8):z.10g}"

    rows = (CalibrationSector.model_fields, *([cell(value) for _, value in each] for each in sectors))
    return "".join(",".join(row) + "\n" for row in rows)


def guarantee(
    plan: Annotated[Path, typer.Argument(help="The plan, with the rotor's size and its [guarantee] table.")],
    table: Annotated[Path, typer.Argument(help="The medians of each wind speed bin, one bin a row.")],
    density: Annotated[
        float | None, typer.Option(min=0.6, max=1.6, help="The air density in kg/m3, if the table gives none.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every step as JSON.")] = False,
) -> None:
    """Work out the guaranteed mean power from a table of bins."""
    agreed = load_plan(plan)
    try:
        found = guaranteed_power(read_medians(table, density), agreed)
    except Unavailable as lack:
        raise InputError(f"{table} and {plan} give no guarantee. {lack}") from None
    print(found.model_dump_json(indent=2) if as_json else block(guarantee_lines(found)))
