"""Signals that spike or clip."""

from collections.abc import Iterator

import numpy as np

from stream_calc.alerts.episodes import Diagnosis, Tally, Watch
from stream_calc.alerts.window import Window
from stream_calc.channels import CHANNELS
from stream_calc.times import HOUR_MS

_SPIKE_MPS = 5.0
_IMPOSSIBLE_STEPS = {"air_temperature_c": 15.0, "air_pressure_hpa": 20.0}
"""From one reading to the next within an hour, more than any front brings."""
_CLIPPED_DEVIATIONS = 2.0
"""Free turbulence peaks about three deviations above its mean."""


def signal_faults(window: Window) -> Iterator[Watch]:
    for cup in window.cups:
        yield _spikes(window, cup)
        yield _clipping(window, cup)
    for channel, step in _IMPOSSIBLE_STEPS.items():
        yield _jumps(window, channel, step)


def _spikes(window: Window, cup: str) -> Watch:
    """An extreme far outside the segment's spread. A real gust reaches the other cup too."""
    mean, highest, lowest, deviation = (window[cup + suffix] for suffix in ("", "_max", "_min", "_sd"))
    reach_mps = np.fmax(highest - mean, mean - lowest)
    sign = (reach_mps > window.limits.spike_deviations * deviation) & (reach_mps > _SPIKE_MPS)
    weight = None
    if len(window.cups) == 2 and np.count_nonzero(sign):
        twin = window.cups[1 - window.cups.index(cup)]
        twin_reach_mps = np.fmax(window[f"{twin}_max"] - window[twin], window[twin] - window[f"{twin}_min"])
        sign &= ~(twin_reach_mps > reach_mps / 2)
        weight = np.where(twin_reach_mps < reach_mps / 4, 3.0, 1.0)

    def diagnose(at: int) -> Diagnosis:
        extreme_mps = highest[at] if highest[at] - mean[at] == reach_mps[at] else lowest[at]
        evidence = (
            f"{cup} reached {extreme_mps:.1f} m/s in a segment with a mean of {mean[at]:.1f} m/s "
            f"and a deviation of {deviation[at]:.2f} m/s."
        )
        return Diagnosis(cup, "spikes", evidence)

    tally = Tally(needed=3, among=window.count(6 * 60), clear=window.count(6 * 60))
    return Watch(f"spikes {cup}", "spikes", np.isfinite(reach_mps), sign, diagnose, tally, weight)


def _clipping(window: Window, cup: str) -> Watch:
    """The same maximum again and again, close above the mean."""
    mean, highest, deviation = window[cup], window[f"{cup}_max"], window[f"{cup}_sd"]
    judged = (mean >= window.limits.calm_mps) & window.cup_moves[cup] & np.isfinite(highest)
    pressed = (highest - mean < _CLIPPED_DEVIATIONS * deviation) & (highest >= 3 * window.limits.calm_mps)
    sign = judged & pressed & (highest == window.previous(f"{cup}_max")) & (mean != window.previous(cup))

    def diagnose(at: int) -> Diagnosis:
        evidence = f"{cup} keeps peaking at exactly {highest[at]:.2f} m/s, with its mean at {mean[at]:.2f} m/s."
        return Diagnosis(cup, "clipping", evidence)

    needed = max(window.count(40), 4)
    return Watch(f"clipping {cup}", "clipping", judged, sign, diagnose, Tally(needed, needed + 1, window.count(6 * 60)))


def _jumps(window: Window, channel: str, impossible: float) -> Watch:
    """A spike in a mean is two impossible steps: away, and back."""
    value, previous = window[channel], window.previous(channel)
    known = np.isfinite(value)
    follows = window.end_ms - window.before(f"{channel}_ms", window.end_ms, known) <= HOUR_MS
    sign = follows & (np.abs(value - previous) > impossible)

    def diagnose(at: int) -> Diagnosis:
        unit = CHANNELS[channel].unit
        evidence = f"{channel} jumped twice, last from {previous[at]:.1f} to {value[at]:.1f} {unit}."
        return Diagnosis(channel, "spikes", evidence)

    return Watch(f"spikes {channel}", "spikes", known, sign, diagnose, Tally(needed=2, among=6, clear=36))
