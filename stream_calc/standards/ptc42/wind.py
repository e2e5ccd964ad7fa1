"""The site's wind: shear (PTC 42 Appendix A.6) and the correlation between mast and turbine (4.2.4)."""

import math

import numpy as np
from pydantic import Field

from stream_calc.errors import Unavailable, given
from stream_calc.formulas.bins import edge_bin, round_for_binning
from stream_calc.formulas.statistics import fit_line
from stream_calc.formulas.sums import KeyedSums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, segment_h
from stream_calc.segments import AssessedSegments
from stream_calc.segments.table import complete_in
from stream_calc.standards.model import Context, Inputs, ResultModel

_SIXTH_OF_A_DISC = 0.5533
"""A sixth of a circle's area lies further than this many radii above its centre."""


class ShearLevel(ResultModel):
    channel: str
    height_m: float
    wind_speed_mps: float


class Shear(ResultModel):
    """Appendix A.6."""

    exponent: float
    hours: float
    energy_ratio: float | None = Field(description="E3/E1 (eq. A.10), if the plan gives the rotor's size and height.")
    levels: list[ShearLevel]


def sum_shear(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    plan = context.plan
    if plan.shear is None:
        return {}
    channels = list(plan.shear.heights_m)
    strong_enough = round_for_binning(np.array([segments[name] for name in channels])) >= plan.shear.min_wind_speed_mps
    used = complete_in(segments, (*channels, "shear_exponent"), plan) & strong_enough.all(axis=0)
    speeds_mps = {f"mean_{name}": segments[name][used] for name in channels}
    return {"shear": KeyedSums.of(np.zeros(np.count_nonzero(used), dtype=np.int64), **speeds_mps)}


def shear(inputs: Inputs) -> Shear:
    """The exponent of eq. A.8 that fits the mean speeds best."""
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    agreed = given(plan.shear, "Give shear.heights_m in the plan: the height of each wind speed channel.")
    speeds = sums["shear"]
    if not len(speeds):
        raise Unavailable(f"Supply segments with {agreed.min_wind_speed_mps:g} m/s or more at all of shear.heights_m.")
    levels = [
        ShearLevel(channel=channel, height_m=height_m, wind_speed_mps=speeds.mean(f"mean_{channel}")[0])
        for channel, height_m in sorted(agreed.heights_m.items(), key=lambda level: level[::-1])
    ]
    exponent = fit_line(*np.log([(level.height_m, level.wind_speed_mps) for level in levels]).T).slope
    return Shear(
        exponent=exponent,
        hours=speeds.total("count") * segment_h(plan),
        energy_ratio=reasons.attempt("shear.energy_ratio", _rotor_energy_ratio, exponent, plan),
        levels=levels,
    )


def three_point_energy_ratio(exponent: float, *, upper: float, lower: float) -> float:
    """E3/E1, eq. A.10. `upper` and `lower` are heights divided by the hub height."""
    return float(upper ** (3 * exponent) + 1 + lower ** (3 * exponent)) / 3


def _rotor_energy_ratio(exponent: float, plan: Plan) -> float:
    diameter_m, hub_m = plan.turbine.rotor_diameter_m, plan.turbine.hub_height_m
    if diameter_m is None or hub_m is None or hub_m < diameter_m / 2:
        raise Unavailable("Give turbine.rotor_diameter_m, and a turbine.hub_height_m of at least half of it.")
    reach = _SIXTH_OF_A_DISC * diameter_m / 2 / hub_m
    return three_point_energy_ratio(exponent, upper=1 + reach, lower=1 - reach)


class CorrelationCell(ResultModel):
    """One entry of Table 5.2. A cell that is not `measured` follows its sector's mean speed ratio."""

    from_mps: float
    hours: float
    adjustment_mps: float
    measured: bool


class CorrelationSector(ResultModel):
    """A sector without enough data has no ratio and no cells."""

    from_deg: float
    to_deg: float
    hours: float
    speed_ratio: float | None
    cells: list[CorrelationCell]


class Correlation(ResultModel):
    """The correlation test (4.2.4)."""

    hours: float
    sectors: list[CorrelationSector]


def sum_correlation(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Concurrent speeds by sector and by 1 m/s row of the mast's speed."""
    plan = context.plan
    if plan.correlation is None:
        return {}
    used = complete_in(segments, (*anemometers(plan), "wind_direction_deg", "second_mast_mps"), plan)
    mast_mps, turbine_mps = segments.measured_wind_speed_mps[used], segments["turbine_wind_speed_mps"][used]
    bearing_deg = np.round(segments["wind_direction_deg"][used] - _origin_deg(plan), 6) % 360
    keys = pair_keys(edge_bin(bearing_deg, plan.correlation.sector_deg), edge_bin(mast_mps, 1))
    return {"correlation": KeyedSums.of(keys, mast_mps=mast_mps, turbine_mps=turbine_mps)}


def correlation(inputs: Inputs) -> Correlation:
    sums, plan = inputs.sums, inputs.plan
    hint = "Add a [correlation] table to the plan if turbine_wind_speed_mps is the undisturbed wind at the turbine."
    agreed, cells = given(plan.correlation, hint), sums["correlation"]
    filled = cells["count"] * plan.rules.segment_minutes >= agreed.min_cell_minutes
    if not (filled & (cells["mast_mps"] > 0)).any():
        raise Unavailable(
            f"Supply {agreed.min_cell_minutes:g} minutes in one sector and 1 m/s row with the mast's wind speed, its"
            " direction and turbine_wind_speed_mps."
        )
    rows, sectors = int(cells.minor[filled].max()) + 1, []
    for number in range(math.ceil(round(360 / agreed.sector_deg, 9))):
        here = cells.major == number
        measured = cells.take(here & filled)
        ratio = measured.total("turbine_mps") / measured.total("mast_mps") if measured.total("mast_mps") else None
        from_deg, to_deg = (
            round(_origin_deg(plan) + min(edge * agreed.sector_deg, 360), 6) % 360 for edge in (number, number + 1)
        )
        sectors.append(
            CorrelationSector(
                from_deg=from_deg,
                to_deg=to_deg or 360,
                hours=cells.take(here).total("count") * segment_h(plan),
                speed_ratio=ratio,
                cells=[]
                if ratio is None
                else [_cell(row, cells.take(here), measured, ratio, plan) for row in range(rows)],
            )
        )
    return Correlation(hours=cells.total("count") * segment_h(plan), sectors=sectors)


def _cell(row: int, sector: KeyedSums, measured: KeyedSums, ratio: float, plan: Plan) -> CorrelationCell:
    own = measured.take(measured.minor == row)
    return CorrelationCell(
        from_mps=row,
        hours=sector.take(sector.minor == row).total("count") * segment_h(plan),
        adjustment_mps=(own.mean("turbine_mps") - own.mean("mast_mps"))[0] if len(own) else (ratio - 1) * (row + 0.5),
        measured=bool(len(own)),
    )


def _origin_deg(plan: Plan) -> float:
    """Sectors start where the valid directions do, as in Table 5.2."""
    return plan.site.invalid_sectors_deg[0][1] if plan.site.invalid_sectors_deg else 0
