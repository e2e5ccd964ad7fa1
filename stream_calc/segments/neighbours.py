"""The columns that a turbine's neighbours add to its segments."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Mask
from stream_calc.plan import Plan
from stream_calc.segments.table import Segments, complete_in

_NEAR_LIMIT_SHARE = 0.9
"""A turbine counts as curtailed from this share of its power limit, which gusts reach well before the mean does."""
_SAME_CAP_TOLERANCE = 0.1
"""Two powers that differ by less than this share may be held at one cap."""


class NeighbourColumns(NamedTuple):
    """The names of one neighbour's columns."""

    power: str
    """Its mean power while it runs freely, or 0 while it gives none. NaN if it is curtailed, or has no data."""
    direction: str


def neighbour_columns(number: int) -> NeighbourColumns:
    """`number` is the neighbour's index in `plan.neighbours`."""
    return NeighbourColumns(f"neighbour.{number}.power_kw", f"neighbour.{number}.direction_deg")


def as_neighbour(number: int, plan: Plan, segments: Segments, rated_kw: float) -> dict[str, Floats]:
    """The columns of neighbour `number`, from that neighbour's own plan and segments."""
    power_kw, limit_kw = segments["power_kw"], np.fmin(segments["power_limit_kw"], segments["power_limit_kw_min"])
    free = complete_in(segments, ["power_kw"], plan) & (power_kw <= rated_kw * plan.mismatch.max_power_percent / 100)
    is_near_limit = np.fmax(power_kw, segments["power_kw_max"]) >= _NEAR_LIMIT_SHARE * limit_kw
    free &= ~((limit_kw < 0.999 * rated_kw) & is_near_limit)
    free &= ~(segments["in_partial_performance"] > 0)
    for signal in ("online", "turbine_available", "system_available"):
        free &= ~(segments[signal].round(9) < plan.duration.min_available_share)
    names = neighbour_columns(number)
    return {names.power: np.where(free, power_kw.clip(min=0), np.nan), names.direction: segments["wind_direction_deg"]}


def shares_cap(capped_kw: Floats, neighbour_kw: Floats) -> Mask:
    """Whether a neighbour may be held at the same cap, though no signal says so."""
    return np.abs(neighbour_kw - capped_kw) < _SAME_CAP_TOLERANCE * capped_kw
