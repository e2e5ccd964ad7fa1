"""Apply the clock shifts that are agreed in the logbook, turning a source's wrong stamps into true times."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.mapping import uncalibrated_channels
from stream_calc.rows import Rows
from stream_calc.times import Span, overlap


class ClockShift(NamedTuple):
    """Add `by_ms` to the source's rows that are stamped within `stamps`."""

    source: str
    stamps: Span
    by_ms: int

    def images(self, stamps: Span) -> Iterator[Span]:
        """The true times to which it moves rows with these stamps."""
        if part := overlap(self.stamps, stamps):
            yield part.moved(self.by_ms)

    def origins(self, times: Span) -> Iterator[Span]:
        """The stamps that it shifts into these true times."""
        if part := overlap(self.stamps, times.moved(-self.by_ms)):
            yield part


def shifts_of(logbook: Iterable[Entry]) -> list[ClockShift]:
    """The agreed shifts, in the logbook's order. Where two cover one stamp, the later holds."""
    return [
        ClockShift(str(each.source), each.span, round(each.shift_seconds * 1000))
        for each in logbook
        if each.state == "agreed" and each.shift_seconds is not None
    ]


def true_times_ms(plan: Plan, shifts: Sequence[ClockShift], chunks: Sequence[Rows]) -> list[Ints]:
    """The times of each chunk's rows. The chunks hold every row of their stamps, in order of arrival."""
    times_ms = [rows.time_ms for rows in chunks]
    for shift in shifts:
        own = [number for number, rows in enumerate(chunks) if rows.source == shift.source]
        if own:
            shifted = _shifted_rows(plan, shift, [chunks[number] for number in own])
            for number, which in zip(own, np.split(shifted, np.cumsum([len(chunks[n]) for n in own])), strict=False):
                times_ms[number] = np.where(which, chunks[number].time_ms + shift.by_ms, times_ms[number])
    return times_ms


def _shifted_rows(plan: Plan, shift: ClockShift, chunks: Sequence[Rows]) -> Mask:
    """Which rows the shift applies to.

    A clock that is set back passes some stamps twice, and only one pass is wrong: the first at the end of a period in
    which it was ahead, the second at the start of one in which it was behind.
    """
    stamp_ms = np.concatenate([rows.time_ms for rows in chunks])
    from_ms, to_ms = shift.stamps
    inside = (stamp_ms >= from_ms) & (stamp_ms < to_ms)
    doubled = inside & (stamp_ms >= to_ms + shift.by_ms if shift.by_ms < 0 else stamp_ms < from_ms + shift.by_ms)
    if not doubled.any():
        return inside
    second = doubled & _contradicts_earlier(plan, chunks, stamp_ms)
    stays: Mask = second if shift.by_ms < 0 else ~second & np.isin(stamp_ms, stamp_ms[second])
    return inside & ~stays


def _contradicts_earlier(plan: Plan, chunks: Sequence[Rows], stamp_ms: Ints) -> Mask:
    """Which rows give another value than the first row with the same stamp."""
    columns = [uncalibrated_channels(plan, rows) for rows in chunks]
    differs = np.zeros(len(stamp_ms), dtype=np.bool_)
    for name in {name for each in columns for name in each}:
        values = np.concatenate(
            [own.get(name, np.full(len(rows), np.nan)) for own, rows in zip(columns, chunks, strict=True)]
        )
        ranked = np.lexsort((np.isnan(values), stamp_ms))
        differs |= np.abs(values - values[ranked[stamp_ms[ranked].searchsorted(stamp_ms)]]) > 0
    return differs
