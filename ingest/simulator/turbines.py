"""The simulated turbines: large and small, pitch and stall regulated."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stream_calc.arrays import Floats

STANDARD_DENSITY_KGM3 = 1.225
_POWER_COEFFICIENT = 0.45


@dataclass(frozen=True, slots=True)
class Turbine:
    rated_power_kw: float
    rotor_diameter_m: float
    hub_height_m: float
    regulation: Literal["pitch", "stall"] = "pitch"
    cut_in_mps: float = 3.0
    cut_out_mps: float = 25.0

    @property
    def speeds_mps(self) -> Floats:
        return np.arange(self.cut_in_mps, self.cut_out_mps + 0.25, 0.5, dtype=np.float64)

    @property
    def curve_kw(self) -> Floats:
        """The reference curve at 1.225 kg/m3, rounded off at rated power. A stalled rotor gives less in a gale."""
        speeds_mps, rated_kw = self.speeds_mps, self.rated_power_kw
        area_m2 = np.pi * (self.rotor_diameter_m / 2) ** 2
        free_kw = (
            _POWER_COEFFICIENT * 0.5 * STANDARD_DENSITY_KGM3 * area_m2 * (speeds_mps**3 - self.cut_in_mps**3) / 1000
        )
        if self.regulation == "pitch":
            power_kw = free_kw / (1 + (free_kw / rated_kw) ** 6) ** (1 / 6)
        else:
            power_kw = free_kw / np.hypot(1, free_kw / rated_kw) * np.interp(speeds_mps, [16, 25], [1.03, 0.88])
        return np.asarray(np.round(power_kw, 3 - int(np.log10(rated_kw))))

    def power_kw(self, wind_mps: Floats, density_kgm3: Floats) -> Floats:
        """The reference power up to cut-out, and the last row's beyond it."""
        density_ratio = density_kgm3 / STANDARD_DENSITY_KGM3
        if self.regulation == "pitch":
            return np.interp(wind_mps * np.cbrt(density_ratio), self.speeds_mps, self.curve_kw)
        return np.interp(wind_mps, self.speeds_mps, self.curve_kw) * density_ratio

    def plan_table(self) -> dict[str, Any]:
        """The keys of a plan's [turbine] that describe it."""
        keys = ("rated_power_kw", "regulation", "cut_in_mps", "cut_out_mps", "rotor_diameter_m", "hub_height_m")
        return {key: getattr(self, key) for key in keys}


LARGE_PITCH = Turbine(2000, rotor_diameter_m=90, hub_height_m=80)
LARGE_STALL = Turbine(1300, rotor_diameter_m=62, hub_height_m=60, regulation="stall", cut_in_mps=4.0)
SMALL_PITCH = Turbine(6, rotor_diameter_m=5.5, hub_height_m=15, cut_in_mps=2.5)
SMALL_STALL = Turbine(50, rotor_diameter_m=15, hub_height_m=25, regulation="stall", cut_in_mps=4.5, cut_out_mps=22.0)
