"""Cut a period into pieces that hold a bounded number of values, from what is known of its blocks without reading them.

A day may hold a thousand values or fifty million, so no work on raw rows is sized by time.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Ints
from stream_calc.times import DAY_MS, Span, overlap

PIECE_VALUES = 1_000_000
"""The values that are read at once. They take 8 MB, and working on them about ten times as much."""


class BlockSize(NamedTuple):
    """The earliest and latest stamp of some stored rows, and their `Rows.size`."""

    first_ms: int
    last_ms: int
    values: int

    def touches(self, span: Span) -> bool:
        return self.last_ms >= span.from_ms and self.first_ms < span.to_ms


def pieces_of(
    span: Span,
    sizes: Sequence[BlockSize],
    most_values: int = PIECE_VALUES,
    to_grid: Callable[[Ints], Ints] = lambda time_ms: time_ms,
) -> list[Span]:
    """Consecutive spans that make up `span`, or none without `sizes`. `to_grid` moves each cut to an allowed time.

    A block's values are taken to be spread evenly over its stamps, so a piece may hold somewhat more than asked.
    """
    if sum(each.values for each in sizes) <= most_values:
        return [span] if sizes else []
    first_ms, last_ms, values = np.array(sizes, dtype=np.int64).T
    edges_ms, edge = np.unique(np.concatenate([first_ms, last_ms + 1]), return_inverse=True)
    per_ms = values / (last_ms + 1 - first_ms)
    per_ms = np.bincount(edge, np.concatenate([per_ms, -per_ms])).cumsum().clip(min=0)
    so_far = np.concatenate([[0], (per_ms[:-1] * np.diff(edges_ms)).cumsum()])
    before = np.interp(span.from_ms, edges_ms, so_far)
    targets = np.arange(before + most_values, np.interp(span.to_ms, edges_ms, so_far), most_values)
    cuts_ms = np.unique(to_grid(np.interp(targets, so_far, edges_ms).astype(np.int64))).tolist()
    inside = (each for each in cuts_ms if span.from_ms < each < span.to_ms)
    return [Span(*each) for each in pairwise([span.from_ms, *inside, span.to_ms])]


def daily_pieces_of(span: Span, sizes: Iterable[BlockSize], most_values: int = PIECE_VALUES) -> list[Span]:
    """As `pieces_of`, within each UTC day that has a block. No block may cross midnight."""
    by_day: dict[int, list[BlockSize]] = {}
    for each in sizes:
        by_day.setdefault(each.first_ms // DAY_MS, []).append(each)
    return [
        piece
        for day in sorted(by_day)
        if (part := overlap(span, Span(day * DAY_MS, (day + 1) * DAY_MS)))
        for piece in pieces_of(part, by_day[day], most_values)
    ]
