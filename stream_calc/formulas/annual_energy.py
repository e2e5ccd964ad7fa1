"""Years of wind, and the annual energy of a binned power curve with its uncertainty.

The sums are eqs. 4.17 to 4.20 of the Wind Energy Handbook. A curve starts from no power, one bin's width below its
first point. Each point stands for the wind between the point before it and itself.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.errors import Unavailable

YEAR_H = 8760

YearOfWind: TypeAlias = Callable[[Floats], Floats]
"""For each wind speed, the hours a year below it."""


def weibull_year(*, scale_mps: float, shape: float) -> YearOfWind:
    return lambda wind_mps: YEAR_H * (1 - np.exp(-((np.maximum(wind_mps, 0) / scale_mps) ** shape)))


def rayleigh_year(mean_mps: float) -> YearOfWind:
    return weibull_year(scale_mps=_rayleigh_scale_mps(mean_mps), shape=2)


def _rayleigh_scale_mps(mean_mps: float) -> float:
    return 2 * mean_mps / math.sqrt(math.pi)


def weibull_hours(from_mps: Floats, to_mps: Floats, *, scale_mps: float, shape: float) -> Floats:
    """The hours a year between two speeds, PTC 42 eq. 2a."""
    above_from, above_to = (np.exp(-((np.maximum(speed, 0) / scale_mps) ** shape)) for speed in (from_mps, to_mps))
    hours: Floats = YEAR_H * (above_from - above_to)
    return hours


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


def rayleigh_energy_kwh(
    wind_mps: Floats, power_kw: Floats, *, mean_mps: float, step_mps: float, held_to_mps: float = 0
) -> float:
    """The annual energy of IEC 61400-12-1: straight lines between the points, from no power one step below the first.

    Beyond the last point its power is held up to `held_to_mps`, and is zero from there.
    """
    speeds = np.concatenate([[wind_mps[0] - step_mps], wind_mps, [max(held_to_mps, wind_mps[-1])]])
    hours = weibull_hours(speeds[:-1], speeds[1:], scale_mps=_rayleigh_scale_mps(mean_mps), shape=2)
    return annual_energy_kwh(hours, np.append(power_kw, power_kw[-1]))


def require_no_wide_gap(wind_mps: Floats, power_kw: Floats, *, step_mps: float) -> None:
    """Raise `Unavailable` if three bins or more in a row are missing, and power changes across them by a third."""
    is_wide = (np.round(np.diff(wind_mps) / step_mps) > 3) & (np.abs(np.diff(power_kw)) > power_kw.max() / 3)
    if is_wide.any():
        before = is_wide.argmax()
        raise Unavailable(
            f"The curve has no complete bin between {wind_mps[before]:.1f} and {wind_mps[before + 1]:.1f} m/s, where"
            " much of its rise lies. Supply data in that wind."
        )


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
