"""Segments from stored rows, read a window at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from stream_calc.plan import Plan
from stream_calc.readings.shifts import Shift
from stream_calc.rows import Rows
from stream_calc.segments.forming import SAMPLED, formed, stamp_margins_ms, with_data
from stream_calc.segments.grid import on_grid, start_of
from stream_calc.segments.table import Segments
from stream_calc.times import DAY_MS, MINUTE_MS, Span, overlap, united

GRACE_MS = 2 * MINUTE_MS
"""How long after its end the newest segment of samples waits for more of them."""

_WINDOW_ROWS = 100_000


class RowStore(Protocol):
    def rows(self, span: Span) -> Iterable[Rows]:
        """The rows of every source that are stamped in the span. Rows with one stamp come in order of arrival."""

    def first_stamp_ms(self, from_ms: int) -> int | None:
        """The earliest stamp at or after that time. An answer may be too early, never too late or before `from_ms`."""


def touched(plan: Plan, times: Span) -> Span:
    """The segments on which rows of these times may bear."""
    before_ms, after_ms = stamp_margins_ms(plan)
    return on_grid(plan, times.widened(after_ms, before_ms))


def first_time_ms(store: RowStore, shifts: Sequence[Shift], from_ms: int) -> int | None:
    """As `first_stamp_ms`, in true time."""
    found = [store.first_stamp_ms(from_ms)]
    for shift in shifts:
        if from_ms - shift.by_ms < shift.stamps.to_ms:
            stamp_ms = store.first_stamp_ms(max(from_ms - shift.by_ms, shift.stamps.from_ms))
            if stamp_ms is not None and stamp_ms < shift.stamps.to_ms:
                found.append(stamp_ms + shift.by_ms)
    return min((each for each in found if each is not None), default=None)


def read_segments(
    plan: Plan, store: RowStore, shifts: Sequence[Shift], span: Span, as_of_ms: int, window_ms: int | None = None
) -> Segments:
    """The segments in a span on the grid that have data. Empty periods are skipped, however long."""
    margins_ms = stamp_margins_ms(plan)
    parts = []
    for window in _windows(plan, store, shifts, span, as_of_ms, window_ms or window_of(plan)):
        times = window.widened(*margins_ms)
        stamps = united([times, *(origin for shift in shifts for origin in shift.origins(times))])
        chunks = [rows for each in stamps for rows in store.rows(each)]
        parts.append(with_data(formed(plan, chunks, shifts, as_of_ms), window))
    return parts[0] if len(parts) == 1 else Segments.joined(plan.segment_ms, parts)


def window_of(plan: Plan) -> int:
    """How much time may be read at once, if every source gives all the rows that it should."""
    rows_a_segment = sum(
        plan.segment_ms / 1000 / each.sample_seconds if each.kind == "samples" else 1 for each in plan.sources
    )
    return min(max(int(_WINDOW_ROWS / rows_a_segment), 1) * plan.segment_ms, 366 * DAY_MS)


def is_open(newest: Segments, as_of_ms: int) -> bool:
    """Whether the last of these segments, after which the test has no reading, still waits for samples."""
    return bool(len(newest) and newest[SAMPLED][-1] > 0 and newest.end_ms[-1] + GRACE_MS > as_of_ms)


def is_over(plan: Plan, as_of_ms: int) -> bool:
    return as_of_ms >= plan.test_span.to_ms + GRACE_MS


def _windows(
    plan: Plan, store: RowStore, shifts: Sequence[Shift], span: Span, as_of_ms: int, window_ms: int
) -> Iterator[Span]:
    before_ms, after_ms = stamp_margins_ms(plan)
    left = overlap(span, Span(span.from_ms, start_of(plan, as_of_ms + before_ms) + plan.segment_ms))
    while left and left.to_ms - left.from_ms > window_ms:
        first_ms = first_time_ms(store, shifts, left.from_ms - before_ms)
        if first_ms is None:
            return
        from_ms = max(left.from_ms, start_of(plan, first_ms - after_ms))
        if window := overlap(left, Span(from_ms, from_ms + window_ms)):
            yield window
        left = overlap(left, Span(from_ms + window_ms, left.to_ms))
    if left:
        yield left
