"""Types of numpy columns, and helpers for neighbouring values and unbroken stretches."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def previous_values(values: Floats, times_ms: Floats | Ints) -> tuple[Floats, Floats]:
    """For each index, the latest earlier value that is not NaN, and its time. NaN where there is none."""
    given = values == values
    index = given.cumsum() - given
    return np.concatenate(([np.nan], values[given]))[index], np.concatenate(([np.nan], times_ms[given]))[index]


def next_values(values: Floats, times_ms: Floats | Ints) -> tuple[Floats, Floats]:
    """For each index, the next value that is not NaN, and its time. NaN where there is none."""
    value, time_ms = previous_values(values[::-1], times_ms[::-1])
    return value[::-1], time_ms[::-1]


def starts_of_stretches(breaks: Mask) -> Ints:
    """The index of each stretch's first row. `breaks` says of each row but the first whether it starts one."""
    return np.concatenate([[True], breaks]).nonzero()[0]


def first_of_stretch(keys: Ints, breaks: Mask) -> Ints:
    """For each row, the key of the row that starts its stretch."""
    if not len(keys):
        return keys
    first: Ints = keys[starts_of_stretches(breaks)][np.concatenate([[0], breaks]).cumsum()]
    return first
