"""Map a source's fields to channels: read text, convert units, calibrate, and drop impossible values."""

from collections.abc import Iterator
from math import inf, nan
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import SENTINELS, Channel, split_statistic
from stream_calc.plan import ChannelMap, Plan, Source
from stream_calc.plan.derived import per_plan
from stream_calc.plan.sources import StatusCodes
from stream_calc.readings.calibration import calibrations
from stream_calc.rows import Column, Rows, Value
from stream_calc.units import Conversion, conversion

_WORDS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0, "": nan}
_AVAILABLE = {"operational": (1, 1), "non_operational": (0, 1), "excluded": (1, 0), "unknown": (nan, nan)}


def numbers_of(column: Column) -> Floats:
    """Text that is no number becomes infinity, which no channel can have."""
    if column.dtype != object:
        return column
    cells = column.tolist()
    worth = {cell: _number(cell) for cell in set(cells)}
    return np.array([worth[cell] for cell in cells], dtype=np.float64)


def availability_of(codes: StatusCodes, column: Column) -> dict[str, Floats]:
    """The two status signals that give each code its time class."""
    classes = {_code(code): name for name in _AVAILABLE for code in getattr(codes, name)} | {None: "unknown"}
    cells = [None if cell != cell else cell for cell in column.tolist()]
    signals = {cell: _AVAILABLE[classes.get(_code(cell), codes.otherwise)] for cell in set(cells)}
    turbine, system = np.array([signals[cell] for cell in cells], dtype=np.float64).reshape(-1, 2).T
    return {"turbine_available": turbine, "system_available": system}


def _number(cell: Value) -> float:
    if cell is None:
        return nan
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return _WORDS.get(str(cell).strip().casefold(), inf)


def _code(cell: Value) -> float | str | None:
    """One spelling for 7, 7.0 and "07", and for "Run" and "RUN"."""
    number = _number(cell)
    return None if number != number else str(cell).strip().casefold() if number == inf else number


RAW = "_raw"
"""The suffix of a calibrated channel's value before its instrument's correction."""
REFUSED = np.inf
"""Stands for a value that was given, but is no reading."""

_SLACK = 1e-6  # a scaled 0 or 1 may miss its bound by a rounding error
_HUGE = 1e15  # no instrument reads this: it is a logger's overflow mark, and its powers would overflow here
_MIRRORED = {"_min": "_max", "_max": "_min"}


class _Target(NamedTuple):
    name: str
    channel: Channel
    statistic: str
    scale: ChannelMap


class _Mapper(NamedTuple):
    source: Source
    targets: dict[str, list[_Target]]
    """By column."""
    sentinels: list[float]


class Scaled(NamedTuple):
    field: str
    raw: Floats
    values: Floats


def unchecked(plan: Plan, rows: Rows) -> dict[str, Scaled]:
    """For hints: each mean as sent, and as scaled and corrected, with the impossible values still among them."""
    mapper, found = _mappers(plan)[rows.source], {}
    for target, unit, field in _matched(mapper, rows):
        raw = _given(_numbers(mapper, rows.fields[field]))
        values = (raw * target.scale.slope + target.scale.offset) * unit.slope + unit.offset
        if dated := calibrations(plan).get(target.name):
            slopes, offsets = dated.at(rows.time_ms)
            values = values * slopes + offsets
        found[target.name] = Scaled(field, raw, values)
    return found


def mapped(plan: Plan, rows: Rows) -> dict[str, Floats]:
    """Each channel and statistic that the rows give, before any instrument's correction. NaN is no reading."""
    found = readings(plan, rows, rows.time_ms)
    return {name: _given(found.get(name + RAW, values)) for name, values in found.items() if not _is_raw(name, found)}


def corrected(plan: Plan, rows: Rows) -> dict[str, Floats]:
    """The same after the instruments' corrections."""
    mapper = _mappers(plan).get(rows.source)
    ends_period = mapper and mapper.source.kind == "segments" and mapper.source.stamp == "end"
    found = readings(plan, rows, rows.time_ms - plan.segment_ms if ends_period else rows.time_ms)
    return {name: _given(values) for name, values in found.items() if not _is_raw(name, found)}


def readings(plan: Plan, rows: Rows, time_ms: Ints) -> dict[str, Floats]:
    """Corrected by the instruments that served at these times, with `RAW` values beside them and `REFUSED` marks.

    A meter's readings stay as they are: its instrument corrects the steps between them.
    """
    mapper = _mappers(plan).get(rows.source)
    if mapper is None:
        return {}
    found: dict[str, Floats] = {}
    with np.errstate(invalid="ignore", over="ignore"):
        for target, unit, field in _matched(mapper, rows):
            for name, values in _convert(plan, target, unit, _numbers(mapper, rows.fields[field]), time_ms):
                found[name] = np.where(np.isfinite(found[name]), found[name], values) if name in found else values
    codes = mapper.source.status_codes
    if codes and codes.column in rows.fields:
        found = availability_of(codes, rows.fields[codes.column]) | found
    return found


def _given(values: Floats) -> Floats:
    return np.where(values == REFUSED, np.nan, values)


def _is_raw(name: str, found: dict[str, Floats]) -> bool:
    return name.endswith(RAW) and name.removesuffix(RAW) in found


@per_plan
def _mappers(plan: Plan) -> dict[str, _Mapper]:
    return {source.name: _mapper(plan, source) for source in plan.sources}


def _mapper(plan: Plan, source: Source) -> _Mapper:
    mapping, channels = plan.mapping(source), plan.known_channels
    targets: dict[str, list[_Target]] = {}
    for name, own in mapping.items():
        base, statistic = split_statistic(name)
        is_plain = (own.unit, own.slope, own.offset) == (None, 1, 0)
        scale = mapping.get(base, own) if is_plain and statistic != "_count" else own
        if scale.slope < 0:
            statistic = _MIRRORED.get(statistic, statistic)
        targets.setdefault(own.column, []).append(_Target(base + statistic, channels[base], statistic, scale))
    marks = numbers_of(np.array(source.missing, dtype=object))
    return _Mapper(source, targets, [*SENTINELS, *marks[np.isfinite(marks)].tolist()])


def _matched(mapper: _Mapper, rows: Rows) -> Iterator[tuple[_Target, Conversion, str]]:
    """A field is named after its column, with the unit of a file's header in brackets if that needs converting."""
    for field in sorted(rows.fields):
        name, stated = field, ""
        if field not in mapper.targets and field.endswith("]"):
            name, _, stated = field[:-1].rpartition(" [")
        for target in mapper.targets.get(name, ()):
            unit = "" if target.statistic == "_count" else target.scale.unit or stated
            found = conversion(unit, target.channel.unit) if unit else Conversion()
            if found or target.scale.slope != 1:
                yield target, found or Conversion(), field


def _numbers(mapper: _Mapper, column: Column) -> Floats:
    values = numbers_of(column)
    if len(mapper.sentinels) > len(SENTINELS) or np.count_nonzero(values <= max(SENTINELS)):
        return np.where(np.isin(values, mapper.sentinels), REFUSED, values)
    return values


def _convert(
    plan: Plan, target: _Target, unit: Conversion, values: Floats, time_ms: Ints
) -> Iterator[tuple[str, Floats]]:
    channel, scale = target.channel, target.scale
    slope, offset = scale.slope * unit.slope, scale.offset * unit.slope + unit.offset
    if target.statistic == "_count":
        yield target.name, _refusing(values * slope, (values < 0) | (values == REFUSED))
        return
    dated = None if channel.kind == "meter" else calibrations(plan).get(channel.name)
    if target.statistic == "_sd":
        deviation = values * np.abs(slope * dated.at(time_ms)[0] if dated else slope)
        yield (
            target.name,
            _refusing(deviation, (values < 0) | (deviation > min(channel.highest - channel.lowest, _HUGE))),
        )
        return
    raw = result = values if (slope, offset) == (1, 0) else values * slope + offset
    if dated:
        slopes, offsets = dated.at(time_ms)
        result = raw * slopes + offsets
    if result is values and _is_plainly_possible(channel, values):
        yield target.name, values
        return
    impossible = _outside(channel, result)
    if channel.kind == "direction":  # offsets wrap, so the vane's own reading may be the one that is in range
        impossible &= _outside(channel, values * abs(slope))
        result = result % 360 if dated or offset or slope < 0 or np.count_nonzero(result >= 360) else result
    elif channel.lowest == 0 and result is not values:
        impossible &= _outside(channel, raw) | (result > 0)  # a calibration's offset may take a calm under zero
        result = np.clip(result, 0, channel.highest)
    yield target.name, _refusing(result, impossible)
    if dated and not target.statistic:
        yield target.name + RAW, _refusing(raw, impossible)


def _is_plainly_possible(channel: Channel, values: Floats) -> bool:
    """The usual case, told in two passes."""
    highest = 359.999 if channel.kind == "direction" else min(channel.highest, _HUGE)
    return bool(len(values) and values.min() >= max(channel.lowest, -_HUGE) and values.max() <= highest)


def _outside(channel: Channel, values: Floats) -> Mask:
    return (values < max(channel.lowest - _SLACK, -_HUGE)) | (values > min(channel.highest + _SLACK, _HUGE))


def _refusing(values: Floats, impossible: Mask) -> Floats:
    return np.where(impossible, REFUSED, values) if np.count_nonzero(impossible) else values
