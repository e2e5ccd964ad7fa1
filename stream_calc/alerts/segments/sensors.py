"""Detect sensors that stick, give nothing, spike or clip."""

from collections.abc import Iterator

import numpy as np

from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import CUPS, VANE, Window
from stream_calc.arrays import Mask
from stream_calc.channels import CHANNELS, STANDSTILL_MPS, label_of
from stream_calc.segments.conditions import IMPOSSIBLE_STEPS, has_spike
from stream_calc.segments.power_limits import NO_POWER_SHARE, exceeds_the_wind, may_be_a_cap
from stream_calc.times import HOUR_MS

_STUCK_VANE_SD_DEG = 0.1
_NO_SD_FACTOR = 3
"""Rounded means repeat by chance, so without a deviation a flat line must last so many times longer."""
_WEATHER_FLAT_MINUTES = {"air_temperature_c": 24 * 60, "air_pressure_hpa": 72 * 60}
"""Weather and a coarse sensor can hold these level for hours."""
_ESSENTIAL_CHANNELS = (*CUPS, VANE, "power_kw", "air_temperature_c", "air_pressure_hpa", "air_density_kgm3")
_MISSING_MINUTES = 120
"""Longer than the hour between readings that PTC 42 allows."""
_LONGEST_CALM_HOURS = 48
_EDGE_TURBULENCE = 0.25
"""A cup that stands for 6 % of a segment gives this much by that alone."""
_SPIKE_MPS = 5.0
_CLIPPED_DEVIATIONS = 2.0
"""Free turbulence peaks about three deviations above its mean."""


def stuck_sensors(window: Window) -> Iterator[Condition]:
    """Detect constant readings while another sensor varies. If none varies, the logger is frozen: one alert."""
    power_varies, power_is_constant = window.varies("power_kw", 1e-6), window.is_constant("power_kw", 1e-6)
    vane_varies = window.varies(VANE, _STUCK_VANE_SD_DEG)
    vane_is_constant = window.is_constant(VANE, _STUCK_VANE_SD_DEG)
    logger_runs = np.isfinite(window.wind_mps) | vane_varies | power_varies
    windy = window.windy & logger_runs
    for cup in window.cups:
        frozen = window.cup_is_constant[cup] & (window[cup] >= window.limits.calm_mps) & logger_runs
        symptom = frozen | (window.windy & window.cup_at_standstill[cup]) | (windy & window.cup_is_constant[cup])
        stuck = _stuck(window, cup, symptom, window.cup_varies[cup] & ~window.cup_at_standstill[cup])
        yield _with_edges(window, cup, stuck)
    yield _stuck(window, VANE, vane_is_constant & windy, vane_varies)
    if rated_kw := window.plan.turbine.rated_power_kw:
        yield _stuck_power(window, rated_kw, power_is_constant & logger_runs, power_varies)
    for channel, minutes in _WEATHER_FLAT_MINUTES.items():
        step = np.abs(window[channel] - window.previous(channel))
        yield _stuck(window, channel, (step == 0) & logger_runs, step > 0, minutes)
    yield _frozen_logger(window, logger_runs)
    yield _endless_calm(window)


def _stuck(window: Window, channel: str, symptom: Mask, healthy: Mask, minutes: float | None = None) -> Condition:
    """Without `minutes` it is a wind sensor, for which `alerts.stuck_minutes` applies."""
    needed = window.segments_in(minutes or window.limits.stuck_minutes)

    def diagnose(at: int) -> Diagnosis:
        value, unit = window[channel][at], CHANNELS[channel].unit
        cause, seen = "flat_line", f"{label_of(channel)} stayed at {value:.2f} {unit} while other sensors moved."
        if channel in CUPS and value < 1:
            cause, seen = "dead_sensor", f"{label_of(channel)} stood at {value:.2f} m/s although there was wind."
        if channel in (*CUPS, VANE) and window.cold[at]:
            seen += f" The air was at {window.temperature_c[at]:z.1f} deg C, so it may be iced."
        return Diagnosis(channel, cause, seen)

    weight, among = None, needed if minutes else _NO_SD_FACTOR * needed
    if minutes is None and np.count_nonzero(symptom):  # one segment is enough if it has samples, shown by its gust
        is_sampled = np.isfinite(window.segments.gust_mps) & (window[f"{channel}_count"] >= 30)
        weight = np.where(is_sampled, needed, np.where(np.isnan(window[f"{channel}_sd"]), 1 / _NO_SD_FACTOR, 1))
    trigger = Trigger(needed, among, to_resolve=window.segments_in(30) if minutes is None else 1)
    return Condition(f"stuck {channel}", "stuck_sensor", symptom | healthy, symptom, diagnose, trigger, weight)


def _with_edges(window: Window, cup: str, stuck: Condition) -> Condition:
    """Add the segments in which the cup stopped or started again. They belong to an alert's period, but open none."""
    stood_in_part = (window[f"{cup}_min"] < STANDSTILL_MPS) & (window[f"{cup}_sd"] > _EDGE_TURBULENCE * window[cup])
    edge = stood_in_part & window.producing & ~stuck.symptom
    if not np.count_nonzero(edge):
        return stuck
    weight = np.where(edge, 0.0, 1.0 if stuck.weight is None else stuck.weight)
    return stuck._replace(judged=stuck.judged | edge, symptom=stuck.symptom | edge, weight=weight)


def _stuck_power(window: Window, rated_kw: float, is_constant: Mask, varies: Mask) -> Condition:
    """Flat power opens the alert after six hours, or after one in wind too light to give it.

    A level that a controller may be holding opens none.
    """
    plan, segments, power_kw = window.plan, window.segments, window["power_kw"]
    flat = is_constant & (power_kw > NO_POWER_SHARE * rated_kw) & (power_kw <= 2 * rated_kw)
    spike = np.fmax(np.abs(power_kw), np.abs(window.previous("power_kw"))) > 2 * rated_kw
    stuck = _stuck(window, "power_kw", flat, varies & ~spike, minutes=6 * 60)
    if not np.count_nonzero(flat):
        return stuck
    one_hour_weight = stuck.trigger.needed / window.segments_in(60)
    part_load_weight = one_hour_weight * ~may_be_a_cap(plan, segments) if plan.turbine.regulation == "pitch" else 1
    impossible = exceeds_the_wind(plan, segments) & np.isfinite(window.wind_mps) & ~segments.cups_disagree
    weight = np.where(power_kw < 0.9 * rated_kw, part_load_weight, one_hour_weight * impossible)
    return stuck._replace(weight=np.where(window.producing, weight, 1))


def _frozen_logger(window: Window, logger_runs: Mask) -> Condition:
    cup = window.cups[0]
    symptom = ~logger_runs & window.cup_is_constant[cup] & (window[cup] >= window.limits.calm_mps)

    def diagnose(at: int) -> Diagnosis:
        evidence = f"No wind or power reading has changed, with {label_of(cup)} at {window[cup][at]:.2f} m/s."
        return Diagnosis(None, "frozen_logger", evidence)

    needed = window.segments_in(_NO_SD_FACTOR * window.limits.stuck_minutes)
    return Condition("frozen", "stuck_sensor", symptom | logger_runs, symptom, diagnose, Trigger.in_a_row(needed))


def _endless_calm(window: Window) -> Condition:
    """Detect cups that all stand for longer than a calm lasts. If anything shows wind, `_stuck` reports them."""
    no_other_sign_of_wind = ~window.recently("unseen_wind_ms", window.no_cup_turns & window.windy, _LONGEST_CALM_HOURS)
    symptom, turns = window.no_cup_turns & no_other_sign_of_wind, np.isfinite(window.wind_mps)

    def diagnose(_: int) -> Diagnosis:
        evidence = f"No cup has turned for {_LONGEST_CALM_HOURS} hours, which is longer than a calm lasts."
        return Diagnosis(window.cups[0] if len(window.cups) == 1 else None, "dead_sensor", evidence)

    needed = window.segments_in(60 * _LONGEST_CALM_HOURS)
    return Condition("calm", "stuck_sensor", symptom | turns, symptom, diagnose, Trigger.in_a_row(needed))


def dead_sensors(window: Window) -> Iterator[Condition]:
    """Detect a channel that has stopped giving values while others of its source go on.

    If the cups and another channel are all missing, their device is dead: one alert. A silent source is another alert.
    """
    known = {
        name: np.isfinite(window[name]) for name in _ESSENTIAL_CHANNELS if name != CUPS[1] or len(window.cups) == 2
    }
    missing = {name: np.isfinite(window.previous(name)) & ~known[name] for name in known}
    device_is_dead = nowhere = np.zeros(len(window.start_ms), dtype=np.bool_)
    if with_gaps := [name for name in known if np.count_nonzero(missing[name])]:
        groups = [source.channels.keys() & known.keys() or known.keys() for source in window.plan.sources]
        for name in with_gaps:
            others = {other for group in groups if name in group for other in group}
            missing[name] &= np.any([nowhere, *(known[other] for other in others)], axis=0) & window.in_sector
        device_is_dead = (
            missing[window.cups[0]] & missing[window.cups[-1]] & (np.sum(list(missing.values()), axis=0) > 1)
        )
    yield _dead(window, None, device_is_dead, known[window.cups[0]] | known[window.cups[-1]])
    for name in known:
        yield _dead(window, name, missing[name] & ~device_is_dead, known[name])


def _dead(window: Window, channel: str | None, missing: Mask, known: Mask) -> Condition:
    def diagnose(_: int) -> Diagnosis:
        subject = label_of(channel) if channel else "The device that measures the wind"
        evidence = f"{subject} has had no usable value for {_MISSING_MINUTES} minutes or more, unlike other channels."
        return Diagnosis(channel, "no_values", evidence)

    needed = window.segments_in(_MISSING_MINUTES)
    return Condition(f"dead {channel}", "dead_sensor", missing | known, missing, diagnose, Trigger.in_a_row(needed))


def signal_faults(window: Window) -> Iterator[Condition]:
    for cup in window.cups:
        yield _spikes(window, cup)
        yield _clipping(window, cup)
    for channel in IMPOSSIBLE_STEPS:
        yield _jumps(window, channel)


def _spikes(window: Window, cup: str) -> Condition:
    """Detect an extreme far outside the segment's spread. A real gust reaches the other cup too."""
    mean, highest, lowest, deviation = (window[cup + suffix] for suffix in ("", "_max", "_min", "_sd"))
    excursion_mps = np.fmax(highest - mean, mean - lowest)
    symptom = (excursion_mps > window.limits.spike_deviations * deviation) & (excursion_mps > _SPIKE_MPS)
    weight = None
    if len(window.cups) == 2 and np.count_nonzero(symptom):
        twin = window.cups[1 - window.cups.index(cup)]
        twin_excursion_mps = np.fmax(window[f"{twin}_max"] - window[twin], window[twin] - window[f"{twin}_min"])
        symptom &= ~(twin_excursion_mps > excursion_mps / 2)
        weight = np.where(twin_excursion_mps < excursion_mps / 4, 3.0, 1.0)

    def diagnose(at: int) -> Diagnosis:
        extreme_mps = highest[at] if highest[at] - mean[at] == excursion_mps[at] else lowest[at]
        evidence = (
            f"{label_of(cup)} reached {extreme_mps:.1f} m/s in a segment with a mean of {mean[at]:.1f} m/s "
            f"and a deviation of {deviation[at]:.2f} m/s."
        )
        return Diagnosis(cup, "spikes", evidence)

    trigger = Trigger(needed=3, among=window.segments_in(6 * 60), to_resolve=window.segments_in(6 * 60))
    return Condition(f"spikes {cup}", "spikes", np.isfinite(excursion_mps), symptom, diagnose, trigger, weight)


def _clipping(window: Window, cup: str) -> Condition:
    """Detect a maximum that repeats exactly, close above the mean."""
    mean, highest, deviation = window[cup], window[f"{cup}_max"], window[f"{cup}_sd"]
    judged = (mean >= window.limits.calm_mps) & window.cup_varies[cup] & np.isfinite(highest)
    near_mean = (highest - mean < _CLIPPED_DEVIATIONS * deviation) & (highest >= 3 * window.limits.calm_mps)
    symptom = judged & near_mean & (highest == window.previous(f"{cup}_max")) & (mean != window.previous(cup))

    def diagnose(at: int) -> Diagnosis:
        evidence = f"{label_of(cup)} keeps peaking at exactly {highest[at]:.2f} m/s, with a mean of {mean[at]:.2f} m/s."
        return Diagnosis(cup, "clipping", evidence)

    needed = max(window.segments_in(40), 4)
    trigger = Trigger(needed, among=needed + 1, to_resolve=window.segments_in(6 * 60))
    return Condition(f"clipping {cup}", "clipping", judged, symptom, diagnose, trigger)


def jumped(window: Window, channel: str) -> Mask:
    """Where a reading is an impossible step from the one before."""
    follows = window.end_ms - window.previous_end_ms(channel) <= HOUR_MS
    return follows & (np.abs(window[channel] - window.previous(channel)) > IMPOSSIBLE_STEPS[channel])


def _jumps(window: Window, channel: str) -> Condition:
    """Detect spikes within segments, or one in the means, which shows as two impossible steps: away, and back."""
    value, previous, within = window[channel], window.previous(channel), has_spike(window.segments, channel)
    known, symptom = np.isfinite(value) | within, jumped(window, channel) | within

    def diagnose(at: int) -> Diagnosis:
        unit = CHANNELS[channel].unit
        old, new = (window[f"{channel}_min"], window[f"{channel}_max"]) if within[at] else (previous, value)
        evidence = f"{label_of(channel)} jumped twice, last from {old[at]:.1f} to {new[at]:.1f} {unit}."
        return Diagnosis(channel, "spikes", evidence)

    return Condition(f"spikes {channel}", "spikes", known, symptom, diagnose, Trigger(needed=2, among=6, to_resolve=36))
