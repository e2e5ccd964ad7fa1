"""Detect sensors that still follow the weather or the turbine, but at a wrong level: a changed unit, sign or gain."""

from collections.abc import Iterator
from math import nan

import numpy as np

from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.sensors import jumped
from stream_calc.alerts.segments.window import Window
from stream_calc.channels import CHANNELS, label_of
from stream_calc.formulas.air import WEATHER_PRESSURE_SHARE
from stream_calc.segments.conditions import IMPOSSIBLE_STEPS
from stream_calc.segments.power_limits import lowest_power_kw

_MIN_MINUTES = 60
_FAHRENHEIT_WITHIN_DEG = 3
"""A foehn can also warm the air by 15 deg C at once, but hardly to just its value in deg F."""


def biased_sensors(window: Window) -> Iterator[Condition]:
    yield _reversed_power(window)
    for channel in IMPOSSIBLE_STEPS:
        yield _changed_level(window, channel)


def _reversed_power(window: Window) -> Condition:
    power_kw = window["power_kw"]
    symptom = (power_kw < lowest_power_kw(window.plan)) & (power_kw != window.previous("power_kw"))

    def diagnose(at: int) -> Diagnosis:
        return Diagnosis("power_kw", "wrong_sign", f"Power read {power_kw[at]:,.1f} kW, which the turbine cannot draw.")

    return Condition("reversed", "biased_sensor", symptom | window.producing, symptom, diagnose, _trigger(window))


def _changed_level(window: Window, channel: str) -> Condition:
    """From a step that no weather makes until a step back, or until the readings are near the old level again."""
    value, previous, key = window[channel], window.previous(channel), f"{channel}_level"
    known, jumps = np.isfinite(value), jumped(window, channel)
    if channel == "air_temperature_c":
        begins = jumps & (np.abs(value - (1.8 * previous + 32)) < _FAHRENHEIT_WITHIN_DEG)
    else:
        begins = jumps & (np.abs(value / previous - 1) > WEATHER_PRESSURE_SHARE)
    # `level` is the reading before the jump, and NaN while the sensor is sound.
    level, old_levels = window.carried.pop(key, nan), np.full(len(value), nan)
    for at in np.flatnonzero(known).tolist() if begins.any() or not np.isnan(level) else ():
        if np.isnan(level):
            level = float(previous[at]) if begins[at] else nan
        elif abs(value[at] - level) < (abs(previous[at] - level) if jumps[at] else IMPOSSIBLE_STEPS[channel] / 4):
            level = nan
        old_levels[at] = level
    if not np.isnan(level):
        window.carried[key] = level

    def diagnose(at: int) -> Diagnosis:
        unit = CHANNELS[channel].unit
        evidence = f"{label_of(channel)} jumped from {old_levels[at]:.1f} {unit}, and still reads {value[at]:.1f}."
        return Diagnosis(channel, "changed_level", evidence)

    return Condition(f"level {channel}", "biased_sensor", known, np.isfinite(old_levels), diagnose, _trigger(window))


def _trigger(window: Window) -> Trigger:
    return Trigger.in_a_row(max(window.segments_in(_MIN_MINUTES), 3))
