"""The correlation test (4.2.4): what to add to the mast's wind speed to get that at the turbine's position."""

import math

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import anemometers, segment_h
from stream_calc.standards.binning import edge_bin
from stream_calc.standards.ptc42.free_wind import free_wind
from stream_calc.standards.ptc42.results import Correlation, CorrelationCell, CorrelationSector
from stream_calc.standards.section import Unavailable, given
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally, paired


def tally_correlation(segments: Assessed, plan: Plan) -> dict[str, Tally]:
    """Concurrent speeds by sector and by 1 m/s row of the mast's speed."""
    if plan.correlation is None:
        return {}
    used = free_wind(segments, (*anemometers(plan), "wind_direction_deg", "turbine_wind_speed_mps"), plan)
    mast_mps, turbine_mps = segments.measured_wind_speed_mps[used], segments["turbine_wind_speed_mps"][used]
    bearing_deg = np.round(segments["wind_direction_deg"][used] - _origin_deg(plan), 6) % 360
    keys = paired(edge_bin(bearing_deg, plan.correlation.sector_deg), edge_bin(mast_mps, 1))
    return {"correlation": Tally.of(keys, mast_mps=mast_mps, turbine_mps=turbine_mps)}


def correlation(sums: Sums, plan: Plan) -> Correlation:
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


def _cell(row: int, sector: Tally, measured: Tally, ratio: float, plan: Plan) -> CorrelationCell:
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
