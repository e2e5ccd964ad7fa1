"""Detect sensors that stick, give nothing, spike or clip."""

from collections.abc import Iterator

import numpy as np

from stream_calc.alerts.segments.episodes import Diagnosis, Trigger, Watch
from stream_calc.alerts.segments.window import CUPS, VANE, Window
from stream_calc.arrays import Mask
from stream_calc.channels import CHANNELS
from stream_calc.times import HOUR_MS

_STUCK_VANE_SD_DEG = 0.1
_BY_MEANS_ALONE = 3
"""Rounded means repeat by chance, so without a deviation a flat line must last so many times longer."""
_SLOW_FLAT_MINUTES = {"air_temperature_c": 24 * 60, "air_pressure_hpa": 72 * 60}
"""Weather and a coarse sensor can hold these level for hours."""
_NEEDED = (*CUPS, VANE, "power_kw", "air_temperature_c", "air_pressure_hpa", "air_density_kgm3")
_MISSING_MINUTES = 120
"""Longer than the hour between readings that PTC 42 allows."""
_NO_CALM_LASTS_HOURS = 48


def stuck_sensors(window: Window) -> Iterator[Watch]:
    """A flat line counts only while another sensor moves. If none does, the logger is frozen: one alert."""
    power_moves, power_rests = window.moves("power_kw", 1e-6), window.rests("power_kw", 1e-6)
    vane_moves, vane_rests = window.moves(VANE, _STUCK_VANE_SD_DEG), window.rests(VANE, _STUCK_VANE_SD_DEG)
    alive = np.isfinite(window.wind_mps) | vane_moves | power_moves
    windy = window.windy & alive
    for cup in window.cups:
        frozen = window.cup_rests[cup] & (window[cup] >= window.limits.calm_mps) & alive
        sign = frozen | (window.windy & window.cup_stands[cup]) | (windy & window.cup_rests[cup])
        yield _stuck(window, cup, sign, window.cup_moves[cup] & ~window.cup_stands[cup])
    yield _stuck(window, VANE, vane_rests & windy, vane_moves)
    if rated_kw := window.plan.turbine.rated_power_kw:
        part_load = window.producing & (window["power_kw"] < 0.9 * rated_kw)
        yield _stuck(window, "power_kw", power_rests & part_load & alive, power_moves, minutes=6 * 60)
    for channel, minutes in _SLOW_FLAT_MINUTES.items():
        step = np.abs(window[channel] - window.previous(channel))
        yield _stuck(window, channel, (step == 0) & alive, step > 0, minutes)
    yield _frozen_logger(window, alive)
    yield _endless_calm(window)


def _stuck(window: Window, channel: str, sign: Mask, sound: Mask, minutes: float | None = None) -> Watch:
    needed = window.count(minutes or window.limits.stuck_minutes)

    def diagnose(at: int) -> Diagnosis:
        value, unit = window[channel][at], CHANNELS[channel].unit
        cause, seen = "flat_line", f"{channel} stayed at {value:.2f} {unit} while other sensors moved."
        if channel in CUPS and value < 1:
            cause, seen = "dead_sensor", f"{channel} stood at {value:.2f} m/s although there was wind."
        if channel in (*CUPS, VANE) and window.cold[at]:
            seen += f" The air was at {window.temperature_c[at]:z.1f} deg C, so it may be iced."
        return Diagnosis(channel, cause, seen)

    weight, among = None, needed if minutes else _BY_MEANS_ALONE * needed
    if minutes is None and np.count_nonzero(sign):  # samples, which alone give a gust, are proof enough in one segment
        is_sampled = np.isfinite(window.segments.gust_mps) & (window[f"{channel}_count"] >= 30)
        weight = np.where(is_sampled, needed, np.where(np.isnan(window[f"{channel}_sd"]), 1 / _BY_MEANS_ALONE, 1))
    clear = window.count(30) if minutes is None else 1
    return Watch(
        f"stuck {channel}", "stuck_sensor", sign | sound, sign, diagnose, Trigger(needed, among, clear), weight
    )


def _frozen_logger(window: Window, alive: Mask) -> Watch:
    cup = window.cups[0]
    sign = ~alive & window.cup_rests[cup] & (window[cup] >= window.limits.calm_mps)

    def diagnose(at: int) -> Diagnosis:
        evidence = f"No wind or power reading has changed, with {cup} at {window[cup][at]:.2f} m/s."
        return Diagnosis(None, "frozen_logger", evidence)

    needed = window.count(_BY_MEANS_ALONE * window.limits.stuck_minutes)
    return Watch("frozen", "stuck_sensor", sign | alive, sign, diagnose, Trigger(needed, needed, clear=1))


def _endless_calm(window: Window) -> Watch:
    """With every cup dead, nothing may be left to show wind. Where something does, `_stuck` names each cup."""
    unwitnessed = ~window.recently("unseen_wind_ms", window.no_cup_turns & window.windy, _NO_CALM_LASTS_HOURS)
    sign, turns = window.no_cup_turns & unwitnessed, np.isfinite(window.wind_mps)

    def diagnose(_: int) -> Diagnosis:
        evidence = f"No cup has turned for {_NO_CALM_LASTS_HOURS} hours, which is longer than a calm lasts."
        return Diagnosis(window.cups[0] if len(window.cups) == 1 else None, "dead_sensor", evidence)

    needed = window.count(60 * _NO_CALM_LASTS_HOURS)
    return Watch("calm", "stuck_sensor", sign | turns, sign, diagnose, Trigger(needed, needed, clear=1))


def dead_sensors(window: Window) -> Iterator[Watch]:
    """A channel that had values and has none, while others of its source go on. A silent source is another alert.

    Where the cups are missing together with more, it is their device that is dead: one alert.
    """
    known = {name: np.isfinite(window[name]) for name in _NEEDED if name != CUPS[1] or len(window.cups) == 2}
    missing = {name: np.isfinite(window.previous(name)) & ~known[name] for name in known}
    device = nowhere = np.zeros(len(window.start_ms), dtype=np.bool_)
    if gone := [name for name in known if np.count_nonzero(missing[name])]:
        groups = [source.channels.keys() & known.keys() or known.keys() for source in window.plan.sources]
        for name in gone:
            others = {other for group in groups if name in group for other in group}
            missing[name] &= np.any([nowhere, *(known[other] for other in others)], axis=0) & window.in_sector
        device = missing[window.cups[0]] & missing[window.cups[-1]] & (np.sum(list(missing.values()), axis=0) > 1)
    yield _dead(window, None, device, known[window.cups[0]] | known[window.cups[-1]])
    for name in known:
        yield _dead(window, name, missing[name] & ~device, known[name])


def _dead(window: Window, channel: str | None, missing: Mask, known: Mask) -> Watch:
    def diagnose(_: int) -> Diagnosis:
        subject = channel or "The device that measures the wind"
        evidence = f"{subject} has had no usable value for {_MISSING_MINUTES} minutes or more, unlike other channels."
        return Diagnosis(channel, "no_values", evidence)

    needed = window.count(_MISSING_MINUTES)
    return Watch(f"dead {channel}", "dead_sensor", missing | known, missing, diagnose, Trigger(needed, needed, clear=1))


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

    tally = Trigger(needed=3, among=window.count(6 * 60), clear=window.count(6 * 60))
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
    return Watch(
        f"clipping {cup}", "clipping", judged, sign, diagnose, Trigger(needed, needed + 1, window.count(6 * 60))
    )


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

    return Watch(f"spikes {channel}", "spikes", known, sign, diagnose, Trigger(needed=2, among=6, clear=36))
