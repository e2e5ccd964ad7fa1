"""A segment's wind speeds (PTC 42 4.2 and 5.2)."""

from collections.abc import Iterable

import numpy as np

from stream_calc.plan import Plan, WindAdjustment
from stream_calc.segments.table import Segments
from stream_calc.standards.agreed import anemometers
from stream_calc.standards.binning import Floats, Mask, settled

COMPASS_DEG = np.arange(0.05, 360, 0.1)
"""The middle of each tenth of a degree, to tell what some arcs cover."""


def in_arcs(direction_deg: Floats, arcs_deg: Iterable[tuple[float, float]]) -> Mask:
    """Arcs are [from, to), clockwise, and may cross north."""
    bearing = direction_deg.round(6) % 360
    inside = np.zeros(len(bearing), dtype=np.bool_)
    for start, end in arcs_deg:
        after, before = bearing >= start, bearing < end
        inside |= after & before if start < end else after | before
    return inside


def needs_vane(plan: Plan) -> bool:
    table = plan.site.wind_adjustment
    return bool(plan.site.invalid_sectors_deg or (table and not _is_all_round(table)))


def adjustment_mps(table: WindAdjustment, wind_mps: Floats, direction_deg: Floats) -> Floats:
    """Va of Table 5.2: a step look-up. It is 0 below the table's first row and outside its sectors."""
    rows = np.searchsorted(table.from_speeds_mps, settled(wind_mps), side="right")
    by_row = np.array([(0.0,) * len(table.sectors_deg), *table.adjustment_mps])
    if _is_all_round(table):
        return np.asarray(by_row[rows, 0])
    found = 0 * direction_deg
    for column, sector in reversed(list(enumerate(table.sectors_deg))):
        found = np.where(in_arcs(direction_deg, [sector]), by_row[rows, column], found)
    return found


def wind_columns(plan: Plan, segments: Segments) -> dict[str, Floats | Mask]:
    one, other = anemometers(plan)[0], anemometers(plan)[-1]
    measured = (segments[one] + segments[other]) / 2
    table, rules = plan.site.wind_adjustment, plan.rules
    higher = np.maximum(segments[one], segments[other])
    limit = np.maximum(higher * (rules.anemometer_limit_percent / 100), rules.anemometer_limit_mps)
    intensities = [segments[f"{cup}_sd"] / np.where(segments[cup] > 0, segments[cup], np.nan) for cup in (one, other)]
    other_gusts = (segments[f"{other}_gust"] > segments[f"{one}_gust"]) | np.isnan(segments[f"{one}_gust"])
    return {
        "measured_wind_speed_mps": measured,
        "test_wind_speed_mps": (
            measured + adjustment_mps(table, measured, segments["wind_direction_deg"]) if table else measured
        ),
        "cups_disagree": settled(np.abs(segments[one] - segments[other])) > settled(limit),
        "turbulence_intensity": (np.fmin(*intensities) + np.fmax(*intensities)) / 2,  # of the cups that have one
        "gust_mps": np.where(other_gusts, segments[f"{other}_gust"], segments[f"{one}_gust"]),
        "gust_time_ms": np.where(other_gusts, segments[f"{other}_gust_ms"], segments[f"{one}_gust_ms"]),
    }


def _is_all_round(table: WindAdjustment) -> bool:
    return len(table.sectors_deg) == 1 and table.sectors_deg[0][0] % 360 == table.sectors_deg[0][1] % 360
