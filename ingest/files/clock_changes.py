"""Wall-clock times of a zone to UTC, through the hours that summer time skips and doubles."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from ingest.files.sheet import CellError
from ingest.stamps import readings_ms, skipped_by_the_clock
from stream_calc.times import DAY_MS, HOUR_MS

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
