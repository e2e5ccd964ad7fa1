"""Hints on one channel: a wrong unit, a logger's mark for "no value", a dead input."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ingest.hints.hint import Hint
from stream_calc.channels import SENTINELS, Channel
from stream_calc.plan import Plan
from stream_calc.readings.mapping import Scaled
from stream_calc.standards.binning import Floats, Mask
from stream_calc.units import conversion

_MARKS = (-99.99, -99.9, -999.99, -1000, -9999.99, -32768, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 99999, 32767, 65535)
_USUAL = {
    "hPa": (600, 1090, ("Pa", "kPa", "inHg", "bar", "psi")),
    "deg C": (-50, 52, ("K", "deg F")),
    "kg/m3": (0.7, 1.5, ("g/m3", "lb/ft3")),
    "%": (1.2, 110, ("fraction",)),
    "V": (0, 100, ("mV",)),
}
"""By a channel's unit: where its high values usually lie, and the units that it is mistaken for."""

_LARGEST_TURBINE_KW = 30_000
_ENOUGH_VALUES = 30


def likely_unit(channel: Channel, values: Floats, rated_kw: float | None = None) -> str | None:
    """The unit that makes unusual values usual."""
    if channel.unit in ("kW", "kvar") and len(values):
        high_kw = np.quantile(np.abs(values), 0.99, method="lower")
        return channel.unit[1:] if high_kw > (10 * rated_kw if rated_kw else _LARGEST_TURBINE_KW) else None
    if channel.unit not in _USUAL or not len(values):
        return None
    lowest, highest, others = _USUAL[channel.unit]
    high = float(np.quantile(values, 0.9, method="lower"))
    if lowest <= high <= highest or high == 0:
        return None
    scales = {unit: scale for unit in others if (scale := conversion(unit, channel.unit))}
    return next(
        (unit for unit, scale in scales.items() if lowest <= high * scale.slope + scale.offset <= highest), None
    )


def marks_in(raw: Floats) -> list[float]:
    """Round or full-scale numbers that stand apart from all other values, or that come too often to be measured."""
    numbers = raw[np.isfinite(raw)]
    others = numbers[~np.isin(numbers, (*_MARKS, *SENTINELS))]
    found = []
    for mark in _MARKS:
        if count := int((numbers == mark).sum()):
            near = int((np.abs(others - mark) < 0.2 * abs(mark)).sum())
            if not near or count > 10 * near:
                found.append(mark)
    return found


def channel_hints(plan: Plan, name: str, scaled: Scaled) -> Iterator[Hint]:
    channel = plan.known_channels.get(name)
    if channel is None:  # a statistic shares the faults of its mean
        return
    is_known = np.isfinite(scaled.values)
    marks = marks_in(scaled.raw[is_known])
    values = scaled.values[is_known & ~np.isin(scaled.raw, marks)]
    counted = [mark for mark in marks if _possible(channel, scaled.values[scaled.raw == mark]).any()]
    if counted:
        listed = ", ".join(f"{mark:g}" for mark in counted)
        yield Hint(name, f'{name}: {listed} looks like a mark for "no value". If so, set missing = [{listed}].')
    if not len(values):
        yield Hint(name, f'{name}: "{scaled.field}" holds no value in these rows that is a plain number, like 8.3.')
    elif text := _unit(plan, channel, values) or _range(channel, values) or _movement(channel, values):
        yield Hint(name, f"{name}: {text}")


def _possible(channel: Channel, values: Floats) -> Mask:
    return (values >= channel.lowest - 1e-6) & (values <= channel.highest + 1e-6)


def _unit(plan: Plan, channel: Channel, values: Floats) -> str | None:
    high = float(np.quantile(np.abs(values), 0.99, method="lower"))
    rated_kw = plan.turbine.rated_power_kw
    unit = likely_unit(channel, values, rated_kw)
    if channel.kind == "direction" and len(values) >= _ENOUGH_VALUES and high <= 2 * np.pi and np.ptp(values) > 0.5:
        unit = "rad"
    if unit:
        looks = f"values such as {np.median(values):g} look like {unit}, not {channel.unit}"
        return f'{looks}. If so, set its unit = "{unit}".'
    if channel.name == "power_kw" and high > 1.5 * (rated_kw or inf):
        return f"it reaches {high:g} kW, but rated_power_kw is {rated_kw:g}. Check both, and the channel's slope."
    if channel.unit == "m/s" and (np.median(values) > 30 or (len(values) > 1000 and high > 40)):
        return f"{high:g} m/s is a rare storm. If the column is in km/h, mph or Hz, set its unit or its slope."
    return None


def _range(channel: Channel, values: Floats) -> str | None:
    impossible = values[~_possible(channel, values)]
    if len(impossible) <= 0.05 * len(values):
        return None
    text = f"{len(impossible)} of {len(values)} values, such as {impossible[0]:g}, are impossible and count as missing."
    if channel.kind == "status":
        return f"{text} It takes 0 to 1: scale seconds or percent with a slope, and list codes in status_codes."
    return (
        f"{text} It takes {channel.lowest:g} to {channel.highest:g} {channel.unit}: check its unit, slope and offset."
    )


def _movement(channel: Channel, values: Floats) -> str | None:
    if len(values) < _ENOUGH_VALUES:
        return None
    if (
        channel.kind == "meter"
        and (np.diff(values) < 0).mean() > 0.25
        and values[-1] - values[0] < np.ptp(values) * 0.9
    ):
        is_standby = np.abs(np.diff(values)).max() < 0.01 * np.abs(values).max()
        return None if is_standby else "it rises and falls, but a meter's reading is cumulative. Map the meter's total."
    should_move = channel.unit == "m/s" or channel.kind == "direction"
    if should_move and np.ptp(values) == 0:
        return f"it reads {values[0]:g} throughout. Unless the air is calm, check the column and the sensor."
    return None
