"""Which bin a wind speed falls into. Every bin is [low, high)."""

import numpy as np

from stream_calc.arrays import Floats, Ints


def round_for_binning(wind_mps: Floats) -> Floats:
    """Rounded to 1e-6, so that 6.9 + 0.1 is 7.0 when it meets an edge."""
    return np.round(wind_mps, 6)


def edge_bin(wind: Floats, width: float) -> Ints:
    """The index of a bin whose edges are multiples of the width."""
    return np.floor(np.round(round_for_binning(wind) / width, 9)).astype(np.int64)


def centred_bin(wind: Floats, width: float) -> Ints:
    """The index of a bin whose centre is a multiple of the width."""
    return np.floor(np.round(round_for_binning(wind) / width + 0.5, 9)).astype(np.int64)
