"""Map a source's fields to channels: parse text, convert units, calibrate, and refuse impossible values."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from math import inf, nan
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import SENTINELS, Channel, split_statistic
from stream_calc.columns import EVERY_ROW, Cells, Columns, cells_of, columns_of
from stream_calc.plan import ChannelMap, Plan, Source
from stream_calc.plan.categories import CATEGORIES, category_channel
from stream_calc.plan.derived import per_plan
from stream_calc.plan.sources import StatusCodes
from stream_calc.readings.calibration import Calibrations, calibrations
from stream_calc.rows import Column, Rows, Value
from stream_calc.units import Conversion, conversion

RAW = "_raw"
"""The suffix of a calibrated channel's value before its instrument's correction."""
REFUSED = inf
"""Marks a value that was sent but is unusable: a logger's error code, text, or a physically impossible number."""

_TOLERANCE = 1e-6  # a scaled 0 or 1 may miss its bound by a rounding error
_OVERFLOW = 1e15  # no instrument reads this: it is a logger's overflow mark, and its powers would overflow here
_SWAPPED_BY_NEGATIVE_SLOPE = {"_min": "_max", "_max": "_min"}
_WORDS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0, "": nan}
_AVAILABLE = {"operational": (1, 1), "non_operational": (0, 1), "excluded": (1, 0), "unknown": (nan, nan)}
"""For each time class, the values of `turbine_available` and `system_available` that give it."""

_Values = TypeVar("_Values", float, Floats)


class _Target(NamedTuple):
    """A channel, or one of its statistics, that a column feeds."""

    name: str
    channel: Channel
    statistic: str
    scale: ChannelMap

    def slope_and_offset(self, unit: Conversion) -> tuple[float, float]:
        """The plan's scaling followed by the conversion of the unit."""
        return self.scale.slope * unit.slope, self.scale.offset * unit.slope + unit.offset


class _SourceMapping(NamedTuple):
    source: Source
    targets_by_column: dict[str, list[_Target]]
    sentinels: list[float]


class ScaledField(NamedTuple):
    """A field's values as they were sent, and after scaling and calibration."""

    field: str
    raw: Floats
    values: Floats


def map_rows(plan: Plan, rows: Rows, time_ms: Ints) -> Columns:
    """Map rows to channels, calibrated by the instruments in use at `time_ms`.

    Unusable values are `REFUSED`, and a calibrated channel has a `RAW` column too. A meter's readings are not
    calibrated here: its instrument corrects the steps between them.
    """
    mapping = _source_mappings(plan).get(rows.source)
    if mapping is None:
        return {}
    found: dict[str, Cells] = {}
    fields = cells_of(rows.fields)
    with np.errstate(invalid="ignore", over="ignore"):
        for target, unit, field in _match_fields(mapping, fields):
            at, sent = fields[field]
            for name, values in _convert(plan, target, unit, _sent_numbers(mapping, sent), time_ms[at]):
                found[name] = _filled_from(found.get(name), Cells(at, values), len(rows))
    codes = mapping.source.status_codes
    if codes and codes.column in fields:
        at, sent = fields[codes.column]
        signals = (_category_signals(codes, sent) if plan.farm else {}) | _availability(codes, sent)
        for name, values in signals.items():
            found[name] = _filled_from(found.get(name), Cells(at, values), len(rows))
    return columns_of(len(rows), found)


def _filled_from(first: Cells | None, second: Cells, size: int) -> Cells:
    """Where two fields feed one channel, the second counts in the rows in which the first has no usable value."""
    if first is None:
        return second
    values, others = first.in_full(size), second.in_full(size)
    return Cells(EVERY_ROW, np.where(np.isfinite(values) | np.isnan(others), values, others)).given()


def uncalibrated_channels(plan: Plan, rows: Rows) -> Columns:
    """Each channel and statistic that the rows give, before calibration. NaN is no reading."""
    return _readings(len(rows), map_rows(plan, rows, rows.time_ms), RAW)


def calibrated_channels(plan: Plan, rows: Rows) -> Columns:
    """Each channel and statistic that the rows give, after calibration. NaN is no reading."""
    mapping = _source_mappings(plan).get(rows.source)
    ends_period = mapping and mapping.source.kind == "segments" and mapping.source.stamp == "end"
    return _readings(len(rows), map_rows(plan, rows, rows.time_ms - plan.segment_ms if ends_period else rows.time_ms))


def _readings(size: int, mapped: Columns, suffix: str = "") -> Columns:
    """Each channel's column with that suffix, or else its own."""
    found = cells_of(mapped)
    chosen = {name: found.get(name + suffix, found[name]) for name in found if not _is_raw(name, found)}
    return columns_of(size, {name: Cells(at, _refused_as_nan(values)) for name, (at, values) in chosen.items()})


def unchecked_channels(plan: Plan, rows: Rows) -> dict[str, ScaledField]:
    """Each channel's values with the impossible ones left in, from which a wrong unit or scaling can be guessed."""
    mapping, found = _source_mappings(plan)[rows.source], {}
    for target, unit, field in _match_fields(mapping, rows.fields):
        raw = _refused_as_nan(_sent_numbers(mapping, rows.fields[field]))
        values = (raw * target.scale.slope + target.scale.offset) * unit.slope + unit.offset
        if calibration := calibrations(plan).get(target.name):
            slopes, offsets = calibration.at(rows.time_ms)
            values = values * slopes + offsets
        found[target.name] = ScaledField(field, raw, values)
    return found


class RowMapper:
    """Map single rows of samples to a few measured channels, by the same functions as `map_rows`.

    A live message holds one row, for which numpy's columns cost 55 us, and plain numbers about 2 us.
    """

    def __init__(self, plan: Plan, source: Source, channels: Collection[str]) -> None:
        self._mapping, self._calibrations = _source_mappings(plan)[source.name], calibrations(plan)
        self._channels, self._sentinels = channels, frozenset(self._mapping.sentinels)
        self._fields: set[str] = set()
        self._matches: list[tuple[str, str, Channel, float, float, float, float, Calibrations | None]] = []

    def read(self, fields: Mapping[str, Value], time_ms: int) -> dict[str, float | None]:
        """The calibrated value of each channel that the row has a field for; None if that is empty or unusable."""
        if fields.keys() != self._fields:
            self._match(fields)
        found: dict[str, float | None] = {}
        for field, name, channel, slope, offset, lowest, highest, calibration in self._matches:
            sent = fields[field]
            if type(sent) is not float:
                sent = _number(sent)
            raw = value = sent * slope + offset
            if calibration:
                gain, shift = calibration.at_one(time_ms)
                value = raw * gain + shift
            if sent in self._sentinels:
                value = REFUSED
            elif not lowest <= value <= highest:
                value, impossible = _check_range(channel, sent * abs(slope), raw, value)
                value = REFUSED if impossible else float(value)
            if name not in found or found[name] is None:
                found[name] = value if value < REFUSED else None
        return found

    def _match(self, fields: Iterable[str]) -> None:
        self._fields = set(fields)
        self._matches = [
            (field, name, channel, *target.slope_and_offset(unit), *_usual_range(channel), self._calibrations.get(name))
            for target, unit, field in _match_fields(self._mapping, fields)
            for name, channel in [target[:2]]
            if name in self._channels
        ]


@per_plan
def _source_mappings(plan: Plan) -> dict[str, _SourceMapping]:
    return {source.name: _source_mapping(plan, source) for source in plan.sources}


def _source_mapping(plan: Plan, source: Source) -> _SourceMapping:
    targets = _targets_by_column(tuple(plan.mapping(source).items()), tuple(plan.known_channels.items()))
    missing = numbers_of(np.array(source.missing, dtype=object))
    return _SourceMapping(source, targets, [*SENTINELS, *missing[np.isfinite(missing)].tolist()])


@lru_cache  # a fleet's turbines mostly share their mappings, which take some 70 kB each
def _targets_by_column(
    mapped: tuple[tuple[str, ChannelMap], ...], known: tuple[tuple[str, Channel], ...]
) -> dict[str, list[_Target]]:
    """A statistic with no scaling of its own takes that of its channel's mean."""
    mapping, channels = dict(mapped), dict(known)
    targets: dict[str, list[_Target]] = {}
    for name, own in mapping.items():
        base, statistic = split_statistic(name)
        is_unscaled = (own.unit, own.slope, own.offset) == (None, 1, 0)
        scale = mapping.get(base, own) if is_unscaled and statistic != "_count" else own
        if scale.slope < 0:
            statistic = _SWAPPED_BY_NEGATIVE_SLOPE.get(statistic, statistic)
        targets.setdefault(own.column, []).append(_Target(base + statistic, channels[base], statistic, scale))
    return targets


def _match_fields(mapping: _SourceMapping, fields: Iterable[str]) -> Iterator[tuple[_Target, Conversion, str]]:
    """Find the target and unit of each field. A field is named `column`, or `column [unit]` if it states a unit."""
    for field in sorted(fields):
        name, stated = field, ""
        if field not in mapping.targets_by_column and field.endswith("]"):
            name, _, stated = field[:-1].rpartition(" [")
        for target in mapping.targets_by_column.get(name, ()):
            unit = "" if target.statistic == "_count" else target.scale.unit or stated
            found = conversion(unit, target.channel.unit) if unit else Conversion()
            if found or target.scale.slope != 1:
                yield target, found or Conversion(), field


def _sent_numbers(mapping: _SourceMapping, column: Column) -> Floats:
    values = numbers_of(column)
    if len(mapping.sentinels) > len(SENTINELS) or np.count_nonzero(values <= max(SENTINELS)):
        return np.where(np.isin(values, mapping.sentinels), REFUSED, values)
    return values


def _convert(
    plan: Plan, target: _Target, unit: Conversion, sent: Floats, time_ms: Ints
) -> Iterator[tuple[str, Floats]]:
    """Scale, calibrate and check one field. Yield its column, and the `RAW` column if it was calibrated."""
    channel, (slope, offset) = target.channel, target.slope_and_offset(unit)
    if target.statistic == "_count":
        yield target.name, _refuse(sent * slope, (sent < 0) | (sent == REFUSED))
        return
    calibration = None if channel.kind == "meter" else calibrations(plan).get(channel.name)
    if target.statistic == "_sd":
        deviation = sent * np.abs(slope * calibration.at(time_ms)[0] if calibration else slope)
        widest = min(channel.highest - channel.lowest, _OVERFLOW)
        yield target.name, _refuse(deviation, (sent < 0) | (deviation > widest))
        return
    raw = values = sent if (slope, offset) == (1, 0) else sent * slope + offset
    if calibration:
        slopes, offsets = calibration.at(time_ms)
        values = raw * slopes + offsets
    lowest, highest = _usual_range(channel)
    if values is sent and len(sent) and sent.min() >= lowest and sent.max() <= highest:
        yield target.name, sent
        return
    values, impossible = _check_range(channel, sent * abs(slope), raw, values)
    yield target.name, _refuse(values, impossible)
    if calibration and not target.statistic:
        yield target.name + RAW, _refuse(raw, impossible)


def _usual_range(channel: Channel) -> tuple[float, float]:
    """The values that `_check_range` would pass unchanged."""
    highest = min(channel.highest, 359.999 if channel.kind == "direction" else _OVERFLOW)
    return max(channel.lowest, -_OVERFLOW), highest


def _check_range(channel: Channel, without_offset: _Values, raw: _Values, values: _Values) -> tuple[_Values, Any]:
    """Bring calibrated values into the channel's range where an offset took them out, and mark the impossible."""
    impossible = _is_outside(channel, values)
    if channel.kind == "direction":  # offsets wrap, so the vane's own reading may be the one that is in range
        return values % 360, impossible & _is_outside(channel, without_offset)
    if channel.lowest == 0:  # a calibration's offset may take a calm under zero
        clipped: Any = np.minimum(np.maximum(values, 0), channel.highest)
        return clipped, impossible & (_is_outside(channel, raw) | (values > 0))
    return values, impossible


def _is_outside(channel: Channel, values: _Values) -> Any:
    lowest, highest = max(channel.lowest - _TOLERANCE, -_OVERFLOW), min(channel.highest + _TOLERANCE, _OVERFLOW)
    return (values < lowest) | (values > highest)


def _refuse(values: Floats, impossible: Mask) -> Floats:
    return np.where(impossible, REFUSED, values) if np.count_nonzero(impossible) else values


def _refused_as_nan(values: Floats) -> Floats:
    return np.where(values == REFUSED, np.nan, values)


def _is_raw(name: str, found: Collection[str]) -> bool:
    return name.endswith(RAW) and name.removesuffix(RAW) in found


def numbers_of(column: Column) -> Floats:
    """Parse a column as numbers. Text that is no number becomes `REFUSED`."""
    if column.dtype != object:
        return column
    cells = column.tolist()
    numbers = {cell: _number(cell) for cell in set(cells)}
    return np.array([numbers[cell] for cell in cells], dtype=np.float64)


def _availability(codes: StatusCodes, column: Column) -> dict[str, Floats]:
    """Turn a column of status codes into the two availability signals."""
    listed: dict[float | str | None, str] = {
        _normalised_code(code): CATEGORIES[name].time_class for name, each in codes.categories.items() for code in each
    }
    listed |= {_normalised_code(code): name for name in _AVAILABLE for code in getattr(codes, name)}
    classes = dict.fromkeys(SENTINELS, "unknown") | listed | {None: "unknown"}
    cells = [None if cell != cell else cell for cell in column.tolist()]
    signals = {cell: _AVAILABLE[classes.get(_normalised_code(cell), codes.otherwise)] for cell in set(cells)}
    turbine, system = np.array([signals[cell] for cell in cells], dtype=np.float64).reshape(-1, 2).T
    return {"turbine_available": turbine, "system_available": system}


def _category_signals(codes: StatusCodes, column: Column) -> dict[str, Floats]:
    cells = [None if cell != cell else cell for cell in column.tolist()]
    spelled = {cell: _normalised_code(cell) for cell in set(cells)}
    signals = {}
    for name, listed in codes.categories.items():
        own = set(map(_normalised_code, listed))
        is_on = {cell: nan if code is None else float(code in own) for cell, code in spelled.items()}
        signals[category_channel(name)] = np.array([is_on[cell] for cell in cells], dtype=np.float64)
    return signals


def _number(cell: Value) -> float:
    if cell is None:
        return nan
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return _WORDS.get(str(cell).strip().casefold(), inf)


def _normalised_code(cell: Value) -> float | str | None:
    """One spelling for 7, 7.0, "7,0" and "07", and for "Run" and "RUN"."""
    number = _number(re.sub(r",00?\s*$", "", cell) if isinstance(cell, str) else cell)
    return None if number != number else str(cell).strip().casefold() if number == inf else number
