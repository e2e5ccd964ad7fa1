"""The free-stream wind and the air at a temperate northern site, without turbulence."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.simulator.noise import Floats, smooth
from ingest.simulator.scenario import Scenario

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
YEAR_S = 365.25 * DAY_S


@dataclass(frozen=True, slots=True)
class Weather:
    wind_mps: Floats
    direction_deg: Floats
    temperature_c: Floats
    pressure_hpa: Floats

    @property
    def density_kgm3(self) -> Floats:
        return self.pressure_hpa * 100 / (287.05 * (self.temperature_c + 273.15))

    @property
    def turbulence_mps(self) -> Floats:
        """The wind's standard deviation within ten minutes."""
        return 0.08 * self.wind_mps + 0.25 * np.minimum(self.wind_mps / 2, 1)


def weather(scenario: Scenario, time_ms: NDArray[np.int64]) -> Weather:
    age_s = (time_ms - scenario.start_ms) / 1000
    winter = np.cos(2 * np.pi * (time_ms / 1000 - 20 * DAY_S) / YEAR_S)
    afternoon = np.cos(2 * np.pi * (time_ms / 1000 - 14 * HOUR_S) / DAY_S)

    def fronts(name: str, shortest_s: float) -> Floats:
        return smooth(scenario.seed, name, age_s, shortest_s, 12 * DAY_S)

    from_east_mps = -4.2 + 5.3 * fronts("east", 1.5 * HOUR_S)
    from_north_mps = -2.0 + 5.3 * fronts("north", 1.5 * HOUR_S)
    return Weather(
        wind_mps=np.hypot(from_east_mps, from_north_mps) * (1 + 0.12 * winter),
        direction_deg=np.degrees(np.arctan2(from_east_mps, from_north_mps)) % 360,
        temperature_c=11 - 9 * winter + 2.5 * afternoon + 2.5 * fronts("temperature", 3 * HOUR_S),
        pressure_hpa=1000 + 8 * fronts("pressure", 12 * HOUR_S),
    )
