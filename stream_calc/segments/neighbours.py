"""For each segment, the values of the nearest other segment that has a reading."""

import numpy as np

from stream_calc.standards.binning import Floats, Ints


def earlier(values: Floats, times_ms: Floats | Ints) -> tuple[Floats, Floats]:
    """The latest value before each place, and its time. NaN where there is none."""
    given = values == values
    place = given.cumsum() - given
    return np.concatenate(([np.nan], values[given]))[place], np.concatenate(([np.nan], times_ms[given]))[place]


def later(values: Floats, times_ms: Floats | Ints) -> tuple[Floats, Floats]:
    """The next value after each place, and its time."""
    value, time_ms = earlier(values[::-1], times_ms[::-1])
    return value[::-1], time_ms[::-1]
