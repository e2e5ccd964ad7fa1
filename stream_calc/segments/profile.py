"""Derive each segment's shear, veer and rotor-equivalent wind speed from the heights of a lidar or a tall mast.

Those sensors, and a site calibration's second mast, are judged against the test's own anemometers and vane.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_calc.arrays import Floats, Mask
from stream_calc.channels import CHANNELS, STANDSTILL_MPS
from stream_calc.formulas.rotor import Profile, rews_ratio, shear_exponent, veer_deg
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers
from stream_calc.segments.table import Segments, complete_in

_FROZEN_SEGMENTS = 4
"""Rounded means repeat by chance, but seldom this often. A larger count would need a wider `assessing.reach_ms`."""
_STILL_SD, _MOVING_SD = 0.02, 0.2
"""In m/s or degrees."""
_CUP = CHANNELS["wind_speed_1_mps"]
_MAX_RATIO_TO_HUB = 3
"""No shear gives this much."""


def profile_columns(plan: Plan, segments: Segments, hub_mps: Floats) -> dict[str, Floats]:
    """The columns for which the plan has heights. One that the plan declares as a channel is not overwritten."""
    columns = {}
    if plan.calibration or plan.correlation:
        columns["second_mast_mps"] = _trusted_speed_mps(plan, segments, "turbine_wind_speed_mps")
    if plan.shear is None:
        return columns
    speeds_mps = {name: _trusted_speed_mps(plan, segments, name) for name in plan.shear.heights_m}
    columns["shear_exponent"] = shear_exponent(_profile(speeds_mps, plan.shear.heights_m))
    directions = None
    if vanes_m := plan.shear.direction_heights_m:
        vanes = ("wind_direction_deg", *vanes_m)
        directions = _profile({name: _unless_frozen(plan, segments, name, vanes) for name in vanes_m}, vanes_m)
        columns["veer_deg"] = veer_deg(directions)
    if plan.rotor_heights_m:
        speeds = _profile(speeds_mps, plan.rotor_heights_m)
        hub_m, diameter_m = plan.turbine.hub_height_m or 0, plan.turbine.rotor_diameter_m or 0
        for name, turning in (("rews_mps", directions), ("rews_without_veer_mps", None)):
            ratio = rews_ratio(speeds, turning, hub_m=hub_m, diameter_m=diameter_m)
            columns[name] = np.where(hub_mps == 0, 0, hub_mps * ratio)
    return {name: each for name, each in columns.items() if name not in plan.known_channels}


def _trusted_speed_mps(plan: Plan, segments: Segments, channel: str) -> Floats:
    """NaN where the channel is incomplete or frozen, or reads what the wind at the hub rules out."""
    cups = anemometers(plan)
    speed_mps, hub_mps = _unless_frozen(plan, segments, channel, cups), np.fmax(segments[cups[0]], segments[cups[-1]])
    is_far_off = (speed_mps < STANDSTILL_MPS) | (speed_mps > _MAX_RATIO_TO_HUB * hub_mps)
    lowest, highest = np.fmin(speed_mps, segments[f"{channel}_min"]), np.fmax(speed_mps, segments[f"{channel}_max"])
    has_fill_value = (lowest < _CUP.lowest) | (highest > _CUP.highest)
    return np.where(has_fill_value | (is_far_off & (hub_mps >= plan.alerts.calm_mps)), np.nan, speed_mps)


def _unless_frozen(plan: Plan, segments: Segments, channel: str, others: tuple[str, ...]) -> Floats:
    """Its complete means, less those in which it stood still while one of the others moved."""
    others_sd = np.fmax.reduce([segments[f"{name}_sd"] for name in others])
    frozen = (segments[f"{channel}_sd"] < _STILL_SD) & (others_sd > _MOVING_SD)
    frozen |= _repeats(segments, channel, others)
    return np.where(complete_in(segments, [channel], plan) & ~frozen, segments[channel], np.nan)


def _repeats(segments: Segments, channel: str, others: tuple[str, ...]) -> Mask:
    """The segments of each run in which the channel's mean and deviation repeat, and another's mean does not."""
    repeats = (np.diff(segments[channel]) == 0) & ~(np.abs(np.diff(segments[f"{channel}_sd"])) > 0)
    if np.count_nonzero(repeats) < (steps := _FROZEN_SEGMENTS - 1):
        return np.zeros(len(segments), dtype=np.bool_)
    another_moves = (np.abs(np.diff([segments[name] for name in others])) > 0).any(axis=0)
    starts_run = sliding_window_view(repeats, steps).all(axis=1) & sliding_window_view(another_moves, steps).any(axis=1)
    return np.convolve(starts_run, np.ones(_FROZEN_SEGMENTS)) > 0


def _profile(values: Mapping[str, Floats], heights_m: Mapping[str, float]) -> Profile:
    """Cups at one height are averaged."""
    levels_m = sorted(set(heights_m.values()))
    rows = [np.mean([values[name] for name in heights_m if heights_m[name] == each], axis=0) for each in levels_m]
    return Profile(np.array(levels_m), np.array(rows))
