"""Decide whether the messages on a source's former topics still count.

A plan's topic changes because the logger moved, or because it was another logger's by mistake. The plan does not say
which, so the messages must.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from service.intake.buffers import RereadRows
from service.storage.blocks import Arrivals, joined
from service.storage.replacing import copies_of
from stream_calc.pieces import daily_pieces_of
from stream_calc.rows import Row
from stream_calc.times import ALL_TIME, DAY_MS


@dataclass
class FormerTopic:
    rows: RereadRows
    in_plan_ms: list[tuple[int, int]] = field(default_factory=list)
    """From when to when the source had this topic."""
    has_other_reader: bool = False
    """Another turbine reads it now, with the same `where`."""
    was_undone: bool = False
    """The source has gone back to a topic that it had before this one."""
    last_heard_ms: int = 0
    _rows_while_in_plan: int = 0

    def add(self, rows: Sequence[Row], received_ms: int) -> None:
        self.rows.add(rows, received_ms)
        if any(start_ms <= received_ms <= end_ms for start_ms, end_ms in self.in_plan_ms):
            self._rows_while_in_plan += len(rows)

    def signs_of_a_mistake(self, current: RereadRows) -> int:
        """Each alone is also seen after a real move, as when a plan came late or two turbines share a mast."""
        left_ms = max(end_ms for _, end_ms in self.in_plan_ms)
        is_still_in_use = self.has_other_reader or self.last_heard_ms > left_ms + DAY_MS
        came_mostly_outside_plan = 2 * self._rows_while_in_plan < self.rows.count
        began_before_undone_move = self.was_undone and self.rows.first_ms < current.first_ms
        return is_still_in_use + came_mostly_outside_plan + began_before_undone_move


def rows_that_count(current: RereadRows, former: Iterable[FormerTopic], interval_ms: float) -> list[RereadRows]:
    """A former topic goes if half its rows contradict those that count, or if there are two signs of a mistake."""
    counting = [current]
    for topic in sorted(former, key=lambda each: each.signs_of_a_mistake(current)):
        contradicting = _contradicting_rows(topic.rows, counting, interval_ms)
        signs = topic.signs_of_a_mistake(current) + (contradicting > 1)  # one may lie at the moment of the move
        if signs < 2 and 2 * contradicting < topic.rows.count:
            counting.insert(0, topic.rows)
    return counting


def _contradicting_rows(rows: RereadRows, others: Sequence[RereadRows], interval_ms: float) -> int:
    """Those that fall among the others, and are no copy of one: a logger that moves may send its memory again."""
    count = 0
    sizes = [size for each in (rows, *others) for size in each.sizes()]
    for window in daily_pieces_of(ALL_TIME, sizes):
        if (own := rows.read(window)) and (parts := [part for each in others if (part := each.read(window))]):
            other = joined(parts)
            count += _count_among(own.take(~copies_of(other, own)), other, interval_ms)
    return count


def _count_among(rows: Arrivals, others: Arrivals, interval_ms: float) -> int:
    """Two loggers' stamps need not coincide, so a row within half a step of another is at the same time."""
    stamps_ms, own_ms = np.unique(others.rows.time_ms), rows.rows.time_ms
    half_step_ms = (np.median(np.diff(stamps_ms)) if len(stamps_ms) > 2 else interval_ms) / 2
    first = np.searchsorted(stamps_ms, own_ms - half_step_ms)
    return int(np.count_nonzero(first < np.searchsorted(stamps_ms, own_ms + half_step_ms, side="right")))
