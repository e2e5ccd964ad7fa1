"""Sums by key, which merge: the tally of two periods is the sum of their tallies, to the last bit.

Float addition depends on its order. So each value is split into a coarse and a fine part, each on a grid on which
addition is exact. A complex number carries the two, and they are joined only when a sum is read.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_calc.standards.binning import Floats, Ints, Mask

_COARSE = 2.0**4
_FINE = 2.0**36
"""Sums are exact up to 5e14 and over four million values. A value keeps eleven decimals."""
_MINOR_KEYS = 2**20


@dataclass(frozen=True, slots=True, eq=False)
class Tally:
    """Rising, distinct keys, and for each name the sum at each key."""

    keys: Ints
    names: tuple[str, ...]
    parts: NDArray[np.complex128]
    """One row for each name."""

    @classmethod
    def of(cls, keys: Ints, /, **columns: Floats | Ints | Mask) -> "Tally":
        """Add up the rows that share a key. The column `count` holds their number."""
        if not len(keys):
            return EMPTY
        order, firsts = _grouping(keys)
        fine = np.empty((len(columns), len(keys)))
        for row, column in zip(fine, columns.values(), strict=True):
            row[:] = column[order]
        fine *= _COARSE
        coarse = np.rint(fine)
        fine -= coarse
        fine *= _FINE / _COARSE
        parts = np.zeros((1 + len(columns), len(firsts)), dtype=np.complex128)
        parts.real[0, :-1], parts.real[0, -1] = firsts[1:] - firsts[:-1], len(keys) - firsts[-1]
        parts.real[1:] += np.add.reduceat(coarse, firsts, axis=1) / _COARSE
        parts.imag[1:] += np.add.reduceat(np.rint(fine, out=fine), firsts, axis=1) / _FINE
        return cls(keys[order[firsts]], ("count", *columns), parts)

    @classmethod
    def merged(cls, tallies: Iterable["Tally"]) -> "Tally":
        filled = [tally for tally in tallies if len(tally)]
        if len(filled) < 2:
            return filled[0] if filled else EMPTY
        keys = np.concatenate([tally.keys for tally in filled])
        return cls(keys, filled[0].names, np.concatenate([tally.parts for tally in filled], axis=1)).regrouped(keys)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, name: str) -> Floats:
        row = self._row(name)
        return row.real + row.imag

    def total(self, name: str) -> float:
        total = complex(self._row(name).sum())
        return total.real + total.imag

    def mean(self, name: str) -> Floats:
        return self[name] / self["count"]

    def take(self, which: Mask | Ints | slice) -> "Tally":
        return Tally(self.keys[which], self.names, self.parts[:, which])

    def regrouped(self, keys: Ints) -> "Tally":
        """The same sums under other keys, one for each present key."""
        if not len(keys):
            return EMPTY
        order, firsts = _grouping(keys)
        return Tally(keys[order[firsts]], self.names, np.add.reduceat(self.parts.take(order, axis=1), firsts, axis=1))

    @property
    def major(self) -> Ints:
        """The first part of keys made by `paired`."""
        return self.keys // _MINOR_KEYS

    @property
    def minor(self) -> Ints:
        return self.keys % _MINOR_KEYS

    def _row(self, name: str) -> NDArray[np.complex128]:
        return self.parts[self.names.index(name)] if len(self) else np.zeros(0, dtype=np.complex128)


EMPTY = Tally(np.zeros(0, dtype=np.int64), (), np.zeros((0, 0), dtype=np.complex128))


def paired(major: Ints | int, minor: Ints | int) -> Ints:
    """One key for two, such as a month and a bin. The minor one lies between 0 and a million."""
    return np.asarray(major * _MINOR_KEYS + minor, dtype=np.int64)


def starts_of_stretches(breaks: Mask) -> Ints:
    """The index of each stretch's first row. `breaks` says of each row but the first whether it starts one."""
    return np.concatenate([[True], breaks]).nonzero()[0]


def first_of_stretch(keys: Ints, breaks: Mask) -> Ints:
    """For each row, the key of the row that starts its stretch."""
    if not len(keys):
        return keys
    first: Ints = keys[starts_of_stretches(breaks)][np.concatenate([[0], breaks]).cumsum()]
    return first


def _grouping(keys: Ints) -> tuple[Ints, Ints]:
    """The order that sorts the keys, and where in it each distinct key starts."""
    order = np.arange(len(keys)) if (keys[1:] >= keys[:-1]).all() else keys.argsort()
    rising = keys[order]
    return order, starts_of_stretches(rising[1:] != rising[:-1])
