"""Detect an energy meter or a status that disagrees with the power, a low logger battery, and low availability."""

import numpy as np

from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import Window
from stream_calc.arrays import Floats, Mask
from stream_calc.segments import Reason, TimeClass
from stream_calc.times import HOUR_MS, MINUTE_MS

_STUCK_METER_COUNTS = 5
_RECOVERY_MARGIN_V = 0.3
_AVAILABILITY_DAYS = 30
_MIN_DOWNTIME_HOURS = 24
"""One short stop early in a test is not worth an alert."""


def meter(window: Window) -> Condition | None:
    """Compare the meter's step between two readings with mean power times time."""
    rules, reading_kwh = window.plan.rules, window["system_energy_kwh"]
    if "system_energy_kwh" not in window.carried and "system_energy_kwh" not in window.segments:
        return None
    has_reading = np.isfinite(reading_kwh)
    complete = window["power_kw_share"] >= rules.min_sample_share
    energy_wh = np.where(complete, window["power_kw"] * (1000 * window.segments.hours_each), 0).round()
    power_kwh = _since_reading(window, "meter_wh", energy_wh, has_reading) / 1000
    covered_ms = (
        _since_reading(window, "meter_covered", complete.astype(np.float64), has_reading) * window.segments.length_ms
    )
    span_ms = window.end_ms - window.latest_before("meter_ms", window.end_ms, has_reading)
    meter_kwh = reading_kwh - window.previous("system_energy_kwh")
    # The meter is net of the turbine's own use, and counts in steps.
    tolerance_kwh = (
        2 * rules.meter_resolution_kwh + 0.01 * (window.plan.turbine.rated_power_kw or 0) * span_ms / HOUR_MS
    )
    allowed_kwh = np.abs(power_kwh) * window.limits.meter_percent / 100 + tolerance_kwh
    usable = has_reading & (covered_ms == span_ms) & (span_ms <= rules.max_meter_gap_minutes * MINUTE_MS)
    symptom = usable & (np.abs(meter_kwh - power_kwh) > allowed_kwh)
    judged = symptom | (usable & (power_kwh > 2 * tolerance_kwh))

    def diagnose(at: int) -> Diagnosis:
        evidence = (
            f"In {span_ms[at] / MINUTE_MS:.0f} minutes the meter counted {meter_kwh[at]:.0f} kWh, "
            f"and mean power times time gives {power_kwh[at]:.0f} kWh."
        )
        return Diagnosis("system_energy_kwh", "meter_low" if meter_kwh[at] < power_kwh[at] else "meter_high", evidence)

    hours, is_low = span_ms / HOUR_MS, meter_kwh < power_kwh
    trigger = Trigger(needed=2, among=window.segments_in(180), to_resolve=6)
    return Condition("meter", "meter_disagreement", judged, symptom, diagnose, trigger, hours, is_low)


def stuck_meter(window: Window) -> Condition | None:
    """Detect a stopped meter over many segments. A small turbine makes too few counts in one for `meter_fault`."""
    rules, reading_kwh = window.plan.rules, window["system_energy_kwh"]
    if rules.energy != "meter":
        return None
    change_kwh = np.abs(reading_kwh - window.previous("system_energy_kwh"))
    symptom = (change_kwh == 0) & window.producing & ~window.segments.has(Reason.meter_fault)

    def diagnose(at: int) -> Diagnosis:
        evidence = f"The energy meter stayed at {reading_kwh[at]:,.0f} kWh while the turbine gave power."
        return Diagnosis("system_energy_kwh", "stopped_meter", evidence)

    trigger = Trigger(_STUCK_METER_COUNTS * rules.meter_resolution_kwh, among=window.segments_in(48 * 60), to_resolve=1)
    energy_kwh = window["power_kw"] * window.segments.hours_each
    return Condition("stuck meter", "stuck_sensor", symptom | (change_kwh > 0), symptom, diagnose, trigger, energy_kwh)


def _since_reading(window: Window, key: str, whole_numbers: Floats, has_reading: Mask) -> Floats:
    """The sum from after the previous reading up to each segment. Whole numbers add up exactly in any order."""
    totals = whole_numbers.cumsum()
    at_reading = np.concatenate(((-window.carried.get(key, 0),), totals[has_reading]))
    if len(at_reading) > 1 or "system_energy_kwh" in window.carried:
        window.carried[key] = float(totals[-1] - at_reading[-1])
    sums: Floats = totals - at_reading[has_reading.cumsum() - has_reading]
    return sums


def battery(window: Window) -> Condition:
    volts, limit_v = window["logger_battery_v"], window.limits.battery_v
    low = volts < limit_v

    def diagnose(at: int) -> Diagnosis:
        evidence = f"The battery is at {volts[at]:.2f} V, under the limit of {limit_v:g} V."
        return Diagnosis("logger_battery_v", "low_voltage", evidence)

    trigger = Trigger(needed=3, among=6, to_resolve=6)
    return Condition("battery", "low_battery", low | (volts >= limit_v + _RECOVERY_MARGIN_V), low, diagnose, trigger)


def status(window: Window) -> Condition:
    """Report a status that power and wind contradict. Production, or a status that admits the stop, ends it."""
    limits, contradicted = window.plan.duration, window["status_contradicted"] == 1
    cleared = window.segments.produced | (window["turbine_available"] < limits.min_available_share)

    def diagnose(at: int) -> Diagnosis:
        evidence = (
            f"The status says available, but there was no power for {limits.max_idle_hours:g} hours or more of good"
            " wind. That time counts as unknown."
        )
        return Diagnosis("turbine_available", "idle_in_good_wind", evidence)

    needed = window.segments_in(60 * limits.max_idle_hours)
    trigger = Trigger.in_a_row(needed)
    return Condition("status", "status_disagreement", contradicted | cleared, contradicted, diagnose, trigger)


def availability(window: Window, by_day: dict[int, tuple[int, int]]) -> Condition | None:
    """Judge the last 30 days at each day's end. `by_day` counts each day's segments in and out of operation."""
    classes = window["class_without_alerts"].astype(np.int64)
    ended: list[tuple[int, int, int]] = []
    for day, part in window.days():
        counts = np.bincount(classes[part], minlength=len(TimeClass)).tolist()
        up, down = counts[TimeClass.operational], counts[TimeClass.non_operational]
        if not up + down:
            continue
        if by_day and day not in by_day:
            month_up, month_down = map(sum, zip(*by_day.values(), strict=True))
            ended.append((max(by_day), month_up, month_down))
            for old in [each for each in by_day if each <= day - _AVAILABILITY_DAYS]:
                del by_day[old]
        old_up, old_down = by_day.get(day, (0, 0))
        by_day[day] = (old_up + up, old_down + down)
    if not ended:
        return None
    days, ups, downs = np.array(ended, dtype=np.int64).T
    percent, down_hours = 100 * ups / (ups + downs), downs * window.segments.hours_each
    limit_percent = window.plan.duration.min_availability_percent

    def diagnose(at: int) -> Diagnosis:
        evidence = (
            f"Over the last {_AVAILABILITY_DAYS} days availability was {percent[at]:.1f} %, under the limit of "
            f"{limit_percent:g} %, with {down_hours[at]:.0f} hours of stops."
        )
        return Diagnosis(None, "stops", evidence)

    symptom = (percent < limit_percent) & (down_hours >= _MIN_DOWNTIME_HOURS)
    trigger = Trigger(needed=1, among=1, to_resolve=2)
    return Condition("availability", "low_availability", np.ones_like(symptom), symptom, diagnose, trigger, days=days)
