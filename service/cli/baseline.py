"""`windwatch baseline`: a reference curve from an agreed period of the turbine's own."""

from pathlib import Path
from typing import Annotated

import typer

from ingest.plans import load_turbine_plans, named_files
from ingest.plans.farms import NAME_MARK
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
from service.cli.farm_files import analyse_farm_files, farm_file, own_path
from stream_calc.errors import CallError, InputError, Unavailable
from stream_calc.standards.own_reference import own_curve
from stream_calc.times import Span, to_iso


def baseline(
    plan_path: PlanPath,
    files: Files,
    from_: Annotated[str, typer.Option("--from", metavar="TIME", help="The period's start.")],
    to: Annotated[str, typer.Option(metavar="TIME", help="The period's end.")],
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="The curve to write. For a farm, put {id} in its name.")],
    source: SourceName = None,
    logbook: LogbookPath = None,
    date_order: LogbookDates = None,
) -> None:
    """Make a reference curve from an agreed period of the turbine's own, where the maker gives none."""
    plans = load_turbine_plans(plan_path)
    span = Span(parse_time_ms(plans[0], from_, "--from"), parse_time_ms(plans[0], to, "--to"))
    if span.from_ms >= span.to_ms:
        raise typer.BadParameter("it must be after --from.", param_hint="--to")
    if plans[0].farm_id:
        if NAME_MARK not in str(out):
            raise CallError("each turbine of a farm has its own curve. Put {id} in --out, like curve-{id}.csv.")
        farm_files = [farm_file(plans, text, source) for text in files]
        paths = [path for each in farm_files for path in each.paths(plans)]
        analyses = analyse_farm_files(plans, farm_files, logbook, date_order)
    else:
        inputs = [source_and_path(plans[0], text, source) for text in files]
        paths = [path for _, path in inputs]
        analyses = ((plan, analyse_files(plan, inputs, logbook, date_order)) for plan in plans)
    kept = [plan_path, *named_files(plan_path).values(), logbook, *paths]
    for plan in plans:
        check_output(own_path(out, plan), kept)
    curves = []
    for plan, found in analyses:
        try:
            curves.append((plan, own_curve(plan, found.segments.within(span))))
        except Unavailable as error:
            raise InputError(f"The period gives no curve for {plan.turbine.id}. {error}") from None
    for plan, curve in curves:
        rows = "".join(f"{mps:.3f},{kw:z.3f}\n" for mps, kw in zip(curve.speeds_mps, curve.power_kw, strict=True))
        write_output(own_path(out, plan), [f"wind_speed_mps,power_kw\n{rows}".encode()])
        air = "normalised to 1.225 kg/m3" if curve.is_normalised else "not normalised, as there is no air density"
        print(f"{plan.turbine.id}: {curve.hours:,.0f} hours, up to {curve.speeds_mps[-1]:.1f} m/s, {air}.")
    print(f'\nAdd to the plan:\n\n[reference]\npower_curve = "{out.as_posix()}"')
    print(f"own_period = [{to_iso(span.from_ms)}, {to_iso(span.to_ms)}]")
