"""The annual energy of a binned power curve and its uncertainty (Wind Energy Handbook, eqs. 4.17 to 4.20).

A curve starts from no power, one bin's width below its first point. Each point stands for the wind between the point
before it and itself.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.formulas.power_curves import YEAR_H

YearOfWind: TypeAlias = Callable[[Floats], Floats]
"""For each wind speed, the hours a year below it."""


def weibull_year(*, scale_mps: float, shape: float) -> YearOfWind:
    return lambda wind_mps: YEAR_H * (1 - np.exp(-((np.maximum(wind_mps, 0) / scale_mps) ** shape)))


def rayleigh_year(mean_mps: float) -> YearOfWind:
    return weibull_year(scale_mps=2 * mean_mps / math.sqrt(math.pi), shape=2)


def histogram_year(speeds_mps: Floats, hours: Floats) -> YearOfWind:
    """Each row's hours are spread evenly, half-way to the rows beside it."""
    gaps_mps = np.diff(speeds_mps) if len(speeds_mps) > 1 else np.ones(1)
    edges_mps = np.concatenate(
        [speeds_mps[:1] - gaps_mps[0] / 2, speeds_mps + np.append(gaps_mps, gaps_mps[-1])[: len(hours)] / 2]
    )
    return lambda wind_mps: np.interp(wind_mps, edges_mps.clip(min=0), np.concatenate([[0], hours.cumsum()]))


def point_hours(wind_mps: Floats, year: YearOfWind, *, step_mps: float) -> Floats:
    """The hours a year for which each point stands."""
    return np.diff(year(_from_no_power(wind_mps, step_mps)))


def annual_energy_kwh(hours: Floats, power_kw: Floats) -> float:
    return float(hours @ (power_kw + np.concatenate([[0], power_kw[:-1]])) / 2)


def slopes_kw_per_mps(wind_mps: Floats, power_kw: Floats, *, step_mps: float) -> Floats:
    """The sensitivity of power to wind speed, from each point back to the one before it."""
    run_mps = np.diff(_from_no_power(wind_mps, step_mps))
    return np.divide(np.diff(power_kw, prepend=0), run_mps, out=np.zeros(len(run_mps)), where=run_mps > 0)


def category_a_kwh(hours: Floats, uncertainty_kw: Floats) -> float:
    """Scatter is independent from bin to bin."""
    return float(np.linalg.norm(hours * uncertainty_kw))


def category_b_kwh(hours: Floats, uncertainty_kw: Floats) -> float:
    """An instrument errs in the same way in every bin."""
    return float(hours @ uncertainty_kw)


def _from_no_power(wind_mps: Floats, step_mps: float) -> Floats:
    return np.concatenate([[max(wind_mps[0] - step_mps, 0)], wind_mps])
