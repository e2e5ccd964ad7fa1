"""Detect power that is capped with nothing to explain it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import Window
from stream_calc.arrays import Floats
from stream_calc.plan.derived import rated_power_kw
from stream_calc.segments import Reason
from stream_calc.segments.power_limits import FLAT_POWER_SHARE, cap_segments

_LIFTED_ABOVE_RATIO = 1.05
_UNSEEN_HOURS = 12
"""A lull hides whether the cap still holds. After so long, it is taken as lifted."""
_RETURNS_WITHIN_HOURS = 7 * 24
_PART_LOAD_SHARES = (0.15, 0.5)
_PART_LOAD_SEGMENTS = 15


def power_capped(window: Window) -> Condition:
    segments = window.segments
    power_kw, needed = segments.mean_power_kw, cap_segments(window.plan)
    # A turbine that has lost as much at part load is worn, not capped.
    worn_kw = (rated_power_kw(window.plan) or np.nan) * _part_load_ratio(window)
    flat = (segments.flat_power_segments > 0) & ~(power_kw >= worn_kw * window.limits.capped_percent / 100)
    proven = flat & (segments.flat_power_segments == needed)
    cap_kw = window.latest_before("cap_kw", power_kw, proven)
    again = flat & (np.abs(power_kw - cap_kw) <= FLAT_POWER_SHARE * cap_kw)
    again &= window.recently("cap_proven_ms", proven, _RETURNS_WITHIN_HOURS)
    capped = proven | again
    lifted = (power_kw > _LIFTED_ABOVE_RATIO * cap_kw) | ~window.recently("cap_ms", capped, _UNSEEN_HOURS)

    def diagnose(at: int) -> Diagnosis:
        evidence = f"Power lay flat at {power_kw[at]:,.{0 if power_kw[at] >= 100 else 2}f} kW while the wind varied."
        if np.isfinite(reference_kw := segments.reference_power_kw[at]) and reference_kw > power_kw[at]:
            evidence += f" That is {100 * power_kw[at] / reference_kw:.0f} % of the reference power"
            evidence += f" at {segments.test_wind_speed_mps[at]:.1f} m/s."
        return Diagnosis("power_kw", "power_limit", evidence)

    trigger = Trigger.in_a_row(needed)
    weight = np.where(proven, 1.0, needed)  # a cap that returns at its old level needs no new proof
    return Condition("capped", "power_capped", capped | lifted, capped, diagnose, trigger, weight)


def _part_load_ratio(window: Window) -> Floats:
    """The median of power over reference power in the latest segments at part load; NaN until there are enough."""
    segments, (low, high) = window.segments, _PART_LOAD_SHARES
    share = segments.reference_power_kw / (rated_power_kw(window.plan) or np.nan)
    used = (share >= low) & (share <= high) & (segments.mean_power_kw > 0) & window.in_sector
    used &= segments.flat_power_segments < cap_segments(window.plan)
    used &= ~segments.has(Reason.curtailed | Reason.not_online)
    keys = [f"part_load_{place}" for place in range(_PART_LOAD_SEGMENTS)]
    earlier = [window.carried.get(key, np.nan) for key in keys]
    ratios = np.concatenate([earlier, (segments.mean_power_kw[used] / segments.reference_power_kw[used]).round(3)])
    window.carried.update({key: float(each) for key, each in zip(keys, ratios[-len(keys) :], strict=True) if each >= 0})
    if not segments.flat_power_segments.any():  # only flat power needs the ratio
        return np.full(len(segments), np.nan)
    return np.asarray(np.median(sliding_window_view(ratios, len(keys)), axis=1)[used.cumsum()])
