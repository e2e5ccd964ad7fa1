"""Sums by key that merge exactly: adding the sums of two periods gives those of both, to the last bit.

Float addition depends on its order. So each value is split into a coarse and a fine part, each on a grid on which
addition is exact. A complex number carries the two, and they are joined only when a sum is read.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stream_calc.arrays import Floats, Ints, Mask, starts_of_stretches

_COARSE = 2.0**4
_FINE = 2.0**36
"""Sums are exact up to 5e14 and over four million values. A value keeps eleven decimals."""
_MINOR_KEYS = 2**20
_EARLIEST = "<="


@dataclass(frozen=True, slots=True, eq=False)
class KeyedSums:
    """Rising, distinct keys, and for each name the sum at each key."""

    keys: Ints
    names: tuple[str, ...]
    parts: NDArray[np.complex128]
    """One row for each name. The real part is the coarse one, and the imaginary the fine."""

    @classmethod
    def of(cls, keys: Ints, /, **columns: Floats | Ints | Mask) -> "KeyedSums":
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
    def merged(cls, parts: Iterable["KeyedSums"]) -> "KeyedSums":
        filled = [sums for sums in parts if len(sums)]
        if len(filled) < 2:
            return filled[0] if filled else EMPTY
        first, *others = filled
        rest = others[0]
        if len(others) > 1:
            keys = np.concatenate([sums.keys for sums in others])
            rest = cls(keys, first.names, np.concatenate([sums.parts for sums in others], axis=1)).regrouped(keys)
        # The first is usually a whole test's, so it is copied once and never sorted again.
        places = first.keys.searchsorted(rest.keys)
        is_new = first.keys.take(places, mode="clip") != rest.keys
        if is_new.any():
            keys = np.insert(first.keys, places[is_new], rest.keys[is_new])
            parts = np.insert(first.parts, places[is_new], 0, axis=1)
        else:
            keys, parts = first.keys, first.parts.copy()
        parts[:, keys.searchsorted(rest.keys)] += rest.parts
        return cls(keys, first.names, parts)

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

    def take(self, which: Mask | Ints | slice) -> "KeyedSums":
        return KeyedSums(self.keys[which], self.names, self.parts[:, which])

    def regrouped(self, keys: Ints) -> "KeyedSums":
        """Add up the sums under new keys. `keys` gives the new key of each present one."""
        if not len(keys):
            return EMPTY
        order, firsts = _grouping(keys)
        return KeyedSums(
            keys[order[firsts]], self.names, np.add.reduceat(self.parts.take(order, axis=1), firsts, axis=1)
        )

    def earliest(self, count: int) -> "KeyedSums":
        """For each minor key, only its `count` lowest major keys: the first segments of each sector, say."""
        order = self.minor.argsort(kind="stable")
        minor = self.minor[order]
        return self.take(np.sort(order[np.arange(len(order)) - minor.searchsorted(minor) < count]))

    @property
    def major(self) -> Ints:
        """The first part of keys made by `pair_keys`."""
        return self.keys // _MINOR_KEYS

    @property
    def minor(self) -> Ints:
        return self.keys & (_MINOR_KEYS - 1)  # as %, but several times faster

    def _row(self, name: str) -> NDArray[np.complex128]:
        return self.parts[self.names.index(name)] if len(self) else np.zeros(0, dtype=np.complex128)


EMPTY = KeyedSums(np.zeros(0, dtype=np.int64), (), np.zeros((0, 0), dtype=np.complex128))


def pair_keys(major: Ints | int, minor: Ints | int) -> Ints:
    """Combine two keys, such as a month and a bin, into one. `minor` must lie between 0 and a million."""
    return np.asarray(major * _MINOR_KEYS + minor, dtype=np.int64)


def with_one_or_both(base: KeyedSums, one: KeyedSums, other: KeyedSums) -> list[KeyedSums]:
    """`base` with each of the two added, and with both. An empty one is skipped."""
    filled = [sums for sums in (one, other) if len(sums)]
    additions = [[sums] for sums in filled] + ([filled] if len(filled) == 2 else [])
    return [KeyedSums.merged([base, *added]) for added in additions]


def earliest_name(name: str, count: int) -> str:
    """Sums stored under this name are cut to `KeyedSums.earliest(count)` at every merge, so they stop growing."""
    return f"{name}{_EARLIEST}{count}"


def _merged(name: str, parts: Iterable[KeyedSums]) -> KeyedSums:
    merged, count = KeyedSums.merged(parts), name.partition(_EARLIEST)[2]
    return merged.earliest(int(count)) if count else merged


def _grouping(keys: Ints) -> tuple[Ints, Ints]:
    """The order that sorts the keys, and where in it each distinct key starts."""
    if (keys[1:] >= keys[:-1]).all():
        order = np.arange(len(keys))
    else:  # numpy sorts 16-bit numbers, such as bins, in linear time
        offsets = keys - keys.min()
        order = offsets.astype(np.uint16).argsort(kind="stable") if offsets.max() < 2**16 else keys.argsort()
    rising = keys[order]
    return order, starts_of_stretches(rising[1:] != rising[:-1])


@dataclass(frozen=True, slots=True, eq=False)
class Sums:
    """Named `KeyedSums`: all that the standards keep of a period. An unknown name gives empty sums."""

    by_name: Mapping[str, KeyedSums] = field(default_factory=dict)

    @classmethod
    def merged(cls, periods: Iterable["Sums"]) -> "Sums":
        by_name: dict[str, list[KeyedSums]] = {}
        for period in periods:
            for name, sums in period.by_name.items():
                by_name.setdefault(name, []).append(sums)
        return cls({name: _merged(name, parts) for name, parts in by_name.items()})

    def __add__(self, other: "Sums") -> "Sums":
        return Sums.merged([self, other])

    def __getitem__(self, name: str) -> KeyedSums:
        return self.by_name.get(name, EMPTY)

    def to_bytes(self) -> bytes:
        filled = {name: sums for name, sums in sorted(self.by_name.items()) if len(sums)}
        header = " ".join(f"{name},{len(sums)},{','.join(sums.names)}" for name, sums in filled.items())
        padded = header.ljust(len(header) // 8 * 8 + 7).encode() + b"\n"  # keeps the numbers aligned
        arrays = (each.keys.astype("<i8").tobytes() + each.parts.astype("<c16").tobytes() for each in filled.values())
        return padded + b"".join(arrays)

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Sums":
        offset, by_name = blob.index(b"\n") + 1, {}
        for entry in blob[:offset].decode().split():
            name, size, *names = entry.split(",")
            keys = np.frombuffer(blob, "<i8", int(size), offset)
            parts = np.frombuffer(blob, "<c16", len(names) * len(keys), offset + keys.nbytes)
            by_name[name] = KeyedSums(keys, tuple(names), parts.reshape(len(names), len(keys)))
            offset += keys.nbytes + parts.nbytes
        return cls(by_name)
