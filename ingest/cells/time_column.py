"""Convert a file's time stamps to UTC: the order of day and month, the zone, and summer time."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from ingest.cells import stamps
from ingest.cells.stamp_columns import NO_DATE, Integers, Parsed, parse
from ingest.cells.stamps import readings_ms, skipped_by_the_clock
from ingest.errors import CellError
from stream_calc.times import DAY_MS, HOUR_MS, to_datetime

_EPOCH = datetime.fromisoformat("1970-01-01")


class WallClock:
    """Converts a file's times in their order: the doubled hour's second pass begins where the clock steps back."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._previous_ms: int | None = None
        self._is_second_pass = False
        self._stepped_back = False
        self.doubled_rows = 0
        self.second_pass_rows = 0

    def to_utc(self, wall_ms: NDArray[np.int64]) -> NDArray[np.int64]:
        if (fixed := self._zone.utcoffset(None)) is not None:
            return wall_ms - fixed // timedelta(milliseconds=1)
        days, day_of_row = np.unique(wall_ms // DAY_MS, return_inverse=True)
        before = np.array([self._offset_ms(day * DAY_MS - 2 * HOUR_MS) for day in days.tolist()], dtype=np.int64)
        after = np.array([self._offset_ms((day + 1) * DAY_MS + 2 * HOUR_MS) for day in days.tolist()], dtype=np.int64)
        time_ms = wall_ms - before[day_of_row]
        steps = np.diff(wall_ms)
        newest_first = bool((steps < 0).sum() > (steps > 0).sum())
        for index in np.flatnonzero((before != after)[day_of_row]).tolist():
            wall = _EPOCH + timedelta(milliseconds=int(wall_ms[index]))
            readings = readings_ms(wall, self._zone)
            if not readings:
                raise CellError(index, skipped_by_the_clock(str(wall), self._zone))
            time_ms[index] = readings[0] if len(readings) == 1 else self._choose(readings, newest_first)
        return time_ms

    def _offset_ms(self, wall_ms: int) -> int:
        offset = self._zone.utcoffset(_EPOCH + timedelta(milliseconds=wall_ms)) or timedelta()
        return offset // timedelta(milliseconds=1)

    def _choose(self, readings: tuple[int, ...], newest_first: bool) -> int:
        step_ms = DAY_MS if self._previous_ms is None else readings[0] - self._previous_ms
        self._previous_ms = readings[0]
        if abs(step_ms) > HOUR_MS:
            self._is_second_pass = self._stepped_back = False
        else:
            self._stepped_back |= step_ms > 0 if newest_first else step_ms < 0
            self._is_second_pass = self._stepped_back or step_ms == 0  # a sorted file has the two passes in pairs
        self.doubled_rows += 1
        self.second_pass_rows += self._is_second_pass
        return readings[self._is_second_pass != newest_first]


class TimeColumn:
    """Turns one file's stamps into UTC, block by block."""

    def __init__(
        self,
        zone: tzinfo,
        date_order: str | None,
        whole_column: Callable[[], Iterable[Sequence[str]]],
        setting: str = "date_order",
    ) -> None:
        """`whole_column` is read only if the first dates leave their order open. `setting` is what would settle it."""
        self.clock = WallClock(zone)
        self.date_order = date_order
        self.used_zone = False
        self._whole_column = whole_column
        self._setting = setting
        self._days: dict[bool, set[int]] = {True: set(), False: set()}
        """The days seen so far, by whether their spelling depends on the order."""

    def to_utc(self, cells: Sequence[str], parsed: Parsed) -> Integers:
        """The times of those cells that are stamps."""
        which = np.flatnonzero(parsed.is_stamp)
        differs = np.flatnonzero(_depends_on_order(parsed))
        if len(differs) and self.date_order is None:
            self.date_order = _date_order([cells]) or _date_order(self._whole_column(), by_custom=True)
            if self.date_order is None:
                raise CellError(differs[0], stamps.ambiguous(cells[differs[0]].strip(), self._setting))
        time_ms = parsed.by_order[self.date_order or "dmy"][which]
        for index in which[(time_ms < stamps.EARLIEST_MS) | (time_ms >= stamps.LATEST_MS)][:1]:
            raise CellError(index, self._fault(cells[index].strip(), parsed, index))
        self._check_half_converted(time_ms, _depends_on_order(parsed)[which], which)
        local = np.flatnonzero(parsed.is_local[which])
        self.used_zone |= len(local) > 0
        try:
            time_ms[local] = self.clock.to_utc(time_ms[local])
        except CellError as error:
            raise CellError(which[local[error.index]], error) from None
        return time_ms

    def _check_half_converted(self, time_ms: Integers, is_spelled: NDArray[np.bool_], which: Integers) -> None:
        """A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text."""
        for kind, days in self._days.items():
            day = time_ms[is_spelled == kind] // DAY_MS
            days.update(day[np.diff(day, prepend=-1) != 0].tolist())
        if not all(self._days.values()):
            return
        texts, converted = ([to_datetime(day * DAY_MS) for day in self._days[kind]] for kind in (True, False))
        if all(each.day > 12 for each in texts) and all(each.day <= 12 for each in converted):
            swapped = [each.replace(month=each.day, day=each.month) for each in converted]
            if len({each.month for each in texts + swapped}) < len({each.month for each in texts + converted}):
                mend = f"Use the original export, with {self._setting}."
                raise CellError(
                    which[0], f"a spreadsheet has swapped day and month in the dates up to the 12th. {mend}"
                )

    def _fault(self, text: str, parsed: Parsed, index: int) -> object:
        if parsed.by_order[self.date_order or "dmy"][index] != NO_DATE:
            return stamps.out_of_range(text)
        if all(column[index] == NO_DATE for column in parsed.by_order.values()):
            return stamps.unreadable(text)
        return f'{text!r} is no date in the order "{self.date_order}". Check {self._setting}, and that all dates agree.'


def _depends_on_order(parsed: Parsed) -> NDArray[np.bool_]:
    dmy, mdy, ymd = parsed.by_order.values()
    differs: NDArray[np.bool_] = (dmy != mdy) | (dmy != ymd)
    return differs


def _date_order(blocks: Iterable[Sequence[str]], by_custom: bool = False) -> str | None:
    """The only order that makes every cell a date, or the only one in which the rows run on through midnight.

    `by_custom`, dates with dots are day first, and an order is no matter if all give the same times.
    """
    possible, smooth, distinct = list(stamps.ORDERS), set(), set()
    is_dotted = True
    for cells in blocks:
        parsed = parse(cells)
        times = {order: column[parsed.is_stamp] for order, column in parsed.by_order.items()}
        bad = {order: int((times[order] == NO_DATE).sum()) for order in possible}
        possible = [order for order in possible if bad[order] == min(bad.values())]
        runs_on = {order: _passes_midnight(times[order]) for order in possible}
        smooth |= {(one, other) for one in possible for other in possible if (runs_on[one] & ~runs_on[other]).any()}
        distinct |= {(one, other) for one in possible for other in possible if (times[one] != times[other]).any()}
        is_dotted &= all("." in cells[index][:8] for index in np.flatnonzero(_depends_on_order(parsed))[:1])
        for order in possible:
            if all((order, other) in smooth and (other, order) not in smooth for other in possible if other != order):
                return order
    if not by_custom:
        return None
    is_no_matter = not any((one, other) in distinct for one in possible for other in possible)
    return possible[0] if is_no_matter or (is_dotted and possible[0] == "dmy") else None


def _passes_midnight(time_ms: Integers) -> NDArray[np.bool_]:
    passes: NDArray[np.bool_] = (np.diff(time_ms // DAY_MS) != 0) & (np.abs(np.diff(time_ms)) <= HOUR_MS)
    return passes
