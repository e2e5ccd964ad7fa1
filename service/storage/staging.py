"""A file's rows, packed into a temporary file and sorted by day, before any of them is stored.

So a fault in the last line leaves the record untouched, and a file of any size and order needs little memory.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Self

import numpy as np

from service.storage.arrivals import Arrivals, joined
from service.storage.packing import pack, unpack
from stream_calc.rows import Rows


class Staged:
    def __init__(self, source: str) -> None:
        self.source = source
        self.total = 0
        self.first_ms: int | None = None
        self.last_ms: int | None = None
        self.notes: list[str] = []
        """What the user should know of how the file was read."""
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        if not rows:
            return
        unknown = np.zeros(len(rows), np.int64)
        arrivals = Arrivals(rows, np.arange(len(rows)) + self.total, unknown, unknown)
        for day, part in arrivals.by_day().items():
            self._places[day].append((self._file.tell(), self._file.write(pack(part))))
        first_ms, last_ms = arrivals.extent_ms
        self.first_ms, self.last_ms = min(first_ms, self.first_ms or first_ms), max(last_ms, self.last_ms or 0)
        self.total += len(rows)

    def days(self) -> Iterator[Arrivals]:
        """Each day's rows, in the file's order."""
        for _, places in sorted(self._places.items()):
            yield joined([self._read(*place) for place in places])

    def _read(self, start: int, size: int) -> Arrivals:
        self._file.seek(start)
        return unpack(self._file.read(size), self.source, 0)
