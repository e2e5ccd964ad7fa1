"""Rules on what the turbine was doing: stopped, idling, curtailed or capped."""

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan.derived import cut_out_mps, good_wind_from_mps
from stream_calc.segments.power_limits import cap_segments, curtailed, flat_below_rated
from stream_calc.segments.proposed import under_a_cap
from stream_calc.segments.rules.agreement import invalid_sector, outside_limits
from stream_calc.segments.rules.inputs import RuleInput
from stream_calc.segments.rules.measurement import incomplete
from stream_calc.segments.table import TimeClass

_LIGHT_WIND_MPS = 5.0
"""For a plan that gives no cut-in speed. Nearly every turbine has started by then."""


def not_online(inputs: RuleInput) -> Mask:
    segments, min_share = inputs.segments, inputs.plan.rules.min_online_share
    online, available = segments["online"], np.fmin(segments["turbine_available"], segments["system_available"])
    stopped = (segments.mean_power_kw <= 0) | (available.round(9) < min_share)
    return (online.round(9) < min_share) | (np.isnan(online) & stopped) | np.equal(segments["stood_still"], 1)


def idles_by_design(inputs: RuleInput) -> Mask:
    """In light wind or above cut-out, no power is a point of the curve."""
    plan, segments, good_mps = inputs.plan, inputs.segments, good_wind_from_mps(inputs.plan)
    light_mps = _LIGHT_WIND_MPS if good_mps is None else good_mps
    wind_mps = round_for_binning(segments.measured_wind_speed_mps)
    outside_range = (wind_mps < light_mps) | (wind_mps >= (cut_out_mps(plan) or np.inf))
    operational = np.equal(segments.time_class, TimeClass.operational.value)
    return outside_range & (operational | np.equal(segments["in_brief_stop"], 1))


def not_operational(inputs: RuleInput) -> Mask:
    """The time class is not operational, and neither `not_online` nor `incomplete` already says why."""
    other_class = np.not_equal(inputs.segments.time_class, TimeClass.operational.value)
    return other_class & ~not_online(inputs) & ~incomplete(inputs)


def class_is_unknown(inputs: RuleInput) -> Mask:
    return np.equal(inputs.segments.time_class, TimeClass.unknown.value)


def is_curtailed(inputs: RuleInput) -> Mask:
    return curtailed(inputs.plan, inputs.segments)


def unexplained_flat_power(inputs: RuleInput) -> Ints:
    """The length of each segment's stretch of flat power: `cap_segments` if it is that long, 2 if shorter, else 0.

    The logbook is no explanation here: agreeing the alert's proposal must not retract the alert.
    """
    found = np.zeros(len(inputs.segments), dtype=np.int64)
    for count in (2, cap_segments(inputs.plan)):
        found[flat_below_rated(inputs.plan, inputs.segments, inputs.facts.highest_power_tenths, count)] = count
    if found.any():
        for explains in (is_curtailed, outside_limits, not_online, invalid_sector):
            found[explains(inputs)] = 0
    return found


def power_capped(inputs: RuleInput) -> Mask:
    """Flat power that an alert covers. Only the alert has the history that tells a cap from wear or chance."""
    return (inputs.segments.flat_power_segments > 0) & under_a_cap(inputs.segments, inputs.logbook)
