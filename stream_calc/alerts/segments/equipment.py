"""The energy meter, the logger's battery, and the turbine's availability."""

import numpy as np

from stream_calc.alerts.segments.episodes import Diagnosis, Trigger, Watch
from stream_calc.alerts.segments.window import Window
from stream_calc.arrays import Floats, Mask
from stream_calc.segments import TimeClass
from stream_calc.times import HOUR_MS, MINUTE_MS

_RECOVERED_V = 0.3
_AVAILABILITY_DAYS = 30
_LEAST_DOWNTIME_HOURS = 24
"""One short stop early in a test is no news."""


def meter(window: Window) -> Watch | None:
    """From one reading to the next, the meter against mean power times time."""
    rules, reading_kwh = window.plan.rules, window["system_energy_kwh"]
    if "system_energy_kwh" not in window.marks and "system_energy_kwh" not in window.segments:
        return None
    read = np.isfinite(reading_kwh)
    whole = window["power_kw_share"] >= rules.min_sample_share
    energy_wh = np.where(whole, window["power_kw"] * (1000 * window.segments.hours_each), 0).round()
    power_kwh = _since_reading(window, "meter_wh", energy_wh, read) / 1000
    covered_ms = _since_reading(window, "meter_covered", whole.astype(np.float64), read) * window.segments.length_ms
    span_ms = window.end_ms - window.before("meter_ms", window.end_ms, read)
    meter_kwh = reading_kwh - window.previous("system_energy_kwh")
    # The meter is net of the turbine's own use, and counts in steps.
    slack_kwh = 2 * rules.meter_resolution_kwh + 0.01 * (window.plan.turbine.rated_power_kw or 0) * span_ms / HOUR_MS
    allowed_kwh = np.abs(power_kwh) * window.limits.meter_percent / 100 + slack_kwh
    usable = read & (covered_ms == span_ms) & (span_ms <= rules.max_meter_gap_minutes * MINUTE_MS)
    sign = usable & (np.abs(meter_kwh - power_kwh) > allowed_kwh)
    judged = sign | (usable & (power_kwh > 2 * slack_kwh))

    def diagnose(at: int) -> Diagnosis:
        evidence = (
            f"In {span_ms[at] / MINUTE_MS:.0f} minutes the meter counted {meter_kwh[at]:.0f} kWh, "
            f"and mean power times time gives {power_kwh[at]:.0f} kWh."
        )
        return Diagnosis("system_energy_kwh", "meter_low" if meter_kwh[at] < power_kwh[at] else "meter_high", evidence)

    hours, is_low = span_ms / HOUR_MS, meter_kwh < power_kwh
    return Watch(
        "meter",
        "meter_disagreement",
        judged,
        sign,
        diagnose,
        Trigger(needed=2, among=window.count(180), clear=6),
        hours,
        is_low,
    )


def _since_reading(window: Window, mark: str, whole_numbers: Floats, read: Mask) -> Floats:
    """The sum from after the previous reading up to each segment. Whole numbers add up exactly in any order."""
    totals = whole_numbers.cumsum()
    at_reading = np.concatenate(((-window.marks.get(mark, 0),), totals[read]))
    if len(at_reading) > 1 or "system_energy_kwh" in window.marks:
        window.marks[mark] = float(totals[-1] - at_reading[-1])
    sums: Floats = totals - at_reading[read.cumsum() - read]
    return sums


def battery(window: Window) -> Watch:
    volts, limit_v = window["logger_battery_v"], window.limits.battery_v
    low = volts < limit_v

    def diagnose(at: int) -> Diagnosis:
        evidence = f"The battery is at {volts[at]:.2f} V, under the limit of {limit_v:g} V."
        return Diagnosis("logger_battery_v", "low_voltage", evidence)

    return Watch(
        "battery",
        "low_battery",
        low | (volts >= limit_v + _RECOVERED_V),
        low,
        diagnose,
        Trigger(needed=3, among=6, clear=6),
    )


def availability(window: Window, month: dict[int, tuple[int, int]]) -> Watch | None:
    """The watch over the days that have ended, if any have. `month` keeps each day's segments up and down."""
    classes = window.segments.time_class
    ended: list[tuple[int, int, int]] = []
    for day, part in window.days():
        counts = np.bincount(classes[part], minlength=len(TimeClass)).tolist()
        up, down = counts[TimeClass.operational], counts[TimeClass.non_operational]
        if not up + down:
            continue
        if month and day not in month:
            month_up, month_down = map(sum, zip(*month.values(), strict=True))
            ended.append((max(month), month_up, month_down))
            for old in [each for each in month if each <= day - _AVAILABILITY_DAYS]:
                del month[old]
        old_up, old_down = month.get(day, (0, 0))
        month[day] = (old_up + up, old_down + down)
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

    sign = (percent < limit_percent) & (down_hours >= _LEAST_DOWNTIME_HOURS)
    return Watch(
        "availability",
        "low_availability",
        np.ones_like(sign),
        sign,
        diagnose,
        Trigger(needed=1, among=1, clear=2),
        days=days,
    )
