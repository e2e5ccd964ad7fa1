"""Random values that are a function of time, so that history and a live stream need no shared state."""

import zlib

import numpy as np
from numpy.typing import NDArray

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
