"""Which column feeds which channel, guessed from names, units and values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ingest.drafting.outline import Keys, Line, guess
from ingest.drafting.survey import Survey
from ingest.drafting.vocabulary import SIGNAL_UNIT, WIND, Meaning, meaning_of
from ingest.files.makers import Sensor
from ingest.files.names import plain, split_unit
from ingest.hints.values import likely_unit, marks_in
from stream_calc.channels import CHANNELS, SENTINELS, STATISTICS, split_statistic
from stream_calc.readings.texts import numbers_of
from stream_calc.standards.binning import Floats
from stream_calc.units import conversion

_SAME_HEIGHT_M = 3
_STATISTICS_OF = {"m/s": ("_sd", "_min", "_max"), "kW": ("_sd", "_min", "_max"), "deg": ("_sd",)}


class _Column(NamedTuple):
    name: str
    unit: str
    values: Floats
    meaning: Meaning


def guess_channels(survey: Survey, period_s: int | None) -> Keys:
    """In the order of the channels. A column that has a channel's own name is no guess.

    `period_s` is the length of a record, or None for samples.
    """
    has_statistics = period_s is not None
    columns = list(_columns(survey))
    lines = dict(_named_after_channels(columns, has_statistics))
    taken = {line.value if isinstance(line.value, str) else line.value["column"] for line in lines.values()}
    for channel, column, rivals in _choices([each for each in columns if each.name not in taken], set(lines)):
        lines[channel] = _line(channel, column, rivals)
        for suffix in _STATISTICS_OF.get(CHANNELS[channel].unit, ()) if has_statistics else ():
            alike = (each for each in columns if each.meaning.stem == column.meaning.stem)
            if sibling := next((each for each in alike if each.meaning.statistic == suffix), None):
                value = lines[channel].value
                lines[channel + suffix] = Line(
                    sibling.name if isinstance(value, str) else value | {"column": sibling.name}
                )
        counts = (each for each in columns if each.meaning[1:3] == ("_count", column.meaning.stem))
        if count := next((each for each in counts if each.values.max(initial=0) == period_s), None):
            lines[f"{channel}_count"] = Line(count.name)  # of samples a second apart, as the source has by default
    return {name: lines[name] for each in CHANNELS for suffix in ("", *STATISTICS) if (name := each + suffix) in lines}


def _columns(survey: Survey) -> Iterator[_Column]:
    header = survey.data.header
    for name, cells in survey.rows.fields.items():
        raw = numbers_of(cells)
        unit = header.unit(header.names.index(name))
        values = raw[np.isfinite(raw) & ~np.isin(raw, [*SENTINELS, *marks_in(raw)])]
        yield _Column(name, unit, values, meaning_of(name, unit, header.facts.sensors.get(name, Sensor())))


def _named_after_channels(columns: list[_Column], has_statistics: bool) -> Iterator[tuple[str, Line]]:
    suffixes = ("", *STATISTICS) if has_statistics else ("",)
    own = {name + suffix for name in CHANNELS for suffix in suffixes}
    stems = {plain(split_unit(name)[0]): name for name in CHANNELS}
    for column in columns:
        by_stem = stems.get(plain(split_unit(column.name)[0])) if "_" in column.name and column.unit else None
        spelled = column.name.lower().replace(" ", "_")
        if name := spelled if spelled in own else by_stem:
            yield name, Line(column.name) if name == column.name or split_statistic(name)[1] else _line(name, column, 0)


def _choices(columns: list[_Column], settled: set[str]) -> Iterator[tuple[str, _Column, int]]:
    """Each channel with its column, and the number of other columns that could feed it."""
    hub_m = None
    for channel in (each for each in CHANNELS if each not in {split_statistic(name)[0] for name in settled}):
        able = [each for each in columns if channel in each.meaning.channels and _fits(channel, each)]
        if not able:
            continue
        best = max(able, key=lambda each: _rank(each, hub_m))
        chosen = {channel: best}
        if channel == WIND:
            hub_m = best.meaning.height_m
            twins = [each for each in able if each is not best and _are_twins(best, each)]
            if twins and "wind_speed_2_mps" not in settled:
                chosen["wind_speed_2_mps"] = max(twins, key=lambda each: _rank(each, hub_m))
        yield from ((name, column, len(able) - len(chosen)) for name, column in chosen.items())
        columns = [each for each in columns if all(each is not column for column in chosen.values())]


def _rank(column: _Column, hub_m: float | None) -> tuple[bool, int, float]:
    """A live sensor, then by its name, then the highest wind and whatever is nearest to it. Else the first."""
    height_m = column.meaning.height_m or 0
    return bool(np.ptp(column.values)), column.meaning.merit, round(-abs(height_m - (hub_m or 1000)) / _SAME_HEIGHT_M)


def _are_twins(one: _Column, other: _Column) -> bool:
    heights_m = one.meaning.height_m, other.meaning.height_m
    if one.meaning.merit != other.meaning.merit:
        return False
    if heights_m[0] and heights_m[1]:
        return abs(heights_m[0] - heights_m[1]) <= _SAME_HEIGHT_M
    stems = one.meaning.stem, other.meaning.stem
    differing = [(a, b) for a, b in zip(*stems, strict=False) if a != b]
    return len(stems[0]) == len(stems[1]) and len(differing) == 1 and _is_label(*differing[0]) and not any(heights_m)


def _is_label(one: str, other: str) -> bool:
    return (one + other).isdigit() or len(one + other) == 2


def _fits(channel: str, column: _Column) -> bool:
    values = column.values
    is_mean = not column.meaning.statistic or (channel, column.meaning.statistic) == ("logger_battery_v", "_min")
    if not (len(values) and is_mean):
        return False
    if CHANNELS[channel].kind == "meter":
        return bool(
            len(values) > 2 and (np.diff(values) >= 0).mean() > 0.7 and values[-1] - values[0] > 0.9 * np.ptp(values)
        )
    if {"power_kw", "air_pressure_hpa"} <= set(column.meaning.channels):  # a bare "P"
        low, high = np.quantile(values, [0.05, 0.95])
        return bool(low > 0.85 * high > 0) == (channel == "air_pressure_hpa")
    if (
        column.unit == SIGNAL_UNIT
        or conversion(column.unit, CHANNELS[channel].unit)
        or likely_unit(CHANNELS[channel], values)
    ):
        return True
    return bool(CHANNELS[channel].lowest <= np.median(values) <= CHANNELS[channel].highest)


def _line(channel: str, column: _Column, rivals: int) -> Line:
    why = f"one of {rivals + 1} such columns" if rivals else "by its name"
    own = CHANNELS[channel].unit
    if column.unit and conversion(column.unit, own):
        return guess(column.name, f"{why}; the header gives it in {column.unit}")
    if column.unit == SIGNAL_UNIT:
        return guess(column.name, f"{why}; a signal in Hz, which needs a slope and offset in [[instruments]]")
    if unit := likely_unit(CHANNELS[channel], column.values):
        return guess({"column": column.name, "unit": unit}, f"{why}; the unit by its values")
    if column.unit and own:
        return guess({"column": column.name, "unit": own}, f'{why}; the header\'s unit "{column.unit}" is unknown')
    return guess(column.name, f"{why}; taken to be in {own}" if own else why)
