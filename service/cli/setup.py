"""`windwatch init` drafts a plan from the user's files, and `windwatch check` reports on one."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ingest.plans import load_turbine_plans
from ingest.setup.check import FileInspection, Range, declared_channels, inspect_file, plan_warnings
from ingest.setup.drafting.draft import draft_plan
from ingest.setup.drafting.farm import draft_farm_plan
from service.cli.data_files import source_option
from service.cli.farm_files import own_path
from stream_calc.channels import split_statistic
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.plan.sectors import invalid_sectors_deg, wakes
from stream_calc.segments.conditions import COMPASS_DEG, in_arcs
from stream_calc.times import MINUTE_MS, SECOND_MS, to_iso

_FILES = (
    "A data file. Add a reference curve, an IEA Task 43 mast description or calibration certificates if you have them."
)


def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)],
    one_turbine: Annotated[
        bool, typer.Option("--one-turbine", help="Draft for the first of a file's turbines.")
    ] = False,
) -> None:
    """Print a commented plan for a data file, with its guesses marked. A file of several turbines gives a farm's."""
    draft = (None if one_turbine else draft_farm_plan(files)) or draft_plan(files)
    sys.stdout.buffer.write(draft.encode())  # TOML is UTF-8, whatever the console's code page


def check(
    plan_path: Annotated[Path, typer.Argument(metavar="PLAN", help="The test's plan.")],
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="Data files to read by it.")] = None,
    source_name: Annotated[
        str | None,
        typer.Option(
            "--source", envvar="WINDWATCH_SOURCE", metavar="NAME", help="The files' source. Default: the plan's first."
        ),
    ] = None,
) -> None:
    """Say what is wrong with a plan, and how a file would be read."""
    plans = load_turbine_plans(plan_path)
    source_option(plans[0], source_name)
    print(f"{plan_path} is a valid plan.", end="")
    for plan in plans:
        _check_turbine(plan, [own_path(each, plan) if plan.farm else each for each in files or ()], source_name)


def _check_turbine(plan: Plan, files: list[Path], source_name: str | None) -> None:
    source = source_option(plan, source_name)
    print("", *_plan_lines(plan), sep="\n  ")
    usable: set[str] = set()
    for path in files:
        found = inspect_file(path, plan, source)
        print(f'\n{path}, as the source "{source.name}":', *_file_lines(plan, found), sep="\n  ")
        usable |= {name for name, read in found.channels.items() if read.usable.count}
    is_the_only_source = len(plan.sources) == 1
    if lacking := list(plan_warnings(plan, usable if files and is_the_only_source else declared_channels(plan))):
        print("\nFor the results:", *lacking, sep="\n  ")
    if files and (empty := [name for name in source.channels if name not in usable] or ["any channel"] * (not usable)):
        raise InputError(f"the check failed: there is no usable value for {', '.join(empty)}. See the notes and hints.")


def _plan_lines(plan: Plan) -> Iterator[str]:
    rated_kw, curve = plan.turbine.rated_power_kw, plan.reference.power_curve
    rating = f", {rated_kw:g} kW" if rated_kw else ""
    yield f"Turbine {plan.turbine.id}{rating}; segments of {plan.rules.segment_minutes} min."
    if curve:
        densities = curve.densities_kgm3 or (plan.reference.curve_density_kgm3,)
        speeds = _between(curve.speeds_mps[0], curve.speeds_mps[-1])
        yield (
            f"Reference curve: {len(curve.speeds_mps)} points, {speeds} m/s, "
            f"up to {curve.highest_kw:g} kW, at {_between(densities[0], densities[-1])} kg/m3."
        )
    if table := plan.site.wind_adjustment:
        yield f"Wind adjustment: {len(table.from_speeds_mps)} speeds by {len(table.sectors_deg)} sectors."
    if plan.site.layout:
        valid_deg = np.count_nonzero(~in_arcs(COMPASS_DEG, invalid_sectors_deg(plan))) / 10
        yield f"Layout: {len(plan.site.layout.structures)} rows, {len(wakes(plan))} wakes, {valid_deg:g} degrees valid."
    for each in plan.neighbours:
        free_deg = np.count_nonzero(~in_arcs(COMPASS_DEG, each.waked_deg or ())) / 10
        free = "no position" if each.waked_deg is None else f"{free_deg:g} degrees are free of wakes for both"
        yield f"Neighbour {each.id}: {free}."
    if plan.site.calibration:
        yield f"Site calibration: {len(plan.site.calibration.sectors)} sectors."
    for source in plan.sources:
        yield f'Source "{source.name}": {_kind(source)}, on the topic {plan.topic(source)}.'


def _kind(source: Source) -> str:
    is_samples = source.kind == "samples"
    return f"samples every {source.sample_seconds:g} s" if is_samples else f"records stamped at their {source.stamp}"


def _file_lines(plan: Plan, found: FileInspection) -> Iterator[str]:
    yield from (f"Read as: {layout}." for layout in found.layouts)
    step_ms = found.step_ms or 0
    step = f"{step_ms / MINUTE_MS:g} min" if step_ms >= MINUTE_MS else f"{step_ms / SECOND_MS:g} s"
    spacing = f", every {step}; gaps: {found.gaps:,}, repeated times: {found.repeated:,}" if step_ms else ""
    yield f"Rows: {found.rows:,} from {to_iso(found.first_ms)} to {to_iso(found.last_ms)}{spacing}."
    table = [("channel", "column", "usable", "missing", "in the file", "as used")]
    for name, read in ((each, found.channels[each]) for each in _in_order(plan, found)):
        counts = f"{read.usable.count:,}", f"{found.rows - read.usable.count:,}"
        table.append((name, read.column, *counts, _range(read.raw), _range(read.usable)))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(
            f"{cell:{align}{width}}" for cell, align, width in zip(row, "<<>><<", widths, strict=True)
        ).rstrip()
    yield from (f"Note: {note}" for note in found.notes)
    yield from (f"Hint: {hint.text}" for hint in found.hints)


def _in_order(plan: Plan, found: FileInspection) -> list[str]:
    return [
        name
        for channel in plan.known_channels
        for name in sorted(found.channels)
        if split_statistic(name)[0] == channel
    ]


def _range(values: Range) -> str:
    return _between(round(values.lowest, 6), round(values.highest, 6)) if values.count else "-"


def _between(lowest: float, highest: float) -> str:
    return f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"
