"""Ratios, Student's t, straight-line fits and a test for normality."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from stream_calc.arrays import Floats


def ratio(numerator: float, denominator: float) -> float | None:
    """None unless the denominator is above zero."""
    return numerator / denominator if denominator > 0 else None


def finite(value: float) -> float | None:
    """None for NaN, which marks "no value" in columns."""
    return float(value) if math.isfinite(value) else None


_SIMPSON_STEPS = 2000
_SIMPSON_WEIGHTS = np.array([1, *[4, 2] * (_SIMPSON_STEPS // 2 - 1), 4, 1]) / (3 * _SIMPSON_STEPS)
_ANDERSON_DARLING_5_PERCENT = 0.752


@lru_cache(maxsize=1024)
def student_t(probability: float, degrees_of_freedom: float) -> float:
    """The quantile of Student's distribution, for a probability over a half and at least one degree of freedom.

    With t = sqrt(n) tan(angle) the density is a power of cos(angle). Newton's steps then rise steadily to the root.
    """
    n = degrees_of_freedom
    scale = math.exp(math.lgamma((n + 1) / 2) - math.lgamma(n / 2)) / math.sqrt(math.pi)
    angle, step = 0.0, 1.0
    while step > 1e-11 * angle:
        area = angle * float(_SIMPSON_WEIGHTS @ np.cos(np.linspace(0, angle, _SIMPSON_STEPS + 1)) ** (n - 1))
        step = (probability - 0.5 - scale * area) / (scale * math.cos(angle) ** (n - 1))
        angle += step
    return math.sqrt(n) * math.tan(angle)


@dataclass(frozen=True, slots=True)
class LineFit:
    intercept: float
    slope: float
    slope_error: float | None
    """The slope's standard error. Two points give none."""

    def at(self, x: float) -> float:
        return self.intercept + self.slope * x


def fit_line(x: Floats, y: Floats, weights: Floats | None = None) -> LineFit:
    """Weighted least squares through points with at least two different `x`."""
    share = np.ones(len(x)) / len(x) if weights is None else weights / weights.sum()
    mean_x, mean_y = float(share @ x), float(share @ y)
    spread = float(share @ (x - mean_x) ** 2)
    slope = float(share @ ((x - mean_x) * (y - mean_y))) / spread
    scatter = float(share @ (y - mean_y - slope * (x - mean_x)) ** 2)
    return LineFit(mean_y - slope * mean_x, slope, math.sqrt(scatter / spread / (len(x) - 2)) if len(x) > 2 else None)


def looks_normal(values: Floats) -> bool | None:
    """Anderson and Darling's test at the 5 % level. Under eight values, or equal ones, tell nothing."""
    n = len(values)
    if n < 8 or not np.ptp(values):
        return None
    normal = NormalDist(float(values.mean()), float(values.std(ddof=1)))
    share = np.clip([normal.cdf(value) for value in sorted(values)], 1e-15, 1 - 1e-15)
    statistic = -n - float(np.arange(1, 2 * n, 2) @ (np.log(share) + np.log1p(-share[::-1]))) / n
    return statistic * (1 + 0.75 / n + 2.25 / n**2) < _ANDERSON_DARLING_5_PERCENT
