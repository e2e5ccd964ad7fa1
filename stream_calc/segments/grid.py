"""Where segments lie in time."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments.table import Segments
from stream_calc.standards.binning import Ints
from stream_calc.times import DAY_MS, Span, overlap, united

LONGEST_GAP_MS = 366 * DAY_MS
"""A longer gap is a break with no segments in it, so that a stamp that is decades off costs nothing."""

Times = TypeVar("Times", int, Ints)


def start_of(plan: Plan, time_ms: Times) -> Times:
    """The start of the segment that holds each time."""
    return time_ms - (time_ms - plan.segment_offset_ms) % plan.segment_ms


def on_grid(plan: Plan, span: Span) -> Span:
    """The whole segments that a span touches."""
    return Span(start_of(plan, span.from_ms), start_of(plan, span.to_ms - 1) + plan.segment_ms)


def spans_of(segments: Segments, gap_ms: int) -> list[Span]:
    """The periods that these segments fill, but for gaps up to that length."""
    starts, ends = segments.start_ms, segments.end_ms
    breaks = np.flatnonzero(starts[1:] - ends[:-1] > gap_ms)
    if not len(breaks):
        return [Span(int(starts[0]), int(ends[-1]))] if len(starts) else []
    return list(map(Span, starts[np.r_[0, breaks + 1]].tolist(), ends[np.r_[breaks, -1]].tolist()))


def stretches_of(plan: Plan, with_data: Iterable[Span]) -> list[Span]:
    """The periods that have segments: from the test's start or its first data to its latest, less any break."""
    stretches = united(with_data, LONGEST_GAP_MS)
    start_ms = start_of(plan, plan.test_span.from_ms)
    begun = [
        Span(start_ms, each.to_ms) if 0 < each.from_ms - start_ms <= LONGEST_GAP_MS else each for each in stretches
    ]
    return united(begun, LONGEST_GAP_MS)


def starts_in(plan: Plan, stretches: Iterable[Span], span: Span) -> Ints:
    """The start of every segment in a span that lies on the grid, with or without data."""
    parts = (overlap(stretch, span) for stretch in stretches)
    return np.concatenate([np.empty(0, np.int64), *(np.arange(*part, plan.segment_ms) for part in parts if part)])
