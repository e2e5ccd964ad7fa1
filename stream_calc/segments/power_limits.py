"""Limits on power: the highest and lowest that are possible, one that is signalled, and one that nothing explains."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_calc.arrays import Floats, Mask
from stream_calc.plan import Plan
from stream_calc.plan.derived import rated_power_kw, reference_of
from stream_calc.segments.table import AssessedSegments

_USUAL_TURBULENCE = 0.1
FLAT_POWER_SHARE, _VARYING_WIND_SHARE = 0.02, 0.03
"""Below rated power, a change of 3 % in the wind moves a free turbine's power by 6 % or more."""
_LOWEST_CAP_SHARE = 0.05
_LOWEST_RATED_WIND_MPS = 9.0
"""No turbine reaches rated power in less wind."""
_MAX_RATIO_TO_REFERENCE = 1.25
"""How far a turbine may be above its reference curve in one segment."""
_MAX_CONSUMPTION_SHARE = 0.3
"""Of rated power, as a segment's mean. Heating, yawing and motoring up to speed take far less."""
MAX_PEAK_FACTOR = 3
"""How much further than the highest mean a single sample may go either way, as at a generator's inrush."""
NO_POWER_SHARE = 0.0025
"""Of rated power: a transducer's accuracy (PTC 42 4.8.2), and so what it may read while the turbine stands."""


def curtailed(plan: Plan, segments: AssessedSegments) -> Mask:
    """Where the power limit is under rated, and a gust of two standard deviations could reach it.

    To judge by the measured power alone would keep only the poor segments, and so bias the curve.
    """
    limit_kw = np.fmin(segments["power_limit_kw"], segments["power_limit_kw_min"])
    limited = limit_kw < 0.999 * (rated_power_kw(plan) or np.inf)
    if not limited.any():
        return limited
    gust_factor = 1 + 2 * np.fmax(segments.turbulence_intensity, _USUAL_TURBULENCE)
    if reference := reference_of(plan):
        gust_kw = reference.running_power_kw(segments.test_wind_speed_mps * gust_factor, segments.test_density_kgm3)
    else:
        gust_kw = segments.mean_power_kw * gust_factor**3
    reach_kw = np.fmax(gust_kw, np.fmax(segments.mean_power_kw, segments["power_kw_max"]))
    return limited & (reach_kw >= 0.98 * limit_kw) & (reach_kw > 0)


def highest_power_kw(wind_mps: Floats, plan: Plan) -> Floats:
    """The highest possible mean power. Without a rating, it comes from the reference curve, where that applies."""
    curve, rated_kw = plan.reference.power_curve, plan.turbine.rated_power_kw
    top_kw = curve.highest_kw if curve else 0
    if rated_kw:  # a stall turbine's curve may peak well above its rating
        top_kw = max(rated_kw, top_kw) if plan.turbine.regulation == "stall" else rated_kw
    is_known = wind_mps <= (np.inf if rated_kw else curve.speeds_mps[-1] if curve else -np.inf)
    return np.where(is_known, top_kw * plan.mismatch.max_power_percent / 100, np.inf)


def lowest_power_kw(plan: Plan) -> float:
    return -_MAX_CONSUMPTION_SHARE * (rated_power_kw(plan) or np.inf)


def is_impossible(plan: Plan, segments: AssessedSegments) -> Mask:
    """One error code among a segment's samples may leave its mean possible, but shows in its extremes."""
    power_kw, highest_kw = segments.mean_power_kw, highest_power_kw(segments.test_wind_speed_mps, plan)
    peak_kw = np.fmax(segments["power_kw_max"], -segments["power_kw_min"])
    return (power_kw > highest_kw) | (power_kw < lowest_power_kw(plan)) | (peak_kw > MAX_PEAK_FACTOR * highest_kw)


def output_kw(plan: Plan, segments: AssessedSegments, highest_tenths: int) -> Floats:
    """The power that tells whether the turbine ran: NaN if impossibly low, and 0 within the transducer's accuracy.

    It is NaN too where an error code among the samples may be all that puts the mean on its side of 0, and for one
    impossible mean between two without power. A series of those is more likely production in the wrong unit.
    If the test's highest power is under a tenth of rated, the unit is likely wrong, and small values are kept.
    """
    power_kw = segments.mean_power_kw
    zero_kw = NO_POWER_SHARE * (rated_power_kw(plan) or 0) if highest_tenths else 0
    highest_kw = highest_power_kw(segments.test_wind_speed_mps, plan)
    peak_kw, idle = MAX_PEAK_FACTOR * highest_kw, power_kw <= zero_kw
    raised = (segments["power_kw_max"] > peak_kw) & (segments["power_kw_min"] <= zero_kw)
    raised[1:-1] |= (power_kw > highest_kw)[1:-1] & idle[:-2] & idle[2:]
    lowered = (segments["power_kw_min"] < -peak_kw) & idle
    tells_nothing = raised | lowered | (power_kw < lowest_power_kw(plan))
    return np.where(tells_nothing, np.nan, np.where(idle, 0, power_kw))


def power_tenths(plan: Plan, power_kw: Floats) -> Floats:
    """Power in whole tenths of rated, from 0 to 10. It is coarse, so that a test's highest seldom changes."""
    return np.floor(10 * np.nan_to_num(power_kw) / (rated_power_kw(plan) or np.inf) + 0.2).clip(0, 10)


def cap_segments(plan: Plan) -> int:
    """How many segments in a row must be flat to show a cap."""
    return max(ceil(plan.alerts.capped_minutes / plan.rules.segment_minutes), 3)


def _most_from_wind_kw(plan: Plan, segments: AssessedSegments) -> Floats:
    """What the best turbine of this rating could give in each segment's wind, by the cube law."""
    return (rated_power_kw(plan) or np.inf) * (segments.test_wind_speed_mps / _LOWEST_RATED_WIND_MPS + 1e-9) ** 3


def exceeds_the_wind(plan: Plan, segments: AssessedSegments) -> Mask:
    """More than this turbine's curve gives in that wind, and twice what any turbine of its rating does."""
    return segments.mean_power_kw > np.fmax(
        2 * _most_from_wind_kw(plan, segments), _MAX_RATIO_TO_REFERENCE * segments.reference_power_kw
    )


def may_be_a_cap(plan: Plan, segments: AssessedSegments) -> Mask:
    """Whether a controller could be holding the power at its level: the turbine can pitch, and the wind is enough."""
    most_kw = _most_from_wind_kw(plan, segments)
    possible_kw = np.where(
        np.isnan(segments.reference_power_kw), most_kw, _MAX_RATIO_TO_REFERENCE * segments.reference_power_kw
    )
    return ~(segments.mean_power_kw > possible_kw) & (plan.turbine.regulation == "pitch")


def flat_below_rated(plan: Plan, segments: AssessedSegments, highest_tenths: int, count: int) -> Mask:
    """Where power lies flat for `count` segments in varying wind, well under the reference and the test's highest.

    A stall-regulated turbine is left alone: a lower plateau is how its blades show wear.
    """
    power_kw, share, rated_kw = segments.mean_power_kw, plan.alerts.capped_percent / 100, rated_power_kw(plan)
    if rated_kw is None or len(segments) < count:
        return np.zeros(len(segments), dtype=np.bool_)
    low = (power_kw > _LOWEST_CAP_SHARE * rated_kw) & (power_kw < share * rated_kw * highest_tenths / 10)
    held_back = low & ~(power_kw >= share * segments.reference_power_kw)
    repeats = np.abs(power_kw[1:] - power_kw[:-1]) <= 2 * FLAT_POWER_SHARE * power_kw[1:]
    if not (repeats & (held_back[1:] | held_back[:-1])).any():  # the usual case, found cheaply
        return np.zeros(len(segments), dtype=np.bool_)
    level_kw = np.where(low & may_be_a_cap(plan, segments), power_kw, np.nan)
    # A column for each window: numpy reduces a few long rows far faster than many short ones.
    powers_kw, winds_mps, held = (
        sliding_window_view(each, len(each) - count + 1) for each in (level_kw, segments.test_wind_speed_mps, held_back)
    )
    flat = np.ptp(powers_kw, axis=0) <= FLAT_POWER_SHARE * powers_kw[0]
    flat &= np.ptp(winds_mps, axis=0) >= _VARYING_WIND_SHARE * winds_mps[0]
    flat &= held.any(axis=0)
    flat &= segments.start_ms[count - 1 :] - segments.start_ms[: 1 - count] == (count - 1) * segments.length_ms
    return np.convolve(flat, np.ones(count)) > 0
