"""The channels that every plan knows, with the values that are physically possible."""

from math import inf
from typing import Literal, NamedTuple, TypeAlias

ChannelKind: TypeAlias = Literal["scalar", "direction", "status", "meter"]

STATISTICS = ("_sd", "_min", "_max", "_count")
"""What a segment record may give beside a channel's mean, as suffixes of its name."""

SENTINELS = (-2147484000.0, -2147483648.0, -99999.0, -9999.9, -9999.0, -7999.0, -6999.0, -999.9, -999.0)
"""Loggers' marks for "no value". A source's `missing` adds to them.

The first two are CRBasic's NAN in a Long, as it is printed after being stored as a float, and as it is.
"""

STANDSTILL_MPS = 0.5
"""A cup at rest reads its calibration offset, which is under this speed."""
STILL_CUP_SD_MPS = 0.02
"""A cup whose standard deviation is under this does not follow the wind."""


class Channel(NamedTuple):
    name: str
    label: str
    unit: str
    kind: ChannelKind = "scalar"
    lowest: float = -inf
    highest: float = inf


CHANNELS = {
    channel.name: channel
    for channel in (
        Channel("wind_speed_1_mps", "Wind speed 1", "m/s", "scalar", 0, 90),
        Channel("wind_speed_2_mps", "Wind speed 2", "m/s", "scalar", 0, 90),
        Channel("wind_direction_deg", "Wind direction", "deg", "direction", 0, 540),
        Channel("wind_turbulence_intensity", "Turbulence intensity", "", "scalar", 0, 2),
        Channel("power_kw", "Power", "kW"),
        Channel("power_limit_kw", "Power limit", "kW", "scalar", 0),
        Channel("reactive_power_kvar", "Reactive power", "kvar"),
        Channel("air_temperature_c", "Air temperature", "deg C", "scalar", -90, 90),
        Channel("air_pressure_hpa", "Air pressure", "hPa", "scalar", 500, 1100),
        Channel("air_density_kgm3", "Air density", "kg/m3", "scalar", 0.6, 1.6),
        Channel("relative_humidity_percent", "Relative humidity", "%", "scalar", 0, 110),
        Channel("system_energy_kwh", "System energy meter", "kWh", "meter"),
        Channel("auxiliary_energy_kwh", "Auxiliary energy meter", "kWh", "meter"),
        Channel("online", "On line", "", "status", 0, 1),
        Channel("turbine_available", "Turbine available", "", "status", 0, 1),
        Channel("system_available", "System available", "", "status", 0, 1),
        Channel("logger_battery_v", "Logger battery", "V", "scalar", 0, 100),
        Channel("turbine_wind_speed_mps", "Wind speed at the turbine", "m/s", "scalar", 0, 90),
        Channel("shaft_torque_nm", "Shaft torque", "Nm"),
        Channel("rotor_speed_rpm", "Rotor speed", "rpm"),
        Channel("sound_level_dba", "Sound level", "dBA", "scalar", 0, 200),
    )
}


def label_of(channel: str) -> str:
    """How a message names a channel within a sentence. One of the plan's own keeps its name."""
    return CHANNELS[channel].label.lower() if channel in CHANNELS else channel


def split_statistic(name: str) -> tuple[str, str]:
    """("power_kw", "_sd") for "power_kw_sd"; the suffix of a mean is empty."""
    for suffix in STATISTICS:
        if name.endswith(suffix):
            return name.removesuffix(suffix), suffix
    return name, ""
