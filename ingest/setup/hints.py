"""Hints on what looks wrong in a source's rows, with the plan key that would correct it. They change no result."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from ingest.plans.curves import LARGEST_TURBINE_KW
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import SENTINELS, Channel
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import ScaledField, unchecked_channels
from stream_calc.rows import Rows, concatenate_rows
from stream_calc.segments.rules import covered_up_to_mps
from stream_calc.times import HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime, to_iso
from stream_calc.units import UNITS, Conversion, conversion, units_for

_MISSING_CODES = (
    -99.99, -99.9, -999.99, -1000, -9999.99, -32768, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 99999, 32767, 65535,
)  # fmt: skip
_USUAL_RANGES = {
    "hPa": (600, 1090, ("Pa", "kPa", "inHg", "bar", "psi")),
    "deg C": (-50, 52, ("K", "deg F")),
    "kg/m3": (0.7, 1.5, ("g/m3", "lb/ft3")),
    "%": (1.2, 110, ("fraction",)),
    "V": (0, 100, ("mV",)),
}
"""By a channel's unit: where its high values usually lie, and the units that it is mistaken for."""

_MIN_VALUES = 30
_MIN_STAMPS = 5
_MIN_PAIRS = 10
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_SPEED_UNITS = {unit: UNITS["m/s"][unit].slope for unit in ("m/s", "mph", "knots", "km/h")}
_WIND, _SECOND_WIND, _POWER, _METER = "wind_speed_1_mps", "wind_speed_2_mps", "power_kw", "system_energy_kwh"
_MAX_FILE_ROWS = 60_000  # over a year of ten-minute records
_MAX_FILE_VALUES = 2_000_000


class Hint(NamedTuple):
    channel: str | None
    """None for a hint on the times."""
    text: str


def hints(plan: Plan, source: Source, rows: Rows) -> list[Hint]:
    """`rows` are raw, in order of arrival. A few dozen show most mistakes; a few thousand show all."""
    if not len(rows):
        return []
    with np.errstate(all="ignore"):  # a garbled value may be near the largest float
        channels = unchecked_channels(plan, rows)
        units = {name: _unit_used(plan, source, name, each) for name, each in channels.items()}
        per_channel = [
            hint for name, each in channels.items() for hint in _channel_hints(plan, name, each, units[name])
        ]
        suspect = {hint.channel for hint in per_channel}
        trusted = {name: each.values for name, each in channels.items() if name not in suspect}
        return [
            *_clock_hints(plan, source, rows, channels.values()),
            *per_channel,
            *_cross_channel_hints(plan, rows.time_ms, trusted, units),
        ]


def with_hints(plan: Plan, source: Source, blocks: Iterable[Rows], report: Callable[[Hint], None]) -> Iterator[Rows]:
    """Yield a file's blocks unchanged. After the last, `report` the hints on the first 60,000 rows or so."""
    first: list[Rows] = []
    room, room_for_values = _MAX_FILE_ROWS, _MAX_FILE_VALUES
    for rows in blocks:
        if min(room, room_for_values) > 0 and (not first or rows.fields.keys() == first[0].fields.keys()):
            first.append(rows)
            room, room_for_values = room - len(rows), room_for_values - rows.size
        yield rows
    for hint in hints(plan, source, concatenate_rows(first)) if first else ():
        report(hint)


def likely_unit(channel: Channel, values: Floats, rated_kw: float | None = None) -> str | None:
    """If the values are implausible in the channel's unit, another unit in which they are plausible."""
    if channel.unit in ("kW", "kvar") and len(values):
        high_kw = np.quantile(np.abs(values), 0.99, method="lower")
        return channel.unit[1:] if high_kw > (10 * rated_kw if rated_kw else LARGEST_TURBINE_KW) else None
    if channel.unit not in _USUAL_RANGES or not len(values):
        return None
    lowest, highest, others = _USUAL_RANGES[channel.unit]
    high = float(np.quantile(values, 0.9, method="lower"))
    if lowest <= high <= highest or high == 0:
        return None
    scales = {unit: scale for unit in others if (scale := conversion(unit, channel.unit))}
    fitting = (unit for unit, scale in scales.items() if lowest <= high * scale.slope + scale.offset <= highest)
    return next(fitting, None)


def unit_instead_of(stated: str, channel: Channel, written: Floats, rated_kw: float | None = None) -> str | None:
    """If a column's values are implausible in its `stated` unit, one in which they are plausible."""
    scale = conversion(stated, channel.unit) or Conversion()
    values = written * scale.slope + scale.offset
    if channel.unit not in _USUAL_RANGES or not len(values):
        return _corrected_unit(stated, 1e-3, channel.unit) if likely_unit(channel, values, rated_kw) else None
    lowest, highest, _ = _USUAL_RANGES[channel.unit]
    high, high_written = (np.quantile(each, 0.9, method="lower") for each in (values, written))
    if lowest <= high <= highest or high_written == 0:
        return None
    return channel.unit if lowest <= high_written <= highest else likely_unit(channel, written)


def missing_codes_in(raw: Floats) -> list[float]:
    """Numbers such as 9999 that seem to mean "no value": they stand apart from the rest, or come too often."""
    numbers = raw[np.isfinite(raw)]
    others = numbers[~np.isin(numbers, (*_MISSING_CODES, *SENTINELS))]
    found = []
    for code in _MISSING_CODES:
        if count := int((numbers == code).sum()):
            near = int((np.abs(others - code) < 0.2 * abs(code)).sum())
            if not near or count > 10 * near:
                found.append(code)
    return found


def _unit_used(plan: Plan, source: Source, name: str, scaled: ScaledField) -> str:
    """The unit that a channel's column is read in: the plan's, the file's or the channel's own."""
    channel, mapped = plan.known_channels.get(name), plan.mapping(source).get(name)
    if channel is None or mapped is None:
        return ""
    unit = mapped.unit or scaled.field.removeprefix(mapped.column).strip(" []")
    return unit if conversion(unit, channel.unit) else channel.unit


def _corrected_unit(used: str, factor: float, own: str) -> str | None:
    """The unit that makes a column, now read in `used`, about `factor` times as large."""
    slopes = {unit: (conversion(unit, own) or Conversion()).slope for unit in (*units_for(own), used)}
    errors = {unit: abs(np.log(slope / slopes[used] / factor)) for unit, slope in slopes.items()}
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < np.log(2) and slopes[best] != slopes[used] else None


def _channel_hints(plan: Plan, name: str, scaled: ScaledField, unit: str) -> Iterator[Hint]:
    channel = plan.known_channels.get(name)
    if channel is None:  # a statistic shares the faults of its mean
        return
    is_known = np.isfinite(scaled.values)
    codes = missing_codes_in(scaled.raw[is_known])
    values = scaled.values[is_known & ~np.isin(scaled.raw, codes)]
    counted = [code for code in codes if _in_range(channel, scaled.values[scaled.raw == code]).any()]
    if counted:
        listed = ", ".join(f"{code:g}" for code in counted)
        yield Hint(name, f'{name}: {listed} looks like a mark for "no value". If so, set missing = [{listed}].')
    if not len(values):
        yield Hint(name, f'{name}: "{scaled.field}" holds no value in these rows that is a plain number, like 8.3.')
    elif (
        text := _unit_hint(plan, channel, values, unit)
        or _range_hint(channel, values)
        or _variation_hint(channel, values)
    ):
        yield Hint(name, f"{name}: {text}")


def _in_range(channel: Channel, values: Floats) -> Mask:
    return (values >= channel.lowest - 1e-6) & (values <= channel.highest + 1e-6)


def _unit_hint(plan: Plan, channel: Channel, values: Floats, used: str) -> str | None:
    high = float(np.quantile(np.abs(values), 0.99, method="lower"))
    rated_kw = plan.turbine.rated_power_kw
    scale = conversion(used, channel.unit) or Conversion()
    written = (values - scale.offset) / scale.slope
    unit = unit_instead_of(used, channel, written, rated_kw)
    if channel.kind == "direction" and len(values) >= _MIN_VALUES and high <= 2 * np.pi and np.ptp(values) > 0.5:
        unit = "rad"
    if unit:
        looks = f"values such as {np.median(written):g} look like {unit}, not {used}"
        return f'{looks}. If so, set its unit = "{unit}".'
    if channel.name == "power_kw" and high > 1.5 * (rated_kw or inf):
        return f"it reaches {high:g} kW, but rated_power_kw is {rated_kw:g}. Check both, and the channel's slope."
    if channel.unit == "m/s" and (np.median(values) > 30 or (len(values) > 1000 and high > 40)):
        return f"{high:g} m/s is a rare storm. If the column is in km/h, mph or Hz, set its unit or its slope."
    return None


def _range_hint(channel: Channel, values: Floats) -> str | None:
    impossible = values[~_in_range(channel, values)]
    if len(impossible) <= 0.05 * len(values):
        return None
    text = f"{len(impossible)} of {len(values)} values, such as {impossible[0]:g}, are impossible and count as missing."
    if channel.kind == "status":
        return f"{text} It takes 0 to 1: scale seconds or percent with a slope, and list codes in status_codes."
    return (
        f"{text} It takes {channel.lowest:g} to {channel.highest:g} {channel.unit}: check its unit, slope and offset."
    )


def _variation_hint(channel: Channel, values: Floats) -> str | None:
    if len(values) < _MIN_VALUES:
        return None
    rises_and_falls = (np.diff(values) < 0).mean() > 0.25 and values[-1] - values[0] < np.ptp(values) * 0.9
    if channel.kind == "meter" and rises_and_falls:
        is_standby = np.abs(np.diff(values)).max() < 0.01 * np.abs(values).max()
        return None if is_standby else "it rises and falls, but a meter's reading is cumulative. Map the meter's total."
    should_move = channel.unit == "m/s" or channel.kind == "direction"
    if should_move and np.ptp(values) == 0:
        return f"it reads {values[0]:g} throughout. Unless the air is calm, check the column and the sensor."
    return None


def distinct_times(time_ms: Ints) -> Ints:
    """Sorted, without repeats. On stamps that are nearly in order, many times faster than `np.unique`."""
    rising = np.sort(time_ms, kind="stable")
    return rising[np.diff(rising, prepend=-1) > 0]


def usual_step_ms(time_ms: Ints) -> int | None:
    """The spacing of the stamps, whatever gaps, repeats and jitter they have."""
    steps = np.diff(distinct_times(time_ms))
    return int(np.sort(steps)[(len(steps) - 1) // 4]) if len(steps) else None


def usual_offset_minutes(time_ms: Ints, period_minutes: int) -> int:
    return int(np.bincount(np.round(time_ms / MINUTE_MS).astype(np.int64) % period_minutes).argmax())


def label_column(rows: Rows) -> tuple[str, list[str]] | None:
    """If most stamps come several times, the field that tells those rows apart (a turbine's name), and its values."""
    copies = len(rows) / len(distinct_times(rows.time_ms))
    for name, column in rows.fields.items() if copies > 1.5 else ():
        cells = column.tolist()
        values = set(cells)
        is_a_label = len(values) < 2 * copies and all(each is not None and each == each for each in values)
        if is_a_label and len(set(zip(rows.time_ms.tolist(), cells, strict=True))) > 0.98 * len(rows):
            return name, sorted(each if isinstance(each, str) else f"{each:.15g}" for each in values)
    return None


def _clock_hints(plan: Plan, source: Source, rows: Rows, channels: Iterable[ScaledField]) -> Iterator[Hint]:
    texts = [
        _test_period_hint(plan, rows.time_ms),
        _repeated_times_hint(rows) or _summer_time_hint(source, rows.time_ms),
    ]
    time_ms = rows.time_ms
    if source.kind == "samples":  # each signal may have its own stamps, so the most frequent one sets the pace
        time_ms = max((time_ms[~np.isnan(each.raw)] for each in channels), key=len, default=time_ms)
    step_ms = usual_step_ms(time_ms)
    if step_ms and len(distinct_times(time_ms)) >= _MIN_STAMPS:
        texts.append(
            _sample_spacing_hint(source, step_ms)
            if source.kind == "samples"
            else _record_spacing_hint(plan, step_ms, rows.time_ms)
        )
    return (Hint(None, text) for text in texts if text)


def _test_period_hint(plan: Plan, time_ms: Ints) -> str | None:
    start_ms, end_ms = plan.test_span
    if ((time_ms >= start_ms) & (time_ms <= end_ms)).any():
        return None
    return (
        f"Rows from {to_iso(time_ms.min())} to {to_iso(time_ms.max())} lie outside the test. Check test.start and end."
    )


def _sample_spacing_hint(source: Source, step_ms: int) -> str | None:
    seconds = step_ms / SECOND_MS
    if source.hold_minutes or 0.6 < seconds / source.sample_seconds < 1.5:
        return None
    advice = 'If they are a logger\'s averages, set kind = "segments"; if not, set' if seconds >= 50 else "Set"
    return (
        f"Rows come every {seconds:g} s, not every {source.sample_seconds:g}. {advice} sample_seconds = {seconds:.3g}."
    )


def _record_spacing_hint(plan: Plan, step_ms: int, time_ms: Ints) -> str | None:
    minutes = round(step_ms / MINUTE_MS)
    if step_ms < 50 * SECOND_MS:
        return f'Rows come every {step_ms / SECOND_MS:g} s, so they look like samples. Set kind = "samples".'
    if minutes != plan.rules.segment_minutes and minutes <= 60:
        lengths = f"Records come every {minutes} minutes, but segments last {plan.rules.segment_minutes}."
        return f"{lengths} Set rules.segment_minutes = {minutes}."
    usual = usual_offset_minutes(time_ms, plan.rules.segment_minutes)
    if usual != plan.rules.segment_offset_minutes:
        return (
            f"Records are stamped {usual} minutes past the segments' edges. Set rules.segment_offset_minutes = {usual}."
        )
    return None


def _repeated_times_hint(rows: Rows) -> str | None:
    """Devices that send different channels for one time are fine. Rows that differ in one channel are not."""
    if found := label_column(rows):
        name, values = found
        advice = f'Choose one with where = {{ "{name}" = "{values[0]}" }}.'
        return f'Each time has a row for each of {len(values)} values of "{name}", and only the first counts. {advice}'
    order = np.argsort(rows.time_ms, kind="stable")
    is_repeat = np.diff(rows.time_ms[order]) == 0
    numeric = (column[order] for column in rows.fields.values() if column.dtype != object)
    conflicts = ((is_repeat & (np.abs(np.diff(column)) > 0)).sum() for column in numeric)
    if is_repeat.sum() >= _MIN_STAMPS and max(conflicts, default=0) > 0.3 * len(rows):
        return (
            "Most times come more than once with different values, and only the first counts. If the rows are of "
            "several turbines, choose one with `where`; if the stamps have lost their seconds, export them again."
        )
    return None


def _summer_time_hint(source: Source, time_ms: Ints) -> str | None:
    """A wall clock read as UTC steps back by an hour early on a Sunday."""
    steps = np.diff(time_ms)
    if (source.time_zone and "/" in source.time_zone) or (steps < 0).sum() > 0.01 * len(steps) + 1:
        return None
    for index in np.flatnonzero((steps <= -HOUR_MS + 15 * MINUTE_MS) & (steps > -HOUR_MS)).tolist():
        moment = to_datetime(time_ms[index + 1])
        is_doubled = (time_ms[:index] == time_ms[index + 1]).any()
        if is_doubled and moment.weekday() == 6 and moment.hour <= 3 and moment.month in _CLOCK_CHANGE_MONTHS:
            return (
                f"The hour from {to_iso(time_ms[index + 1])} comes twice, as on a clock that follows summer time. "
                'If the stamps are local, set the source\'s time_zone, like "Europe/Paris".'
            )
    return None


def _cross_channel_hints(
    plan: Plan, time_ms: Ints, channels: Mapping[str, Floats], units: Mapping[str, str]
) -> Iterator[Hint]:
    wind, second, power, meter = (channels.get(name) for name in (_WIND, _SECOND_WIND, _POWER, _METER))
    if wind is not None and second is not None:
        yield from _twin_cup_hints(wind, second)
    about_power = [] if wind is None or power is None else list(_wind_and_power_hints(plan, wind, power, units))
    yield from about_power
    if wind is not None and power is not None and not about_power:
        yield from _curve_end_hints(plan, wind, power)
    if power is not None and meter is not None and not about_power:
        yield from _meter_hints(time_ms, power, meter, units[_METER])


def _twin_cup_hints(first: Floats, second: Floats) -> Iterator[Hint]:
    windy = (first > 3) & (second > 3)
    if windy.sum() < _MIN_PAIRS:
        return
    ratio = float(np.median(second[windy] / first[windy]))
    if (first[windy] == second[windy]).all() and np.ptp(first[windy]) > 0:
        yield Hint(_SECOND_WIND, f"{_SECOND_WIND}: it equals {_WIND} in every row. Check that they are two sensors.")
    elif not 0.7 < ratio < 1 / 0.7:
        advice = "Check the unit and the slope of each."
        yield Hint(_SECOND_WIND, f"{_SECOND_WIND}: it reads {ratio:.2f} times {_WIND}. {advice}")


def _curve_end_hints(plan: Plan, wind: Floats, power: Floats) -> Iterator[Hint]:
    last_mps = covered_up_to_mps(plan)
    beyond = (wind > last_mps) & (wind < (plan.turbine.cut_out_mps or 40)) & (power > 0)
    if beyond.any():
        produces = f"the turbine produces at up to {wind[beyond].max():.1f} m/s, but the curve ends at {last_mps:g}"
        advice = "Extend the curve" if plan.turbine.cut_out_mps else "Set turbine.cut_out_mps, or extend the curve"
        yield Hint(_POWER, f"{_POWER}: {produces}, so those segments are left out of the ratios. {advice}.")


def _wind_and_power_hints(plan: Plan, wind: Floats, power: Floats, units: Mapping[str, str]) -> Iterator[Hint]:
    rated_kw = plan.turbine.rated_power_kw
    windy = (wind > (plan.turbine.cut_in_mps or 4) + 0.5) & np.isfinite(power)
    if windy.sum() < _MIN_PAIRS:
        return
    low, high = np.quantile(power[windy], [0.1, 0.9])
    follows_the_wind = np.ptp(wind[windy]) > 0 and np.ptp(power[windy]) > 0
    correlation = np.corrcoef(wind[windy], power[windy])[0, 1] if follows_the_wind else 0
    if -low > abs(high) and (-low > 0.05 * rated_kw if rated_kw else correlation < -0.5):
        advice = "Output is positive; set its slope = -1."
        yield Hint(_POWER, f"{_POWER}: it has the wrong sign, as it falls to {low:g} kW in wind. {advice}")
    elif rated_kw and 0 < high < rated_kw / 500 and np.median(power[windy]) > 0:
        unit = _corrected_unit(units[_POWER], 1e3, "kW") or "MW"
        written = high / (conversion(units[_POWER], "kW") or Conversion()).slope
        looks = f"values such as {written:g} look like {unit}, not {units[_POWER]}"
        yield Hint(_POWER, f'{_POWER}: {looks}. If so, set its unit = "{unit}".')
    elif speed_unit := _unit_by_the_curve(plan, wind, power, units[_WIND]):
        about = "the power fits the reference curve far better if the wind is"
        yield Hint(
            _WIND, f'{_WIND}: {about} in {speed_unit}, not {units[_WIND]}. If it is, set its unit = "{speed_unit}".'
        )


def _unit_by_the_curve(plan: Plan, wind: Floats, power: Floats, used: str) -> str | None:
    curve = plan.reference.power_curve
    if curve is None:
        return None
    reference_kw = np.mean(curve.power_kw, axis=1)
    running = np.isfinite(wind) & (power > 0.05 * reference_kw.max()) & (power < 0.9 * reference_kw.max())
    if running.sum() < _MIN_PAIRS:
        return None
    peak = int(reference_kw.argmax()) + 1
    needed_mps = np.interp(power[running], np.maximum.accumulate(reference_kw[:peak]), curve.speeds_mps[:peak])
    ratios = needed_mps / np.maximum(wind[running], 0.1)
    low, high = np.quantile(ratios, [0.1, 0.9])
    if high > 0.7 and low < 1 / 0.7:  # a curtailed turbine is far below its curve, but not in every row
        return None
    slope = float(np.median(ratios)) * (conversion(used, "m/s") or Conversion()).slope
    unit = min(_SPEED_UNITS, key=lambda unit: abs(_SPEED_UNITS[unit] - slope))
    return None if conversion(unit, "m/s") == conversion(used, "m/s") else unit


def _meter_hints(time_ms: Ints, power: Floats, meter: Floats, used: str) -> Iterator[Hint]:
    read = np.flatnonzero(np.isfinite(meter))
    read = read[np.argsort(time_ms[read], kind="stable")]
    steps_ms, steps_kwh = np.diff(time_ms[read]), np.diff(meter[read])
    close = (steps_ms > 0) & (steps_ms <= HOUR_MS)
    mean_kw = float(np.nanmean(power)) if np.isfinite(power).any() else 0
    if close.sum() < 2 or mean_kw <= 0:
        return
    expected_kwh = mean_kw * steps_ms[close].sum() / HOUR_MS
    typical = np.abs(steps_kwh[close]) <= 1000 * np.quantile(np.abs(steps_kwh[close]), 0.9)  # no rollover
    ratio = steps_kwh[close][typical].sum() / expected_kwh
    if expected_kwh > 10 and (200 < ratio < 5000 or 1 / 5000 < ratio < 1 / 200):
        unit = _corrected_unit(used, 1e-3 if ratio > 1 else 1e3, "kWh") or "kWh"
        advice = f'If so, set its unit = "{unit}".'
        yield Hint(_METER, f"{_METER}: beside the power, it looks like {unit}, not {used}. {advice}")
