"""Sums by key, which merge: the tally of two periods is the sum of their tallies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stream_calc.standards.binning import Floats, Ints, Mask

_MINOR_KEYS = 2**20


@dataclass(frozen=True, slots=True, eq=False)
class Tally:
    """Rising, distinct keys, and for each name a column with the sum at each key."""

    keys: Ints
    columns: Mapping[str, Floats]

    @classmethod
    def of(cls, keys: Ints, where: Mask | None = None, /, **columns: Floats | Mask) -> "Tally":
        """Add up the rows that share a key. The column `count` holds their number."""
        chosen = slice(None) if where is None else where
        distinct, place = np.unique(keys[chosen], return_inverse=True)
        sums = {name: _sum_at(place, column[chosen], len(distinct)) for name, column in columns.items()}
        return cls(distinct, {"count": _sum_at(place, None, len(distinct))} | sums)

    @classmethod
    def merged(cls, tallies: Iterable["Tally"]) -> "Tally":
        parts = [tally for tally in tallies if len(tally)]
        if len(parts) < 2:
            return parts[0] if parts else EMPTY
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].columns}
        return cls.of(np.concatenate([part.keys for part in parts]), None, **columns)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name] if len(self) else np.zeros(0)

    def total(self, name: str) -> float:
        return float(self[name].sum())

    def mean(self, name: str) -> Floats:
        return self[name] / self["count"]

    def take(self, which: Mask | Ints | slice) -> "Tally":
        return Tally(self.keys[which], {name: column[which] for name, column in self.columns.items()})

    def regrouped(self, keys: Ints) -> "Tally":
        """The same sums under coarser keys, one for each present key."""
        return Tally.of(keys, None, **self.columns)

    @property
    def major(self) -> Ints:
        """The first part of keys made by `paired`."""
        return self.keys // _MINOR_KEYS

    @property
    def minor(self) -> Ints:
        return self.keys % _MINOR_KEYS


EMPTY = Tally(np.zeros(0, dtype=np.int64), {})


def paired(major: Ints | int, minor: Ints | int) -> Ints:
    """One key for two, such as a month and a bin. The minor one lies between 0 and a million."""
    return np.asarray(major * _MINOR_KEYS + minor, dtype=np.int64)


def _sum_at(place: Ints, weights: Floats | Mask | None, length: int) -> Floats:
    return np.bincount(place, weights, length).astype(np.float64, copy=False)
