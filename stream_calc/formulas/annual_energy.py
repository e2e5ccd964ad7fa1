"""The yearly distribution of wind speed, and the annual energy of a binned power curve."""

import math

import numpy as np

from stream_calc.arrays import Floats

YEAR_H = 8760


def weibull_hours(from_mps: Floats, to_mps: Floats, *, scale_mps: float, shape: float) -> Floats:
    """The hours a year between two speeds, PTC 42 eq. 2a."""
    above_from, above_to = (np.exp(-((np.maximum(speed, 0) / scale_mps) ** shape)) for speed in (from_mps, to_mps))
    hours: Floats = YEAR_H * (above_from - above_to)
    return hours


def rayleigh_energy_kwh(
    wind_mps: Floats, power_kw: Floats, *, mean_mps: float, step_mps: float, held_to_mps: float = 0
) -> float:
    """The annual energy of IEC 61400-12-1: straight lines between the points, from no power one step below the first.

    Beyond the last point its power is held up to `held_to_mps`, and is zero from there.
    """
    speeds = np.concatenate([[wind_mps[0] - step_mps], wind_mps, [max(held_to_mps, wind_mps[-1])]])
    powers = np.concatenate([[0], power_kw, power_kw[-1:]])
    hours = weibull_hours(speeds[:-1], speeds[1:], scale_mps=2 * mean_mps / math.sqrt(math.pi), shape=2)
    return float(hours @ (powers[:-1] + powers[1:]) / 2)
