"""Read the tables by wind speed that a plan names: its wind-speed adjustments and wind histogram."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ingest.cells.names import name_key, split_unit
from ingest.cells.numbers import is_number
from ingest.errors import in_plain_words
from ingest.files.small_table import SmallTable, read_table
from stream_calc.errors import InputError
from stream_calc.plan import WindAdjustment, WindHistogram
from stream_calc.units import Conversion, conversion

Model = TypeVar("Model", bound=BaseModel)

_SPEED = re.compile(r"wind|speed|vitesse|velocidad|^(ws|v|u)(\b|_)|m/s", re.IGNORECASE)
_NOT_SPEED = re.compile(r"rotor|shaft|tip|rpm|power|ratio|output|hours|freq|uncert|dev|\bstd|\bsd\b|_sd|class", re.I)
_USED_SPEED = re.compile(r"hub|naben|mean|average|normali", re.IGNORECASE)
_BEARING = r"(\d+(?:[.,]\d+)?)\s*(?:°|deg)?"
_SECTOR = re.compile(rf"(?:sector\s*)?{_BEARING}\s*(?:-|_| |\.\.|to|\N{{EM DASH}})\s*{_BEARING}", re.IGNORECASE)


def read_wind_adjustment(path: Path) -> WindAdjustment:
    table = read_table(path)
    speed = speed_column(table)
    order = rising_order(table, speed)
    sectors = {}
    for index, name in enumerate(table.names):
        if found := _SECTOR.fullmatch(split_unit(name)[0]):
            sectors[index] = [float(bearing.replace(",", ".")) for bearing in found.groups()]
        elif index != speed and any(map(is_number, table.texts(index))):
            raise table.error("name each column after its sector in degrees, like 100.5-160.5.", column=index)
    columns = sorted(sectors, key=lambda index: sectors[index])
    adjustments = [_in_mps(table, index, table.unit(speed)) for index in columns]
    return validated(
        WindAdjustment,
        table.name,
        from_speeds_mps=reordered(table.numbers(speed, "m/s"), order),
        sectors_deg=[sectors[index] for index in columns],
        adjustment_mps=reordered(list(zip(*adjustments, strict=True)), order) if columns else [],
    )


def read_wind_histogram(path: Path) -> WindHistogram:
    table = read_table(path)
    speed = speed_column(table)
    order = rising_order(table, speed)
    hours = table.numbers(table.column("hours", "hours_per_year", "hours (h)", "h"))
    speeds_mps = table.numbers(speed, "m/s")
    return validated(WindHistogram, table.name, speeds_mps=reordered(speeds_mps, order), hours=reordered(hours, order))


def speed_column(table: SmallTable) -> int:
    """The column that is named as a wind speed or has its unit; or else the first, if that is no power or count."""
    named = [
        index
        for index, name in enumerate(table.names)
        if conversion(table.unit(index), "m/s") or (_SPEED.search(name) and not conversion(table.unit(index), "kW"))
        if not _NOT_SPEED.search(name) and not _SECTOR.fullmatch(split_unit(name)[0])
    ]
    named = [index for index in named if _SPEED.search(table.names[index])] or named
    named = [index for index in named if _USED_SPEED.search(table.names[index])] or named
    if len({name_key(split_unit(table.names[index])[0]) for index in named}) > 1:
        one, other = (table.names[index] for index in named[:2])
        raise table.error(f'"{one}" and "{other}" could each be the wind speed. Keep one column of speeds.')
    named.sort(key=lambda index: conversion(table.unit(index), "m/s") != Conversion())  # the others are rounded
    is_a_count = table.texts(0) == [str(row + 1) for row in range(len(table))]
    unexplained = [
        name for at, name in enumerate(table.names) if at and not table.unit(at) and not re.search(r"\d", name)
    ]
    if not named and (conversion(table.unit(0), "kW") or (is_a_count and unexplained and len(table.names) > 2)):
        raise table.error('no column is named as the wind speed. Name it, like "wind speed (m/s)".')
    return named[0] if named else 0


def rising_order(table: SmallTable, speed: int) -> list[int]:
    """The row indices by rising speed. The table may rise or fall; a row out of order is probably mistyped."""
    speeds = table.numbers(speed)
    order = list(range(len(speeds)))[:: 1 if speeds[0] <= speeds[-1] else -1]
    for before, after in pairwise(order):
        if speeds[after] <= speeds[before]:
            cause = f"wind speeds must rise, but {speeds[after]:g} follows {speeds[before]:g}. Correct or sort them."
            raise table.error(cause, after, speed)
    return order


def reordered(values: Sequence[Any], order: Sequence[int]) -> list[Any]:
    return [values[index] for index in order]


def validated(model: type[Model], name: str, **fields: Any) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        details = error.errors()[0]
        cause = in_plain_words(details)
        about = f"{details['loc'][0]}: " if details["loc"] else ""
        raise InputError(f"{name}: {about}{cause}. Correct the table.") from None


def _in_mps(table: SmallTable, column: int, speed_unit: str) -> list[float]:
    """A sector's name may end in "deg", which is not the unit of its values."""
    if table.unit(column).lower() in ("deg", "°"):
        table.units[column] = speed_unit or "m/s"
    return table.numbers(column, "m/s", stated=speed_unit)
