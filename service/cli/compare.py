"""`windwatch compare`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ingest.plans import load_plan
from service.cli.data_files import (
    Files,
    LogbookDates,
    LogbookPath,
    PlanPath,
    SourceName,
    analysed,
    source_and_path,
    time_ms,
)
from service.plain_text import block, figure, size, table
from stream_calc.plan import Plan
from stream_calc.standards.ptc42 import comparison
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
    segments = analysed(plan, [source_and_path(plan, text, source) for text in files], logbook, date_order).segments
    first = comparison.Side.of(plan, [segments.within(span)])
    if other:
        inputs = [source_and_path(other_plan, text, source) for text in other_file or files]
        segments = analysed(other_plan, inputs, other_logbook, date_order).segments
    found = comparison.compare(first, comparison.Side.of(other_plan, [segments.within(other_span)]))
    typer.echo(found.model_dump_json(indent=2) if as_json else block(_lines(found)))


def _span(plan: Plan, from_: str | None, to: str | None, prefix: str) -> Span:
    span = Span(
        time_ms(plan, from_, f"{prefix}from") if from_ else ALL_TIME.from_ms,
        time_ms(plan, to, f"{prefix}to") if to else ALL_TIME.to_ms,
    )
    if span.from_ms >= span.to_ms:
        raise typer.BadParameter(f"it must be after {prefix}from.", param_hint=f"{prefix}to")
    return span


def _lines(found: comparison.Comparison) -> Iterator[str]:
    change = found.difference
    yield "Comparison: " + (
        f"the second makes {change.percent:+.2f} % energy in the same wind" if change else "no value"
    )
    if change and change.low_percent is not None:
        yield f"{change.low_percent:+.2f} to {change.high_percent:+.2f} % at 95 %, from the scatter between days"
    if change and change.bias_percent:
        yield f"the sides have different instruments, whose bias may add +-{change.bias_percent:.2f} %"
    sides = (
        (
            name,
            each.turbine,
            *(f"{t:%Y-%m-%d %H:%M}" if t else "-" for t in (each.start, each.end)),
            figure(each.hours, 1),
            figure(each.ter, 4),
        )
        for name, each in (("first", found.first), ("second", found.second))
    )
    yield from table(("side", "turbine", "from (UTC)", "to", "valid hours", "TER"), sides)
    if change:
        rows = (
            (
                figure(b.wind_speed_mps, 2),
                figure(b.first_hours, 1),
                figure(b.second_hours, 1),
                size(b.first_power_kw),
                size(b.second_power_kw),
            )
            for b in change.bins
        )
        yield from table(
            (f"m/s at {change.density_kgm3:g} kg/m3", "first h", "second h", "first kW", "second kW"), rows
        )
    yield from found.unavailable.values()
