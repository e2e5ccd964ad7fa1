"""The columns that a turbine's neighbours add to its segments."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Mask
from stream_calc.plan import Plan
from stream_calc.segments.table import Segments, complete_in

_NEAR_LIMIT = 0.9
"""Gusts meet a limit well before the mean does."""
_SAME_CAP = 0.1


class NeighbourColumns(NamedTuple):
    power: str
    """Its mean power while it runs freely, or 0 while it gives none. NaN if it is held back, or that is not known."""
    direction: str


def neighbour_columns(number: int) -> NeighbourColumns:
    """`number` is its place in the plan's `farm.nearest`."""
    return NeighbourColumns(f"neighbour.{number}.power_kw", f"neighbour.{number}.direction_deg")


def as_neighbour(number: int, plan: Plan, segments: Segments, rated_kw: float) -> dict[str, Floats]:
    """`plan` and `segments` are the neighbour's own."""
    power_kw, limit_kw = segments["power_kw"], np.fmin(segments["power_limit_kw"], segments["power_limit_kw_min"])
    free = complete_in(segments, ["power_kw"], plan) & (power_kw <= rated_kw * plan.mismatch.max_power_percent / 100)
    free &= ~((limit_kw < 0.999 * rated_kw) & (np.fmax(power_kw, segments["power_kw_max"]) >= _NEAR_LIMIT * limit_kw))
    free &= ~(segments["in_partial_performance"] > 0)
    for signal in ("online", "turbine_available", "system_available"):
        free &= ~(segments[signal].round(9) < plan.duration.min_available_share)
    names = neighbour_columns(number)
    return {names.power: np.where(free, power_kw.clip(min=0), np.nan), names.direction: segments["wind_direction_deg"]}


def shares_cap(capped_kw: Floats, theirs_kw: Floats) -> Mask:
    """Whether a neighbour may be held at the same cap, though no signal says so."""
    return np.abs(theirs_kw - capped_kw) < _SAME_CAP * capped_kw
