"""What turbulence does to a power curve, by way of the zero-turbulence curve, as PCWG computes it."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats

_STEP_MPS = 0.1
_GRID_MPS = np.arange(1000, dtype=np.float64) * _STEP_MPS
_MAX_DEVIATIONS = 6
"""Speeds further than this from the mean weigh under 1e-8 of it, and are skipped."""
_SEGMENTS_AT_ONCE = 1024
_MAX_ITERATIONS = 5


class IdealCurve(NamedTuple):
    """No power up to and including cut-in, then a constant power coefficient up to rated power."""

    rated_kw: float
    cut_in_mps: float
    cp: float

    @classmethod
    def matching(cls, wind_mps: Floats, power_kw: Floats, kw_per_mps3: float) -> "IdealCurve":
        """With that curve's rated power, cut-in and highest Cp. `kw_per_mps3` is the wind's power over its cube."""
        rated_kw, moving = float(power_kw.max()), wind_mps > 0
        cp = (power_kw[moving] / (kw_per_mps3 * wind_mps[moving] ** 3)).max()
        return cls(rated_kw, float(wind_mps[power_kw >= rated_kw / 1000][0]), float(cp))

    def power_kw(self, wind_mps: Floats, kw_per_mps3: float) -> Floats:
        return np.where(wind_mps > self.cut_in_mps, np.minimum(self.cp * kw_per_mps3 * wind_mps**3, self.rated_kw), 0)


class ZeroTurbulenceCurve:
    """The curve that a turbine would have in steady wind, found from its curve at a known turbulence intensity."""

    def __init__(
        self, wind_mps: Floats, power_kw: Floats, *, turbulence: float, density_kgm3: float, area_m2: float
    ) -> None:
        running = slice(np.flatnonzero(power_kw > 0)[-1] + 1)  # rows of 0 beyond cut-out are no part of the curve
        wind_mps, power_kw, kw_per_mps3 = wind_mps[running], power_kw[running], density_kgm3 * area_m2 / 2000
        self.turbulence = turbulence
        self.ideal = _fit_ideal(wind_mps, power_kw, turbulence, kw_per_mps3)
        simulated_kw = mean_power_kw(self.ideal.power_kw(_GRID_MPS, kw_per_mps3), wind_mps, turbulence)
        self.power_kw = power_kw - simulated_kw + self.ideal.power_kw(wind_mps, kw_per_mps3)
        """At each tabulated speed. It may pass rated power."""
        self._grid_kw = np.interp(_GRID_MPS, wind_mps, self.power_kw, left=0)
        self._rated_kw = float(power_kw.max())

    def corrected_kw(self, reference_kw: Floats, wind_mps: Floats, turbulence: Floats) -> Floats:
        """The reference power at these speeds, brought from the curve's own turbulence intensity to these."""
        at_site_kw, at_reference_kw = (
            mean_power_kw(self._grid_kw, wind_mps, each) for each in (turbulence, self.turbulence)
        )
        return np.clip(reference_kw + at_site_kw - at_reference_kw, 0, self._rated_kw)


def _fit_ideal(wind_mps: Floats, power_kw: Floats, turbulence: float, kw_per_mps3: float) -> IdealCurve:
    """The ideal curve that, in this turbulence, has the given curve's rated power, cut-in and highest Cp."""
    ideal = wanted = IdealCurve.matching(wind_mps, power_kw, kw_per_mps3)
    tolerance = np.array([wanted.rated_kw / 1000, 0.5, 0.01])
    for _ in range(_MAX_ITERATIONS):
        simulated_kw = mean_power_kw(ideal.power_kw(_GRID_MPS, kw_per_mps3), wind_mps, turbulence)
        miss = np.subtract(IdealCurve.matching(wind_mps, simulated_kw, kw_per_mps3), wanted)
        if (np.abs(miss) <= tolerance).all():
            break
        ideal = IdealCurve(*(ideal - np.where(np.abs(miss) > tolerance, miss, 0)))
    return ideal


def mean_power_kw(grid_kw: Floats, wind_mps: Floats, turbulence: Floats | float) -> Floats:
    """The mean of a curve, given at 0, 0.1, ... 99.9 m/s, in normally distributed wind. 0 in a calm."""
    deviation_mps = np.maximum(wind_mps * turbulence, 1e-6)
    mean_kw = np.where(wind_mps <= 0, 0, np.nan)
    # Each segment's window depends on that segment alone, so its result is the same in any batch.
    reach = np.minimum(16 * np.ceil(_MAX_DEVIATIONS * deviation_mps / _STEP_MPS / 16), len(_GRID_MPS))
    known = (wind_mps > 0) & (wind_mps < _GRID_MPS[-1]) & np.isfinite(deviation_mps)
    for steps in np.unique(reach[known]).astype(np.int64):
        alike = np.flatnonzero(known & (reach == steps))
        for rows in np.split(alike, range(_SEGMENTS_AT_ONCE, len(alike), _SEGMENTS_AT_ONCE)):
            index = np.rint(wind_mps[rows, None] / _STEP_MPS).astype(np.int64) + np.arange(-steps, steps + 1)
            exponent = ((index * _STEP_MPS - wind_mps[rows, None]) / deviation_mps[rows, None]) ** 2 / -2
            weight = np.exp(exponent - exponent[:, [steps]]) * ((index >= 0) & (index < len(_GRID_MPS)))
            mean_kw[rows] = (weight * grid_kw.take(index, mode="clip")).sum(axis=1) / weight.sum(axis=1)
    return mean_kw
