"""Guess which column feeds which channel, by checking what the names say against the values."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ingest.cells.names import name_key, split_unit
from ingest.files.header import Header
from ingest.files.makers import Sensor
from ingest.setup.drafting.column_names import SIGNAL_UNIT, WIND, ParsedName, parse_name
from ingest.setup.drafting.outline import DraftKey, Keys, guess
from ingest.setup.hints import likely_unit, missing_codes_in, unit_instead_of
from stream_calc.arrays import Floats
from stream_calc.channels import CHANNELS, SENTINELS, STATISTICS, split_statistic
from stream_calc.readings.mapping import numbers_of
from stream_calc.rows import Column, Rows
from stream_calc.units import Conversion, conversion

_SCALED_UNIT = re.compile(r"(.+?) ?\* ?(10+)")
_TWINS_APART_SHARE, _TWINS_APART_MPS = 0.04, 0.15

_SD_SHARE = 0.25
"""A standard deviation is under this share of its mean."""
_MIN_GUST_SHARE = 0.12

SAME_HEIGHT_M = 3
_STATISTICS_OF = {"m/s": ("_sd", "_min", "_max"), "kW": ("_sd", "_min", "_max"), "deg": ("_sd",)}


class _Candidate(NamedTuple):
    name: str
    unit: str
    values: Floats
    parsed: ParsedName
    by_row: Floats
    """`values` has only the readings; this has NaN for the other rows."""
    slope: float = 1
    extremes: tuple[str, ...] = ()
    """The columns that are its minimum and maximum by their values alone."""


def guess_channels(header: Header, rows: Rows, period_s: int | None) -> Keys:
    """The draft's [sources.channels]. A column that has a channel's own name is not marked as a guess.

    `period_s` is the length of a record, or None for samples.
    """
    has_statistics = period_s is not None
    columns = _with_unnamed_statistics(list(_candidates(header, rows)))
    lines = dict(_named_after_channels(columns, has_statistics, header))
    taken = {line.value if isinstance(line.value, str) else line.value["column"] for line in lines.values()}
    free = [each for each in columns if each.name not in taken]
    is_mast = not any(re.match("horizontal wind speed", each.name, re.I) for each in columns)
    for channel, column, alternatives in _choices(free, set(lines), is_mast):
        lines[channel] = _draft_key(channel, column, alternatives, header)
        for suffix in _STATISTICS_OF.get(CHANNELS[channel].unit, ()) if has_statistics else ():
            alike = (each for each in columns if each.parsed.stem == column.parsed.stem)
            if sibling := next((each for each in alike if _is_statistic(each, suffix, column)), None):
                value = lines[channel].value
                lines[channel + suffix] = DraftKey(
                    sibling.name if isinstance(value, str) else value | {"column": sibling.name}
                )
        counts = (
            each for each in columns if (each.parsed.statistic, each.parsed.stem) == ("_count", column.parsed.stem)
        )
        if count := next((each for each in counts if each.values.max(initial=0) == period_s), None):
            lines[f"{channel}_count"] = DraftKey(count.name)  # a count of 1 Hz samples, the source's default
    return {name: lines[name] for each in CHANNELS for suffix in ("", *STATISTICS) if (name := each + suffix) in lines}


def _candidates(header: Header, rows: Rows) -> Iterator[_Candidate]:
    for name, cells in rows.fields.items():
        unit = header.unit(header.names.index(name))
        scaled = _SCALED_UNIT.fullmatch(unit)  # as in "deg C * 10"
        unit, slope = (scaled[1], 1 / int(scaled[2])) if scaled else (unit, 1)
        by_row = readings_of(cells) * slope
        parsed = parse_name(name, unit, header.metadata.sensors.get(name, Sensor()))
        yield _Candidate(name, unit, by_row[np.isfinite(by_row)], parsed, by_row, slope)


def _with_unnamed_statistics(columns: list[_Candidate]) -> list[_Candidate]:
    """Mark the minimum, mean and maximum among neighbours such as WS1, WS2 and WS3, whose names do not tell."""
    groups: defaultdict[object, list[_Candidate]] = defaultdict(list)
    for each in columns:
        if each.parsed.channels[:1] in ((WIND,), ("power_kw",)) and not each.parsed.statistic and len(each.values):
            groups[each.unit, each.parsed._replace(stem=())].append(each)
    marked: dict[str, _Candidate] = {}
    for group in groups.values():
        highest = max(map(_level, group))
        alike = [each for each in group if _level(each) > _SD_SHARE * highest]
        for three in zip(alike, alike[1:], alike[2:], strict=False):
            low, mean, high = sorted(three, key=lambda each: each.values.mean())
            if marked.keys().isdisjoint(each.name for each in three) and _are_extremes(low, high, mean):
                marked[mean.name] = mean._replace(extremes=(low.name, high.name))
                for each, suffix in ((low, "_min"), (high, "_max")):
                    marked[each.name] = each._replace(parsed=mean.parsed._replace(statistic=suffix))
    return [marked.get(each.name, each) for each in columns]


def _are_extremes(low: _Candidate, high: _Candidate, mean: _Candidate) -> bool:
    """Gusts and lulls lie on each side of the mean in every row, and further from it than other heights' means."""
    margin = np.minimum(mean.by_row - low.by_row, high.by_row - mean.by_row)
    known = np.isfinite(margin) & (mean.by_row > 0)
    shares = margin[known] / mean.by_row[known]
    return bool(len(shares) and (shares < 0).mean() <= 0.01 and np.quantile(shares, 0.75) > _MIN_GUST_SHARE)


def readings_of(cells: Column) -> Floats:
    """A column's numbers, with NaN for text and for a logger's marks for "no value"."""
    raw = numbers_of(cells)
    return np.where((np.abs(raw) < 1e15) & ~np.isin(raw, [*SENTINELS, *missing_codes_in(raw)]), raw, np.nan)


def read_alike(one: Floats, other: Floats) -> bool:
    """Whether two columns of wind speed could be two cups side by side. Equal in every row, they are one cup."""
    both = np.isfinite(one) & np.isfinite(other)
    windy = both & (np.fmax(one, other) > 3)
    one, other = (each[windy if windy.any() else both] for each in (one, other))
    if not len(one) or ((one == other).all() and np.ptp(one) > 0):
        return False
    return bool(np.median(np.abs(one - other) - np.maximum(_TWINS_APART_SHARE * one, _TWINS_APART_MPS)) <= 0)


def _named_after_channels(
    columns: list[_Candidate], has_statistics: bool, header: Header
) -> Iterator[tuple[str, DraftKey]]:
    suffixes = ("", *STATISTICS) if has_statistics else ("",)
    own = {name + suffix for name in CHANNELS for suffix in suffixes}
    stems = {name_key(split_unit(name)[0]): name for name in CHANNELS}
    for column in columns:
        by_stem = stems.get(name_key(split_unit(column.name)[0])) if "_" in column.name and column.unit else None
        spelled = column.name.lower().replace(" ", "_")
        if name := spelled if spelled in own else by_stem:
            is_certain = name == column.name or split_statistic(name)[1]
            yield name, DraftKey(column.name) if is_certain else _draft_key(name, column, 0, header)


def _choices(columns: list[_Candidate], assigned: set[str], is_mast: bool) -> Iterator[tuple[str, _Candidate, int]]:
    """Each channel with its column, and the number of other columns that could feed it.

    Beside a profile of the wind, a column with no height is the small station on the lidar or sodar.
    """
    hub_m = None
    winds = [each for each in columns if WIND in each.parsed.channels and _fits(WIND, each)]
    for channel in (each for each in CHANNELS if each not in {split_statistic(name)[0] for name in assigned}):
        fitting = [each for each in columns if channel in each.parsed.channels and _fits(channel, each)]
        if not fitting:
            continue
        if (
            channel in (WIND, "wind_direction_deg")
            and len({each.parsed.height_m for each in fitting} - {None}) > is_mast
        ):
            fitting = [each for each in fitting if each.parsed.height_m or "mast" in each.parsed.stem]
        likely = [each for each in fitting if _is_likely(channel, each, fitting, winds)] or fitting
        best = max(likely, key=lambda each: _rank(each, hub_m))
        chosen = {channel: best}
        if channel == WIND:
            hub_m = best.parsed.height_m
            twins = [each for each in fitting if each is not best and _are_twins(best, each)]
            if twins and "wind_speed_2_mps" not in assigned:
                chosen["wind_speed_2_mps"] = max(twins, key=lambda each: _rank(each, hub_m))
        yield from ((name, column, len(fitting) - len(chosen)) for name, column in chosen.items())
        columns = [each for each in columns if all(each is not column for column in chosen.values())]


def _is_likely(channel: str, column: _Candidate, rivals: list[_Candidate], winds: list[_Candidate]) -> bool:
    """Whether the values bear out the name, where several columns have such a name."""
    if channel == "power_kw":
        return any(abs(_correlation(column.by_row, each.by_row)) > 0.5 for each in winds[:5])
    if channel in (WIND, "wind_direction_deg"):
        return bool(_level(column) > _SD_SHARE * max(_level(each) for each in rivals if each.unit == column.unit))
    return bool(column.unit) or likely_unit(CHANNELS[channel], column.values) is None


def _level(column: _Candidate) -> float:
    return float(np.quantile(column.values, 0.9))


def _correlation(one: Floats, other: Floats) -> float:
    both = np.isfinite(one) & np.isfinite(other)
    varies = both.sum() > 2 and np.ptp(one[both]) > 0 and np.ptp(other[both]) > 0
    return float(np.corrcoef(one[both], other[both])[0, 1]) if varies else 0


def _is_statistic(column: _Candidate, suffix: str, mean: _Candidate) -> bool:
    """By its name, unless most rows contradict that."""
    if column.parsed.statistic != suffix or column.unit not in ("", mean.unit):
        return column.parsed.statistic == suffix
    above = column.by_row - mean.by_row
    if suffix == "_sd" and WIND not in mean.parsed.channels:
        return True
    contradicts = above < 0 if suffix == "_max" else above > 0
    return bool(contradicts.sum() <= np.isfinite(above).sum() / 2)


def _rank(column: _Candidate, hub_m: float | None) -> tuple[float, ...]:
    """Prefer a sensor that works, then the better name, then the height nearest the hub (or else the highest)."""
    parsed, has_most_rows = column.parsed, len(column.values) >= len(column.by_row) / 2
    nearness = round(-abs((parsed.height_m or 0) - (hub_m or 1000)) / SAME_HEIGHT_M)
    return bool(np.ptp(column.values)), parsed.score, parsed.naming, has_most_rows, nearness


def _are_twins(one: _Candidate, other: _Candidate) -> bool:
    heights_m = one.parsed.height_m, other.parsed.height_m
    speeds = (each.by_row * (conversion(each.unit, "m/s") or Conversion()).slope for each in (one, other))
    if one.parsed.score != other.parsed.score or not read_alike(*speeds):
        return False
    if heights_m[0] and heights_m[1]:
        return abs(heights_m[0] - heights_m[1]) <= SAME_HEIGHT_M
    stems = one.parsed.stem, other.parsed.stem
    differing = [(a, b) for a, b in zip(*stems, strict=False) if a != b]
    return (
        len(stems[0]) == len(stems[1])
        and len(differing) == 1
        and _are_sensor_labels(*differing[0])
        and not any(heights_m)
    )


def _are_sensor_labels(one: str, other: str) -> bool:
    return (one + other).isdigit() or len(one + other) == 2


def _fits(channel: str, column: _Candidate) -> bool:
    values = column.values
    is_mean = not column.parsed.statistic or (channel, column.parsed.statistic) == ("logger_battery_v", "_min")
    if not (len(values) and is_mean):
        return False
    if CHANNELS[channel].kind == "meter":
        return bool(
            len(values) > 2 and (np.diff(values) >= 0).mean() > 0.7 and values[-1] - values[0] > 0.9 * np.ptp(values)
        )
    if {"power_kw", "air_pressure_hpa"} <= set(column.parsed.channels):  # a bare "P"
        low, high = np.quantile(values, [0.05, 0.95])
        return bool(low > 0.85 * high > 0) == (channel == "air_pressure_hpa")
    known = CHANNELS[channel]
    if known.unit == "m/s" and (
        np.quantile(values, 0.1) < 0 or (column.unit != SIGNAL_UNIT and np.median(values) > 120)
    ):
        return False  # a component of the wind, or a direction
    if column.unit == SIGNAL_UNIT or unit_instead_of(column.unit, known, values):
        return True
    scale = conversion(column.unit, known.unit) or Conversion()
    return bool(known.lowest <= np.median(values) * scale.slope + scale.offset <= known.highest)


def _draft_key(channel: str, column: _Candidate, alternatives: int, header: Header) -> DraftKey:
    why = f"one of {alternatives + 1} such columns" if alternatives else "by its name"
    if column.extremes:
        why += '; the mean, if "{}" and "{}" are its minimum and maximum, as they seem'.format(*column.extremes)
    why += "; take the one at hub height" * bool(channel == WIND and alternatives and column.parsed.height_m)
    own, metadata = CHANNELS[channel].unit, header.metadata
    if column.slope != 1 and conversion(column.unit, own):
        return guess(
            {"column": column.name, "unit": column.unit, "slope": column.slope}, f"{why}; as the header scales it"
        )
    if column.unit and conversion(column.unit, own):
        if own != "%" and (unit := unit_instead_of(column.unit, CHANNELS[channel], column.values)):  # or a dead sensor
            looks = f"the header says {column.unit}, but values such as {np.median(column.values):g} look like {unit}"
            return guess({"column": column.name, "unit": unit}, f"{why}; {looks}")
        return guess(column.name, f"{why}; the header gives it in {column.unit}")
    english = [{"m/s": "mph", "deg C": "deg F"}[own]] if metadata.is_imperial and own in ("m/s", "deg C") else []
    if not column.unit and (units := metadata.units_like(own) or english):
        return guess(
            {"column": column.name, "unit": units[0]}, f"{why}; the header's units suggest {' or '.join(units)}"
        )
    if column.unit == SIGNAL_UNIT:
        return guess(column.name, f"{why}; a signal in Hz, which needs a slope and offset in [[instruments]]")
    if unit := likely_unit(CHANNELS[channel], column.values):
        return guess({"column": column.name, "unit": unit}, f"{why}; the unit by its values")
    if column.unit and own:
        return guess({"column": column.name, "unit": own}, f'{why}; the header\'s unit "{column.unit}" is unknown')
    return guess(column.name, f"{why}; taken to be in {own}" if own else why)
