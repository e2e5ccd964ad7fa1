"""The wind rose, and the two anemometers against each other."""

from itertools import pairwise

import numpy as np
from pydantic import BaseModel, Field

from service.charts.steps import SeriesChart, Steps, Values, listed
from stream_calc.plan import Plan
from stream_calc.segments import Assessed, Reason
from stream_calc.standards.binning import Floats, Ints, centred_bin

COLUMNS = ("wind_direction_deg", "wind_speed_1_mps", "wind_speed_2_mps", "measured_wind_speed_mps", "reasons")

_ROSE_SECTORS = 16
_ROSE_EDGES_MPS = (0, 4, 8, 12, 16, None)
_RATIO_SECTORS = 72
_TURNING_MPS = 3
"""Below this a cup's friction sets the ratio."""


class Petals(BaseModel):
    from_mps: float
    to_mps: float | None
    percent: Values = Field(description="Of all the time, for each sector clockwise from north.")


class RatioByDirection(BaseModel):
    direction_deg: Values
    median: Values
    low: Values = Field(description="The 10th percentile.")
    high: Values = Field(description="The 90th percentile.")


class Wind(BaseModel):
    rose: list[Petals]
    ratio_by_direction: RatioByDirection
    cups: SeriesChart = Field(description="`ratio`, `difference_mps` and `limit_mps`, in the valid sector.")


def wind(segments: Assessed, plan: Plan, steps: Steps) -> Wind:
    direction_deg, first, second = (segments[name] for name in COLUMNS[:3])
    if plan.site.anemometers == 1:
        second = np.full(len(segments), np.nan)
    higher = np.maximum(first, second)
    ratio = first / np.where(np.minimum(first, second) >= _TURNING_MPS, second, np.nan)
    limit_mps = np.maximum(higher * plan.rules.anemometer_limit_percent / 100, plan.rules.anemometer_limit_mps)
    clear = ~segments.has(Reason.invalid_sector)
    columns = {"ratio": ratio, "difference_mps": first - second, "limit_mps": limit_mps}
    series = {name: steps.thinned(segments.start_ms[clear], values[clear]) for name, values in columns.items()}
    return Wind(
        rose=_rose(segments.measured_wind_speed_mps, direction_deg),
        ratio_by_direction=_by_direction(ratio, direction_deg),
        cups=SeriesChart(**dict(steps.axis), series=series),
    )


def _sector(direction_deg: Floats, sectors: int) -> Ints:
    return centred_bin(direction_deg, 360 / sectors) % sectors


def _rose(wind_mps: Floats, direction_deg: Floats) -> list[Petals]:
    known = np.isfinite(wind_mps + direction_deg)
    wind_mps, sector = wind_mps[known], _sector(direction_deg[known], _ROSE_SECTORS)

    def petals(from_mps: float, to_mps: float | None) -> Petals:
        count = np.bincount(sector[(wind_mps >= from_mps) & (wind_mps < (to_mps or np.inf))], minlength=_ROSE_SECTORS)
        return Petals(from_mps=from_mps, to_mps=to_mps, percent=listed(count.astype(np.float64) * 100 / len(sector)))

    return [petals(low or 0, high) for low, high in pairwise(_ROSE_EDGES_MPS)] if known.any() else []


def _by_direction(ratio: Floats, direction_deg: Floats) -> RatioByDirection:
    known = np.isfinite(ratio + direction_deg)
    ratio, sector = ratio[known], _sector(direction_deg[known], _RATIO_SECTORS)
    found = np.full((3, _RATIO_SECTORS), np.nan)
    for each in np.unique(sector):
        found[:, each] = np.percentile(ratio[sector == each], [10, 50, 90])
    low, median, high = map(listed, found)
    centres = np.linspace(0, 360, _RATIO_SECTORS, endpoint=False)
    return RatioByDirection(direction_deg=listed(centres), median=median, low=low, high=high)
