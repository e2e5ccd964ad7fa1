"""A reference curve from an agreed period of the turbine's own, and the label that results then carry."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.segments import AssessedSegments, ResultGroup
from stream_calc.standards.normalised import normalised

_BIN_MPS = 0.5
_LEAST_H, _LEAST_H_IN_A_BIN = 180, 0.5
"""As for the data base of IEC 61400-12-1."""
_WIDEST_GAP_MPS = 1.5


class OwnCurve(NamedTuple):
    speeds_mps: Floats
    power_kw: Floats
    hours: float
    is_normalised: bool


def own_curve(plan: Plan, segments: AssessedSegments) -> OwnCurve:
    """By the method of bins, from segments of normal operation. It ends where its bins grow sparse."""
    segments = segments.take(segments.counts_in(ResultGroup.degradation))
    if (hours := len(segments) * segments.hours_each) < _LEAST_H:
        raise Unavailable(f"It takes {_LEAST_H} hours of normal operation, and has {hours:,.1f}. Choose a longer one.")
    wind_mps, power_kw = segments.test_wind_speed_mps, segments.mean_power_kw
    if is_normalised := bool(np.isfinite(segments.test_density_kgm3).all()):
        wind_mps, power_kw = normalised(wind_mps, power_kw, segments.test_density_kgm3, STANDARD_DENSITY_KGM3, plan)
    bins = KeyedSums.of(centred_bin(wind_mps, _BIN_MPS), wind_mps=wind_mps, power_kw=power_kw)
    bins = bins.take(bins["count"] * segments.hours_each >= _LEAST_H_IN_A_BIN - 1e-9)
    stretch = np.cumsum(np.diff(bins.keys, prepend=0) * _BIN_MPS > _WIDEST_GAP_MPS)
    bins = bins.take(stretch == np.bincount(stretch, bins["count"]).argmax())
    if len(bins) < 2:
        raise Unavailable("Its wind hardly varies. Check the anemometer.")
    return OwnCurve(bins.mean("wind_mps"), bins.mean("power_kw"), hours, is_normalised)


def reference_label(plan: Plan) -> str | None:
    if plan.reference.own_period is None:
        return None
    start, end = plan.reference.own_period
    return f"The reference is the turbine's own curve from {start:%Y-%m-%d} to {end:%Y-%m-%d}, and not a maker's."
