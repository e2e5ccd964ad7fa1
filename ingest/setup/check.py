"""The `check` command's findings: what a plan lacks for its results, and how it reads a file."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from ingest.files import read_rows
from ingest.files.data_sheet import DataSheet
from ingest.setup.hints import Hint, distinct_times, usual_step_ms, with_hints
from stream_calc.arrays import Floats
from stream_calc.plan import Plan, Source
from stream_calc.plan.derived import followed_standards
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.readings.mapping import calibrated_channels, unchecked_channels
from stream_calc.rows import Rows
from stream_calc.segments.conditions import COMPASS_DEG, in_arcs
from stream_calc.standards.iec.bins import year_of_wind

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def plan_warnings(plan: Plan, channels: Collection[str]) -> Iterator[str]:
    """A warning for each result that the plan cannot give, if only these `channels` arrive."""
    site, reference = plan.site, plan.reference
    if reference.power_curve is None:
        yield "There is no reference.power_curve, so no Test Energy Ratio and no Annual Energy Ratio."
    elif (
        reference.weibull_scale_mps is None and reference.wind_histogram is None and "ptc42" in followed_standards(plan)
    ):
        yield "There is no wind distribution in [reference], so no Annual Energy Ratio."
    yield from _iec_warnings(plan, channels)
    has_sectors = invalid_sectors_deg(plan) or site.wind_adjustment or site.calibration
    needs = {
        "wind_speed_1_mps": "",
        "wind_speed_2_mps": " If there is one anemometer, set site.anemometers = 1." if site.anemometers == 2 else None,
        "wind_direction_deg": " The plan's sectors need it." if has_sectors else None,
        "power_kw": "" if plan.rules.energy == "power" else None,
        "system_energy_kwh": ' Without a meter, set rules.energy = "power".' if plan.rules.energy == "meter" else None,
    }
    if absent := {name: advice for name, advice in needs.items() if advice is not None and name not in channels}:
        yield f"Nothing gives {', '.join(absent)}, so no segment is valid for a power curve.{''.join(absent.values())}"
    if site.wind_adjustment:
        arcs = (*site.wind_adjustment.sectors_deg, *invalid_sectors_deg(plan))
        spans = [(start, (end - start) % 360 or 360) for start, end in arcs]
        uncovered = [at for at in range(360) if all((at + 0.25 - start) % 360 >= width for start, width in spans)]
        if len(uncovered) > len(arcs):  # sectors in whole degrees leave one between each two
            about = f"{len(uncovered)} degrees of valid directions, such as {uncovered[0]}"
            yield f"site.wind_adjustment has no sector for {about}."
        if all(0.85 < value < 1.15 for row in site.wind_adjustment.adjustment_mps for value in row):
            yield "site.wind_adjustment looks like a table of factors, but its values are added to the wind, in m/s."
    if "air_density_kgm3" not in channels:
        if "air_temperature_c" not in channels:
            yield "Nothing gives air_temperature_c or air_density_kgm3, so there is no air density."
        elif site.pressure == "measured" and "air_pressure_hpa" not in channels:
            yield 'Nothing gives air_pressure_hpa, so there is no density. site.pressure = "elevation" estimates it.'


def _iec_warnings(plan: Plan, channels: Collection[str]) -> Iterator[str]:
    if plan.warranty and not (plan.reference.power_curve and year_of_wind(plan)):
        yield "The warranty needs reference.power_curve, and warranty.mean_wind_speed_mps or a wind distribution."
    if plan.calibration and "turbine_wind_speed_mps" not in channels:
        yield "Nothing gives turbine_wind_speed_mps, so there is no site calibration."
    heights = [*plan.shear.heights_m, *plan.shear.direction_heights_m] if plan.shear else []
    if absent := [name for name in heights if name not in channels]:
        yield f"Nothing gives {', '.join(absent)}, so there is no shear, veer or rotor-equivalent wind from them."
    if plan.site.layout and plan.site.mast_distance_m is None:
        yield "Neither the layout nor the plan places a mast, so the sectors have only the wakes on the turbine."
    if in_arcs(COMPASS_DEG, invalid_sectors_deg(plan)).all():
        yield "Every direction is invalid, so no segment counts."


def declared_channels(plan: Plan) -> set[str]:
    return {name for source in plan.sources for name in plan.mapping(source)}


@dataclass
class Range:
    count: int = 0
    lowest: float = inf
    highest: float = -inf

    def add(self, values: Floats) -> None:
        if len(values):
            self.count += len(values)
            self.lowest, self.highest = min(self.lowest, values.min()), max(self.highest, values.max())


@dataclass
class ChannelRanges:
    column: str
    raw: Range = field(default_factory=Range)
    usable: Range = field(default_factory=Range)


@dataclass
class FileInspection:
    layouts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hints: list[Hint] = field(default_factory=list)
    channels: dict[str, ChannelRanges] = field(default_factory=dict)
    rows: int = 0
    repeated: int = 0
    gaps: int = 0
    first_ms: int = 0
    last_ms: int = 0
    step_ms: int | None = None


def inspect_file(path: Path, plan: Plan, source: Source) -> FileInspection:
    found, times = FileInspection(), []
    blocks = read_rows(
        path,
        source,
        plan=plan,
        note=found.notes.append,
        on_sheet=lambda data: found.layouts.append(_describe_layout(data)),
    )
    for rows in with_hints(plan, source, blocks, found.hints.append):
        times.append(rows.time_ms)
        _add_channels(found.channels, plan, source, rows)
    distinct_ms = distinct_times(np.concatenate(times))
    found.rows = sum(map(len, times))
    found.repeated = found.rows - len(distinct_ms)
    found.first_ms, found.last_ms = int(distinct_ms[0]), int(distinct_ms[-1])
    found.step_ms = usual_step_ms(distinct_ms)
    found.gaps = int((np.diff(distinct_ms) > 1.5 * (found.step_ms or 0)).sum())
    found.layouts = list(dict.fromkeys(found.layouts))
    return found


def _add_channels(channels: dict[str, ChannelRanges], plan: Plan, source: Source, rows: Rows) -> None:
    sent = unchecked_channels(plan, rows)
    for name, values in calibrated_channels(plan, rows).items():
        is_usable = np.isfinite(values)
        coded = source.status_codes.column if source.status_codes else ""
        read = channels.setdefault(name, ChannelRanges(sent[name].field if name in sent else coded))
        read.usable.add(values[is_usable])
        if name in sent:
            read.raw.add(sent[name].raw[is_usable & np.isfinite(sent[name].raw)])


def _describe_layout(data: DataSheet) -> str:
    header, times = data.header, data.times
    kind = f"text with {_DELIMITERS[data.delimiter]}" if data.delimiter else "a workbook"
    parts = [
        header.metadata.maker and f"{header.metadata.maker}{' status events' * header.lists_events}",
        kind,
        data.numbers.mark == "," and "decimal commas",
        f"names in line {header.line_number}",
        "time from " + " and ".join(f'"{header.names[index]}"' for index in data.time_indices),
        times.date_order and f'dates as "{times.date_order}"',
        f"stamps taken as {data.zone_name}" if times.used_zone else "stamps carry their zone",
    ]
    return ", ".join(part for part in parts if part)
