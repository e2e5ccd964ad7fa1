"""Simulated wind and air. Each random value is a function of time, so history and a live stream agree."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.simulator.scenario import Scenario

Floats = NDArray[np.float64]

_WAVES = 40


def _key(seed: int, name: str) -> int:
    return seed << 32 | zlib.crc32(name.encode())


def uniform(seed: int, name: str, index: NDArray[np.int64]) -> Floats:
    """An independent value in (0, 1) for each index, from the SplitMix64 mixing function."""
    state = index.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(_key(seed, name))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    bits = (state ^ (state >> np.uint64(31))) >> np.uint64(12)
    share: Floats = (bits + 0.5) / 2.0**52
    return share


def white(seed: int, name: str, index: NDArray[np.int64]) -> Floats:
    """An independent standard normal value for each index (Box-Muller)."""
    radius = np.sqrt(-2 * np.log(uniform(seed, f"{name} radius", index)))
    normal: Floats = radius * np.cos(2 * np.pi * uniform(seed, f"{name} angle", index))
    return normal


def smooth(seed: int, name: str, time_s: Floats, shortest_s: float, longest_s: float) -> Floats:
    """A near-normal process of unit variance: waves of random period and phase, with Kolmogorov's spectrum."""
    random = np.random.default_rng(_key(seed, name))
    periods_s = shortest_s * (longest_s / shortest_s) ** ((np.arange(_WAVES) + random.random(_WAVES)) / _WAVES)
    amplitudes = periods_s ** (1 / 3)
    amplitudes /= np.sqrt(np.sum(amplitudes**2) / 2)
    total = np.zeros(len(time_s))
    for period_s, amplitude, phase in zip(periods_s, amplitudes, random.random(_WAVES), strict=True):
        turns = time_s / period_s + phase
        total += amplitude * np.sin((2 * np.pi * (turns - np.floor(turns))).astype(np.float32))
    return total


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
