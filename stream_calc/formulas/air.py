"""Air density and pressure."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Quantity = TypeVar("Quantity", float, NDArray[np.float64])

STANDARD_DENSITY_KGM3 = 1.225
ZERO_CELSIUS_K = 273.15
DRY_AIR_J_KGK = 287.05
VAPOUR_J_KGK = 461.5
LAPSE_K_M = 0.0065  # ISO 2533, below 11 km
PRESSURE_EXPONENT = 9.80665 / (DRY_AIR_J_KGK * LAPSE_K_M)

WEATHER_PRESSURE_SHARE = 0.09
"""No weather over land takes the pressure so far from its mean for long."""


def air_density_kgm3(*, pressure_hpa: Quantity, temperature_c: Quantity) -> Quantity:
    """Test air density, PTC 42 eq. 13. Its long form misprints 288.2 as 282.2; this is the short form."""
    return 0.3485 * pressure_hpa / (temperature_c + 273)  # 273 as printed


def humid_air_density_kgm3(
    *, pressure_hpa: NDArray[np.float64], temperature_c: NDArray[np.float64], humidity_percent: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The density of moist air, by the formula of IEC 61400-12-1."""
    kelvin = temperature_c + ZERO_CELSIUS_K
    vapour_pa = humidity_percent / 100 * 0.0000205 * np.exp(0.0631846 * kelvin)
    return (100 * pressure_hpa / DRY_AIR_J_KGK - vapour_pa * (1 / DRY_AIR_J_KGK - 1 / VAPOUR_J_KGK)) / kelvin


def pressure_at_height_hpa(*, pressure_hpa: Quantity, temperature_c: Quantity, rise_m: float) -> Quantity:
    """The pressure `rise_m` above a barometer, in air that cools as the ISO 2533 atmosphere does."""
    factor: Quantity = (1 - LAPSE_K_M * rise_m / (temperature_c + ZERO_CELSIUS_K)) ** PRESSURE_EXPONENT
    return pressure_hpa * factor


def pressure_at_elevation_hpa(elevation_m: float) -> float:
    """The pressure of the ISO 2533 standard atmosphere at a height above sea level."""
    return pressure_at_height_hpa(pressure_hpa=1013.25, temperature_c=15.0, rise_m=elevation_m)
