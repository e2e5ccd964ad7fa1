"""Keep rows that were read in any order in a scratch file, and return them by time, so that memory stays small."""

import pickle
from bisect import bisect_left
from dataclasses import replace
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from stream_calc.pieces import BlockSize
from stream_calc.plan import Plan
from stream_calc.rows import NEIGHBOUR_MARK, Rows
from stream_calc.times import HOUR_MS, Span

_SAMPLE_BUCKET_MS = 6 * HOUR_MS
_RECORD_BUCKET_MS = 1024 * _SAMPLE_BUCKET_MS


class _Chunk(NamedTuple):
    """Where in the file some rows of one source lie, and the stamps that they cover."""

    arrival: int
    first_ms: int
    last_ms: int
    offset: int
    values: int


class _ChunkIndex:
    """Chunks by time, in buckets of a fixed length. No chunk crosses a bucket's edge."""

    def __init__(self, bucket_ms: int) -> None:
        self.bucket_ms = bucket_ms
        self._chunks: dict[int, list[_Chunk]] = {}
        self._buckets: list[int] = []

    def put(self, chunk: _Chunk) -> None:
        bucket = chunk.first_ms // self.bucket_ms
        if bucket not in self._chunks:
            self._buckets.insert(bisect_left(self._buckets, bucket), bucket)
        self._chunks.setdefault(bucket, []).append(chunk)

    def within(self, span: Span) -> list[_Chunk]:
        first, last = (
            bisect_left(self._buckets, n) for n in (span[0] // self.bucket_ms, -(-span[1] // self.bucket_ms))
        )
        chunks = (chunk for bucket in self._buckets[first:last] for chunk in self._chunks[bucket])
        return [chunk for chunk in chunks if chunk.last_ms >= span.from_ms and chunk.first_ms < span.to_ms]

    def first_stamp_ms(self, from_ms: int) -> int | None:
        first = bisect_left(self._buckets, from_ms // self.bucket_ms)
        chunks = (chunk for bucket in self._buckets[first : first + 2] for chunk in self._chunks[bucket])
        return min((max(chunk.first_ms, from_ms) for chunk in chunks if chunk.last_ms >= from_ms), default=None)


class ScratchRowStore:
    """A `RowStore` in a file. Add all the rows before reading any. The stores of a farm share their file and `farm`."""

    def __init__(self, plan: Plan, file: IO[bytes], farm: dict[str, "ScratchRowStore"] | None = None) -> None:
        self._file, self._arrivals = file, 0
        if farm is None:
            farm = {}
            for each in plan.neighbours:
                farm[each.id] = ScratchRowStore(each.plan, file)
        self._farm = farm
        self._indexes = {"samples": _ChunkIndex(_SAMPLE_BUCKET_MS), "segments": _ChunkIndex(_RECORD_BUCKET_MS)}
        self._kinds = {source.name: source.kind for source in plan.sources}

    def of_neighbour(self, turbine: str) -> "ScratchRowStore":
        return self._farm[turbine]

    def add(self, rows: Rows) -> None:
        turbine, _, source = rows.source.rpartition(NEIGHBOUR_MARK)
        if turbine in self._farm:
            self._farm[turbine].add(replace(rows, source=source))
        if rows.source not in self._kinds or not len(rows):
            return
        rows = rows.compact()
        index = self._indexes[self._kinds[rows.source]]
        if np.count_nonzero(rows.time_ms[1:] < rows.time_ms[:-1]):
            rows = rows.take(np.argsort(rows.time_ms, kind="stable"))
        cuts = np.flatnonzero(np.diff(rows.time_ms // index.bucket_ms)) + 1
        for first, last in pairwise([0, *cuts.tolist(), len(rows)]):
            chunk = rows.take(slice(first, last))
            first_ms, last_ms = chunk.time_ms[[0, -1]].tolist()
            index.put(_Chunk(self._arrivals, first_ms, last_ms, self._file.tell(), chunk.size))
            pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
            self._arrivals += 1

    def rows(self, span: Span) -> list[Rows]:
        found = []
        for chunk in sorted(chunk for index in self._indexes.values() for chunk in index.within(span)):
            self._file.seek(chunk.offset)
            rows: Rows = pickle.load(self._file)
            first, last = rows.time_ms.searchsorted(span)
            found.append(rows if last - first == len(rows) else rows.take(np.arange(first, last)))  # not a view
        return found

    def sizes(self, span: Span) -> list[BlockSize]:
        chunks = (chunk for index in self._indexes.values() for chunk in index.within(span))
        return [BlockSize(chunk.first_ms, chunk.last_ms, chunk.values) for chunk in chunks]

    def first_stamp_ms(self, from_ms: int) -> int | None:
        found = (index.first_stamp_ms(from_ms) for index in self._indexes.values())
        return min((each for each in found if each is not None), default=None)
