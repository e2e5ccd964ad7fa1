"""Rows read once, in any order, and handed back by time. Samples wait in a file, so that memory stays small."""

import pickle
from bisect import bisect_left
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import HOUR_MS, Span

_SLAB_MS = 6 * HOUR_MS
_RECORD_SLAB_MS = 1024 * _SLAB_MS


class _Piece(NamedTuple):
    arrival: int
    first_ms: int
    last_ms: int
    offset: int


class _Shelf:
    """Pieces by the slab of time that holds them."""

    def __init__(self, slab_ms: int) -> None:
        self.slab_ms = slab_ms
        self._pieces: dict[int, list[_Piece]] = {}
        self._slabs: list[int] = []

    def put(self, piece: _Piece) -> None:
        slab = piece.first_ms // self.slab_ms
        if slab not in self._pieces:
            self._slabs.insert(bisect_left(self._slabs, slab), slab)
        self._pieces.setdefault(slab, []).append(piece)

    def within(self, span: Span) -> list[_Piece]:
        first, last = (bisect_left(self._slabs, n) for n in (span[0] // self.slab_ms, -(-span[1] // self.slab_ms)))
        pieces = (piece for slab in self._slabs[first:last] for piece in self._pieces[slab])
        return [piece for piece in pieces if piece.last_ms >= span.from_ms and piece.first_ms < span.to_ms]

    def first_stamp_ms(self, from_ms: int) -> int | None:
        first = bisect_left(self._slabs, from_ms // self.slab_ms)
        pieces = (piece for slab in self._slabs[first : first + 2] for piece in self._pieces[slab])
        return min((max(piece.first_ms, from_ms) for piece in pieces if piece.last_ms >= from_ms), default=None)


class Spool:
    def __init__(self, plan: Plan, file: IO[bytes]) -> None:
        self._file, self._arrivals = file, 0
        self._shelves = {"samples": _Shelf(_SLAB_MS), "segments": _Shelf(_RECORD_SLAB_MS)}
        self._kinds = {source.name: source.kind for source in plan.sources}
        self.has_samples = False

    def add(self, rows: Rows) -> None:
        """All rows are added before any is read."""
        if rows.source not in self._kinds or not len(rows):
            return
        self.has_samples |= self._kinds[rows.source] == "samples"
        shelf = self._shelves[self._kinds[rows.source]]
        if np.count_nonzero(rows.time_ms[1:] < rows.time_ms[:-1]):
            rows = rows.take(np.argsort(rows.time_ms, kind="stable"))
        cuts = np.flatnonzero(np.diff(rows.time_ms // shelf.slab_ms)) + 1
        for first, last in pairwise([0, *cuts.tolist(), len(rows)]):
            piece = rows.take(slice(first, last))
            shelf.put(_Piece(self._arrivals, int(piece.time_ms[0]), int(piece.time_ms[-1]), self._file.tell()))
            pickle.dump(piece, self._file, pickle.HIGHEST_PROTOCOL)
            self._arrivals += 1

    def rows(self, span: Span) -> list[Rows]:
        found = []
        for piece in sorted(piece for shelf in self._shelves.values() for piece in shelf.within(span)):
            self._file.seek(piece.offset)
            rows: Rows = pickle.load(self._file)
            found.append(rows.take(slice(*rows.time_ms.searchsorted(span))))
        return found

    def first_stamp_ms(self, from_ms: int) -> int | None:
        found = (shelf.first_stamp_ms(from_ms) for shelf in self._shelves.values())
        return min((each for each in found if each is not None), default=None)
