"""Rows that are in the journal and not yet in blocks, held compactly, and the rules for when to pack them."""

from service.intake.shapes import Shape
from service.storage.arrivals import Arrivals, joined
from stream_calc.plan import Plan
from stream_calc.times import MINUTE_MS

_GRACE_MS = 100_000  # a segment closes by the clock two minutes past its end; its rows must be readable by then
_QUIET_S = 1.5  # longer than the gap in a 1 Hz stream
_DOUBT_S = 30  # the longest that counts wait for rows that may be repeats
_OLDEST_S = 660  # just over the usual segment
_FLOOD_ROWS_A_S, _FLOOD_PAUSE_S, _FLOOD_S = 50, 0.25, 5
_MOST_ROWS = 3600


class Stream:
    """The part of a tail that one source sent."""

    __slots__ = ("heard_s", "newest_ms", "open_from_ms", "open_to_ms", "shapes")

    def __init__(self, newest_ms: int, plan: Plan | None, source: str) -> None:
        self.shapes: dict[tuple[str, ...], Shape] = {}
        self.newest_ms = newest_ms
        self.heard_s = 0.0
        self.open_from_ms = self.open_to_ms = 0  # the segment that more rows change nothing in; records have none
        if plan and any(each.name == source and each.kind == "samples" for each in plan.sources):
            self.open_from_ms = newest_ms - (newest_ms - plan.segment_offset_ms) % plan.segment_ms
            self.open_to_ms = self.open_from_ms + plan.segment_ms
            if plan.rules.energy == "meter" and newest_ms < self.open_from_ms + MINUTE_MS:
                self.open_to_ms = self.open_from_ms + MINUTE_MS  # a meter read by then belongs to the segment's edge


class Tail:
    """A turbine's sources are packed together, so that none closes a segment before the others' rows can be read."""

    __slots__ = ("began_s", "first_entry", "journal_bytes", "new", "rows", "streams", "touches_closed")

    def __init__(self, first_entry: int, journal_bytes: int, now_s: float) -> None:
        self.first_entry = first_entry
        self.journal_bytes = journal_bytes
        self.began_s = now_s
        self.streams: dict[str, Stream] = {}
        self.rows = 0
        self.new = 0  # stamped after all before them; what the others are is found when they are packed
        self.touches_closed = False

    @property
    def in_doubt(self) -> bool:
        return self.new < self.rows

    def is_due(self, now_s: float, now_ms: int, rested_s: float) -> bool:
        if self.rows >= _MOST_ROWS or now_s - self.began_s > (_DOUBT_S if self.in_doubt else _OLDEST_S):
            return True
        if self.touches_closed:
            return now_s >= rested_s and not self._is_flooding(now_s)
        for stream in self.streams.values():
            if now_s - stream.heard_s >= _QUIET_S and now_ms >= stream.open_to_ms + _GRACE_MS:
                return True
        return False

    def _is_flooding(self, now_s: float) -> bool:
        """A backlog is coming in. Several segments cost hardly more to calculate than one, so let them gather."""
        is_fast = self.rows > _FLOOD_ROWS_A_S * max(now_s - self.began_s, 1)
        is_going_on = any(now_s - stream.heard_s < _FLOOD_PAUSE_S for stream in self.streams.values())
        return is_fast and is_going_on and now_s - self.began_s < _FLOOD_S

    def arrivals(self) -> list[Arrivals]:
        return [joined([shape.arrivals() for shape in stream.shapes.values()]) for stream in self.streams.values()]
