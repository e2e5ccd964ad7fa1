"""`windwatch correlate`"""

from collections.abc import Iterator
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
    analysed,
    check_output,
    note,
    source_and_path,
    write,
)
from service.plain_text import block
from service.summary_sections import correlation_lines
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.plan.standards import Correlation
from stream_calc.segments.wind import COMPASS_DEG, in_arcs
from stream_calc.standards.ptc42.results import CorrelationSector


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
    plan = plan.model_copy(update={"correlation": plan.correlation or Correlation()})
    inputs = [source_and_path(plan, text, source) for text in files]
    kept = [path for key, path in named_files(plan_path).items() if key != "wind_adjustment"]  # that may be made anew
    check_output(out, [plan_path, *kept, logbook, *(path for _, path in inputs)])
    results = analysed(plan, inputs, logbook, date_order).results
    if results.correlation is None:
        raise InputError(f"The data gives no correlation. {results.unavailable['correlation']}")
    sectors = results.correlation.sectors
    write(out, map(str.encode, _csv_lines([each for each in sectors if each.cells])))
    typer.echo(block(correlation_lines(results.correlation)))
    arcs_deg = [(each.from_deg, each.to_deg) for each in sectors if not each.cells]
    if lacking := [f"[{arc[0]:g}, {arc[1]:g}]" for arc in arcs_deg if _has_valid_wind(arc, plan)]:
        note(f"{out} has no column for {', '.join(lacking)}. Supply more data, or add to site.invalid_sectors_deg.")


def _has_valid_wind(arc_deg: tuple[float, float], plan: Plan) -> bool:
    return bool((in_arcs(COMPASS_DEG, [arc_deg]) & ~in_arcs(COMPASS_DEG, plan.site.invalid_sectors_deg)).any())


def _csv_lines(sectors: list[CorrelationSector]) -> Iterator[str]:
    yield ",".join(["from_wind_speed_mps", *(f"{each.from_deg:g}-{each.to_deg:g}" for each in sectors)]) + "\n"
    for row in zip(*(each.cells for each in sectors), strict=True):
        yield ",".join([f"{row[0].from_mps:g}", *(f"{cell.adjustment_mps:z.3f}" for cell in row)]) + "\n"
