"""The site: its invalid sectors, and its calibration by a regression for each sector, as PCWG computes it."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from stream_calc.errors import Unavailable, given
from stream_calc.formulas.bins import centred_bin, round_for_binning
from stream_calc.formulas.sums import KeyedSums, earliest_name, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, segment_h
from stream_calc.plan.iec import CalibrationOptions
from stream_calc.plan.sectors import wakes
from stream_calc.segments import AssessedSegments
from stream_calc.segments.table import complete_in
from stream_calc.standards.model import Context, Inputs, ResultModel

_SPLIT_MPS = 8
_STEP_AT_MPS = 10
_CONVERGENCE_H = (8, 16, 24)
_CONVERGED_SHARE = 0.005


class InvalidSector(ResultModel):
    """Clockwise. Sectors may overlap. One that the plan lists has no structure."""

    from_deg: float
    to_deg: float
    cause: str
    structure: str | None = None
    seen_from: Literal["turbine", "mast"] | None = None
    distance_m: float | None = None
    bearing_deg: float | None = None


def sectors(inputs: Inputs) -> list[InvalidSector]:
    plan = inputs.plan
    listed = [InvalidSector(from_deg=a, to_deg=b, cause="Listed in the plan") for a, b in plan.site.invalid_sectors_deg]
    return listed + [
        InvalidSector(
            from_deg=sector.arc_deg[0],
            to_deg=sector.arc_deg[1],
            cause=f"{structure.name}, seen from the {seen_from}",
            structure=structure.name,
            seen_from=seen_from,
            distance_m=sector.distance_m,
            bearing_deg=sector.bearing_deg,
        )
        for structure, seen_from, sector in sorted(wakes(plan), key=lambda each: each.sector.arc_deg)
    ]


class CalibrationSector(ResultModel):
    """The wind at the turbine is `slope` times the mast's, plus `offset_mps`."""

    sector_deg: float = Field(description="Its centre.")
    width_deg: float
    slope: float | None = Field(description="Null until the sector has three segments, and two speeds.")
    offset_mps: float | None
    uncertainty_mps: float | None = Field(description="The scatter about the line, over the root of `rows`.")
    rows: int
    rows_to_8_mps: int
    rows_above_8_mps: int
    mean_ratio: float
    ratio_at_10_mps: float | None
    complete: bool
    step_ok: bool | None = Field(default=None, description="Its ratio at 10 m/s is near those of its neighbours.")
    convergence_8h: float | None = Field(description="The mean ratio of its first 8 hours, over that of all.")
    convergence_16h: float | None
    convergence_24h: float | None
    converged: bool | None = Field(description="Those of 16 and 24 hours are within 0.5 % of 1.")


class Calibration(ResultModel):
    hours: float
    complete_sectors: int
    sectors: list[CalibrationSector] = Field(description="Those that have data.")


def _rows_in(hours: float, plan: Plan) -> int:
    return round(hours / segment_h(plan))


def _earliest_ratios(plan: Plan) -> str:
    return earliest_name("calibration", _rows_in(_CONVERGENCE_H[-1], plan))


def sum_calibration(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    plan, options = context.plan, context.plan.calibration
    if options is None:
        return {}
    used = complete_in(segments, (*anemometers(plan), "wind_direction_deg", "second_mast_mps"), plan)
    speed_mps = round_for_binning(segments.measured_wind_speed_mps)
    used &= (speed_mps >= options.from_mps) & (speed_mps < options.to_mps)
    # For the regression, x is the mast's wind and y that at the turbine's position.
    x, y = segments.measured_wind_speed_mps[used], segments["second_mast_mps"][used]
    sector = centred_bin(segments["wind_direction_deg"][used], options.sector_deg) % round(360 / options.sector_deg)
    return {
        "calibration": KeyedSums.of(
            sector, x=x, y=y, xx=x * x, xy=x * y, yy=y * y, ratio=y / x, above=speed_mps[used] > _SPLIT_MPS
        ),
        _earliest_ratios(plan): KeyedSums.of(
            pair_keys(segments.start_ms[used] // plan.segment_ms, sector), ratio=y / x
        ).earliest(_rows_in(_CONVERGENCE_H[-1], plan)),
    }


def calibration(inputs: Inputs) -> Calibration:
    sums, plan = inputs.sums["calibration"], inputs.plan
    hint = "Add a [calibration] table to the plan if turbine_wind_speed_mps is the undisturbed wind at the turbine."
    options = given(plan.calibration, hint)
    if not len(sums):
        raise Unavailable(
            f"Supply the mast's wind, from {options.from_mps:g} to {options.to_mps:g} m/s, with its direction and"
            " turbine_wind_speed_mps."
        )
    earliest = inputs.sums[_earliest_ratios(plan)]
    found = {
        key: _sector(key, sums.take(sums.keys == key), earliest.take(earliest.minor == key), options, plan)
        for key in sums.keys.tolist()
    }
    steps = steps_ok({key: each.ratio_at_10_mps for key, each in found.items()}, options)
    return Calibration(
        hours=sums.total("count") * segment_h(plan),
        complete_sectors=sum(each.complete for each in found.values()),
        sectors=[each.model_copy(update={"step_ok": steps[key]}) for key, each in found.items()],
    )


def steps_ok(ratios: dict[int, float | None], options: CalibrationOptions) -> dict[int, bool | None]:
    """For each sector's number, whether its ratio is near its neighbours'. None if it or both of them have none."""
    count, found = round(360 / options.sector_deg), dict[int, bool | None]()
    for key, own in ratios.items():
        beside = (ratios.get((key + step) % count) for step in (-1, 1))
        steps = [abs(own - each) for each in beside if each is not None and own is not None]
        found[key] = 100 * max(steps) < options.max_step_percent if steps else None
    return found


def _sector(
    key: int, sums: KeyedSums, earliest: KeyedSums, options: CalibrationOptions, plan: Plan
) -> CalibrationSector:
    rows, above = round(sums.total("count")), round(sums.total("above"))
    x, y, xx, xy, yy, mean_ratio = (sums.total(name) / rows for name in ("x", "y", "xx", "xy", "yy", "ratio"))
    slope = offset_mps = uncertainty_mps = at_10 = None
    if rows > 2 and (variance := xx - x * x) > 1e-8:
        slope = (xy - x * y) / variance
        offset_mps = y - slope * x
        uncertainty_mps = math.sqrt(max(yy - y * y - slope**2 * variance, 0) / (rows - 2))
        at_10 = slope + offset_mps / _STEP_AT_MPS
    at_8h, at_16h, at_24h = (
        float(np.mean(earliest["ratio"][:count])) / mean_ratio if count <= rows and mean_ratio else None
        for count in (_rows_in(hours, plan) for hours in _CONVERGENCE_H)
    )
    total_h, least_side_h = (round(count * segment_h(plan), 9) for count in (rows, min(above, rows - above)))
    has_both_sides = least_side_h > options.min_hours_each_side or not options.min_hours_each_side
    return CalibrationSector(
        sector_deg=round(key * options.sector_deg, 6),
        width_deg=options.sector_deg,
        slope=slope,
        offset_mps=offset_mps,
        uncertainty_mps=uncertainty_mps,
        rows=rows,
        rows_to_8_mps=rows - above,
        rows_above_8_mps=above,
        mean_ratio=mean_ratio,
        ratio_at_10_mps=at_10,
        complete=slope is not None and total_h > options.min_hours and has_both_sides,
        convergence_8h=at_8h,
        convergence_16h=at_16h,
        convergence_24h=at_24h,
        converged=max(abs(at_16h - 1), abs(at_24h - 1)) <= _CONVERGED_SHARE if at_16h and at_24h else None,
    )
