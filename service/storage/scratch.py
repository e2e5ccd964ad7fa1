"""Rows that are not yet stored, packed into a temporary file in any order and read back by time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import IO

from service.storage.blocks import BLOCK_VALUES, MESSAGES, Arrivals, joined, pack, unpack
from stream_calc.pieces import BlockSize, daily_pieces_of
from stream_calc.times import ALL_TIME, DAY_MS, Span


class ScratchBlocks:
    """Rows of one source. Several may share a file."""

    def __init__(self, file: IO[bytes], source: str) -> None:
        self.source, self._file = source, file
        self._by_day: defaultdict[int, list[tuple[BlockSize, int, int]]] = defaultdict(list)
        """Each block's size, and its offset and length in the file."""

    @property
    def days(self) -> list[int]:
        return sorted(self._by_day)

    def append(self, arrivals: Arrivals) -> None:
        for day, part in arrivals.by_day().items():
            size = BlockSize(*part.extent_ms, part.rows.size)
            self._by_day[day].append((size, self._file.seek(0, 2), self._file.write(pack(part))))

    def sizes(self, span: Span = ALL_TIME) -> list[BlockSize]:
        return [size for size, _, _ in self._blocks(span)]

    def read(self, span: Span) -> Arrivals | None:
        parts = []
        for _, start, length in self._blocks(span):
            self._file.seek(start)
            if part := unpack(self._file.read(length), self.source, MESSAGES).between(*span):
                parts.append(part)
        return joined(parts) if parts else None

    def pieces(self, span: Span = ALL_TIME) -> Iterator[Arrivals]:
        """In order of time, each within one day and about the size of a block."""
        return filter(None, map(self.read, daily_pieces_of(span, self.sizes(span), BLOCK_VALUES)))

    def _blocks(self, span: Span) -> list[tuple[BlockSize, int, int]]:
        days = range(span.from_ms // DAY_MS, (span.to_ms - 1) // DAY_MS + 1)
        candidates = days if len(days) < len(self._by_day) else self.days
        return [each for day in candidates for each in self._by_day.get(day, ()) if each[0].touches(span)]
