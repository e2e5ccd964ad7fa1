"""Derive each segment's shear, veer and rotor-equivalent wind speed from the heights of a lidar or a tall mast."""

from collections.abc import Mapping

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.formulas.rotor import Profile, rews_ratio, shear_exponent, veer_deg
from stream_calc.plan import Plan
from stream_calc.segments.table import Segments


def profile_columns(plan: Plan, segments: Segments, hub_mps: Floats) -> dict[str, Floats]:
    """Those that the plan's heights allow. A channel of the plan's own that has such a name keeps it."""
    if plan.shear is None:
        return {}
    columns = {"shear_exponent": shear_exponent(_speeds(segments, plan.shear.heights_m))}
    if directions := _directions(plan, segments):
        columns["veer_deg"] = veer_deg(directions)
    if plan.rotor_heights_m:
        columns["rews_mps"] = rews_mps(plan, segments, hub_mps, with_veer=True)
    return {name: each for name, each in columns.items() if name not in plan.known_channels}


def rews_mps(plan: Plan, segments: Segments, hub_mps: Floats, *, with_veer: bool) -> Floats:
    """For a plan that has `rotor_heights_m`. Veer needs `shear.direction_heights_m` too."""
    speeds, directions = _speeds(segments, plan.rotor_heights_m), _directions(plan, segments) if with_veer else None
    hub_m, diameter_m = plan.turbine.hub_height_m or 0, plan.turbine.rotor_diameter_m or 0
    return np.where(hub_mps == 0, 0, hub_mps * rews_ratio(speeds, directions, hub_m=hub_m, diameter_m=diameter_m))


def _speeds(segments: Segments, heights_m: Mapping[str, float]) -> Profile:
    """Cups at one height are averaged."""
    levels_m = sorted(set(heights_m.values()))
    rows = [np.mean([segments[name] for name in heights_m if heights_m[name] == each], axis=0) for each in levels_m]
    return Profile(np.array(levels_m), np.array(rows))


def _directions(plan: Plan, segments: Segments) -> Profile | None:
    if not (plan.shear and plan.shear.direction_heights_m):
        return None
    levels = sorted((height_m, name) for name, height_m in plan.shear.direction_heights_m.items())
    return Profile(np.array([each for each, _ in levels]), np.array([segments[name] for _, name in levels]))
