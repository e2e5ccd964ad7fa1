"""Read a table of bin medians for the guaranteed mean power, like Table I of the NASA report."""

import math
from pathlib import Path

import numpy as np

from ingest.cells.numbers import BOOLEAN_WORDS
from ingest.files.data_sheet import identifier_key
from ingest.files.small_table import SmallTable, read_table
from stream_calc.arrays import Floats
from stream_calc.channels import CHANNELS
from stream_calc.standards.guarantee import BinMedians

_YES_OR_NO = BOOLEAN_WORDS | {"1": 1.0, "0": 0.0}
_DENSITY = CHANNELS["air_density_kgm3"]


def read_medians(path: Path, density_kgm3: float | None) -> BinMedians:
    """`density_kgm3` serves a table that has no column of densities."""
    table = read_table(path)
    torque_nm, speed_rad_s = _column(table, "shaft_torque_nm", "Nm"), _column(table, "shaft_speed_rad_s", None, 0)
    if speed_rad_s is None and (speed_rpm := _column(table, "rotor_speed_rpm", "rpm", 0)) is not None:
        speed_rad_s = speed_rpm * math.pi / 30
    if torque_nm is not None and speed_rad_s is None:
        raise table.error('shaft torque needs a column "shaft_speed_rad_s" or "rotor_speed_rpm" beside it.')
    medians = BinMedians(
        density_kgm3=_densities(table, density_kgm3),
        generator_power_kw=_numbers(table, table.column("generator_power_kw", "power_kw"), "kW"),
        used=np.array(_used(table)),
        wind_speed_mps=_column(table, "wind_speed_mps", "m/s", 0, 90),
        turbine_wind_speed_mps=_column(table, "turbine_wind_speed_mps", "m/s", 0, 90),
        shaft_torque_nm=torque_nm,
        shaft_speed_rad_s=speed_rad_s,
        theoretical_efficiency=_column(table, "theoretical_efficiency", None, -1, 1),
    )
    if medians.wind_speed_mps is None and medians.turbine_wind_speed_mps is None:
        raise table.error('it needs a column "wind_speed_mps", "turbine_wind_speed_mps", or both.')
    return medians


def _column(table: SmallTable, name: str, unit: str | None, *limits: float) -> Floats | None:
    return None if (column := table.find(name)) is None else _numbers(table, column, unit, *limits)


def _numbers(table: SmallTable, column: int, unit: str | None, lowest: float = -1e9, highest: float = 1e9) -> Floats:
    values = table.numbers(column, unit)
    for row, value in enumerate(values):
        if not lowest <= value <= highest:
            raise table.error(f"{value:g} is not between {lowest:g} and {highest:g}. Check its unit.", row, column)
    return np.array(values)


def _densities(table: SmallTable, density_kgm3: float | None) -> Floats:
    own = _column(table, _DENSITY.name, _DENSITY.unit, _DENSITY.lowest, _DENSITY.highest)
    if own is not None and density_kgm3 is None:
        return own
    if own is None and density_kgm3 is not None:
        return np.full(len(table), density_kgm3)
    raise table.error(f'give the air density in one way: as a column "{_DENSITY.name}", or with --density.')


def _used(table: SmallTable) -> list[bool]:
    if (column := table.find("used")) is None:
        return [True] * len(table)
    for row, text in enumerate(table.texts(column)):
        if identifier_key(text) not in _YES_OR_NO:
            raise table.error(f"{text!r} is neither 1 nor 0.", row, column)
    return [bool(_YES_OR_NO[identifier_key(text)]) for text in table.texts(column)]
