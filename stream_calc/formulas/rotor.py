"""The wind across a rotor: shear, veer and the rotor-equivalent wind speed (REWS), as PCWG computes it.

A profile has a row for each height, from the lowest up, and a column for each segment. A segment that lacks a height
gets NaN.
"""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats


class Profile(NamedTuple):
    heights_m: Floats
    values: Floats


def shear_exponent(speeds: Profile) -> Floats:
    """The exponent of the power law that fits the speeds best, by least squares on their logarithms."""
    log_height = np.log(speeds.heights_m) - np.log(speeds.heights_m).mean()
    return _weighted_sum(log_height / (log_height @ log_height), _log(speeds.values))


def veer_deg(directions: Profile) -> Floats:
    """How far the wind turns from the lowest height to the highest. Clockwise is positive."""
    turned_deg = np.unwrap(directions.values, period=360, axis=0)
    return np.asarray(turned_deg[-1] - turned_deg[0])


def slice_weights(heights_m: Floats, *, hub_m: float, diameter_m: float) -> Floats:
    """Each height's share of the swept area. Slices meet midway between heights, and end at the tips."""
    x = np.concatenate([[-1], ((heights_m[1:] + heights_m[:-1]) / 2 - hub_m) / (diameter_m / 2), [1]])
    return np.asarray(np.diff(x * np.sqrt(1 - x**2) + np.arcsin(x)) / np.pi)


def rews_ratio(speeds: Profile, directions: Profile | None, *, hub_m: float, diameter_m: float) -> Floats:
    """The rotor-equivalent speed over the profile's own speed at the hub. All `speeds` must lie within the rotor.

    As a ratio it can be applied to a cup at hub height, and a lidar's own bias cancels. With `directions`, each speed
    counts by its component along the direction at the hub.
    """
    along_mps = speeds.values
    if directions is not None:
        turned = Profile(directions.heights_m, np.unwrap(directions.values, period=360, axis=0))
        off_hub_deg = np.array([_at(turned, each) for each in speeds.heights_m]) - _at(turned, hub_m)
        along_mps = along_mps * np.cos(np.radians(off_hub_deg))
    weights = slice_weights(speeds.heights_m, hub_m=hub_m, diameter_m=diameter_m)
    hub_mps = np.exp(_at(Profile(np.log(speeds.heights_m), _log(speeds.values)), np.log(hub_m)))
    return np.asarray(np.cbrt(_weighted_sum(weights, along_mps**3)) / hub_mps)


def _at(profile: Profile, height: float) -> Floats:
    """Linear between the two heights beside it, and level beyond the profile's ends."""
    place = float(np.interp(height, profile.heights_m, np.arange(len(profile.heights_m))))
    below, above = profile.values[int(np.floor(place))], profile.values[int(np.ceil(place))]
    return np.asarray(below + place % 1 * (above - below))


def _log(speeds_mps: Floats) -> Floats:
    return np.log(np.where(speeds_mps > 0, speeds_mps, np.nan))


def _weighted_sum(weights: Floats, rows: Floats) -> Floats:
    """Row by row: a matrix product's last bits depend on how many segments it is given."""
    return np.asarray(sum(weight * row for weight, row in zip(weights, rows, strict=True)))
