"""Everything that the standards need to know of a period, as named tallies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stream_calc.standards.tally import EMPTY, Tally


@dataclass(frozen=True, slots=True, eq=False)
class Sums:
    tallies: Mapping[str, Tally] = field(default_factory=dict)

    @classmethod
    def merged(cls, periods: Iterable["Sums"]) -> "Sums":
        by_name: dict[str, list[Tally]] = {}
        for period in periods:
            for name, tally in period.tallies.items():
                by_name.setdefault(name, []).append(tally)
        return cls({name: Tally.merged(tallies) for name, tallies in by_name.items()})

    def __add__(self, other: "Sums") -> "Sums":
        return Sums.merged([self, other])

    def __getitem__(self, name: str) -> Tally:
        return self.tallies.get(name, EMPTY)

    def to_bytes(self) -> bytes:
        filled = {name: tally for name, tally in sorted(self.tallies.items()) if len(tally)}
        header = " ".join(f"{name},{len(tally)},{','.join(tally.names)}" for name, tally in filled.items())
        padded = header.ljust(len(header) // 8 * 8 + 7).encode() + b"\n"  # keeps the numbers aligned
        arrays = (each.keys.astype("<i8").tobytes() + each.parts.astype("<c16").tobytes() for each in filled.values())
        return padded + b"".join(arrays)

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Sums":
        offset, tallies = blob.index(b"\n") + 1, {}
        for entry in blob[:offset].decode().split():
            name, size, *names = entry.split(",")
            keys = np.frombuffer(blob, "<i8", int(size), offset)
            parts = np.frombuffer(blob, "<c16", len(names) * len(keys), offset + keys.nbytes)
            tallies[name] = Tally(keys, tuple(names), parts.reshape(len(names), len(keys)))
            offset += keys.nbytes + parts.nbytes
        return cls(tallies)
