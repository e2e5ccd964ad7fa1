"""Ratios, Student's t, straight-line fits and a test for normality."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stream_calc.arrays import Floats


def ratio(numerator: float, denominator: float) -> float | None:
    """The quotient, or None unless the denominator is above zero."""
    return numerator / denominator if denominator > 0 else None


def finite(value: float) -> float | None:
    """The value as a float, or None for NaN, which marks "no value" in columns."""
    return float(value) if math.isfinite(value) else None


# `scipy.special.stdtrit` would do, but nearly every analysis needs the quantile, and that import takes 0.17 s of the
# 1.4 s that `analyse` takes for two years of data (`scipy.stats` takes 0.7 s). The tests compare ours with SciPy's.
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
    """Whether the values pass the Anderson-Darling test at 5 %. None for fewer than eight, or equal ones."""
    n = len(values)
    if n < 8 or not np.ptp(values):
        return None
    from scipy.special import log_ndtr  # slow to import, and only the guarantee needs it

    z = (np.sort(values) - values.mean()) / values.std(ddof=1)
    statistic = -n - float(np.arange(1, 2 * n, 2) @ (log_ndtr(z) + log_ndtr(-z[::-1]))) / n
    return statistic * (1 + 0.75 / n + 2.25 / n**2) < _ANDERSON_DARLING_5_PERCENT
