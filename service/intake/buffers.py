"""Buffers for the rows and messages that are in the journal but not yet in blocks, and the rules for when to pack them.

Each value takes 8 bytes. A journal entry is a series of parts, one for each `RowBuffer` that grew: three sizes, then
its label and its texts as JSON, then its numbers.
"""

import json
import struct
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from math import nan
from operator import itemgetter
from typing import IO

import numpy as np

from ingest.payloads.source_reader import DecodedMessage
from service.intake.batch import Messages
from service.storage.blocks import MESSAGES, Arrivals, joined
from service.storage.messages import OVERHEAD_BYTES, KeptMessage
from service.storage.raw import END_MS
from service.storage.scratch import ScratchBlocks
from stream_calc.plan import Plan
from stream_calc.rows import Column, Row, Rows, Value
from stream_calc.times import MINUTE_MS

_SIZES = struct.Struct("<3I")
_LEADING_COLUMNS = 3  # stamp, order and time received come before a row's fields

_GRACE_MS = 100_000  # a segment closes by the clock two minutes past its end; its rows must be readable by then
_QUIET_S = 1.5  # longer than the gap in a 1 Hz stream
_DUPLICATES_WAIT_S = 30  # the longest that possible duplicates stay uncounted
_OLDEST_S = 660  # just over the usual segment
_BACKLOG_ROWS, _BACKLOG_PAUSE_S = 250, 0.25  # a backlog brings so many rows during its wait, with no such pause
_BACKLOG_WAIT_S, _BACKLOG_WAIT_S_PER_TURBINE, _LONGEST_BACKLOG_WAIT_S = 5, 0.3, 30
_MOST_ROWS = 3600
_MESSAGE_BYTES_PER_TURBINE, _LEAST_MESSAGE_BYTES = 25_000, 4_000_000
_UNREAD_WAIT_S_PER_TURBINE = 0.05


class RowBuffer:
    """The rows of one source that have the same field names."""

    __slots__ = (
        "_label",
        "_layout",
        "_names",
        "_numbers",
        "_source",
        "_texts",
        "_unjournalled_texts",
        "unjournalled",
    )

    def __init__(self, turbine: str, source: str, names: tuple[str, ...]) -> None:
        self._source, self._names, self._layout = source, names, _layout(len(names))
        self._label = json.dumps([turbine, source, names]).encode()
        self.unjournalled = bytearray()
        """The rows that are in no journal entry yet."""
        self._numbers = bytearray()
        self._unjournalled_texts: list[tuple[int, str, str]] = []
        self._texts: dict[str, dict[int, str]] = {}

    def add(self, time_ms: int, order: int, received_ms: int, fields: Mapping[str, Value]) -> None:
        try:
            self.unjournalled += self._layout.pack(time_ms, order, received_ms, *fields.values())
        except struct.error:
            self.unjournalled += self._layout.pack(time_ms, order, received_ms, *self._numbers_without_texts(fields))

    def _numbers_without_texts(self, fields: Mapping[str, Value]) -> Iterator[float]:
        """The numbers of a row that holds text or lacks a value. Its texts are kept apart, with NaN in their place."""
        for name, value in fields.items():
            if value is None:
                yield nan
            elif isinstance(value, str) or abs(value) > sys.float_info.max:
                self._unjournalled_texts.append((len(self.unjournalled) // self._layout.size, name, str(value)))
                yield nan
            else:
                yield value

    def journal_part(self) -> bytes:
        """Encode the rows added since the last call."""
        texts = b""
        if self._unjournalled_texts:
            for place, name, text in self._unjournalled_texts:
                self._texts.setdefault(name, {})[len(self._numbers) // self._layout.size + place] = text
            texts, self._unjournalled_texts = json.dumps(self._unjournalled_texts).encode(), []
        part = (
            _SIZES.pack(len(self._label), len(texts), len(self.unjournalled)) + self._label + texts + self.unjournalled
        )
        self._numbers += self.unjournalled
        self.unjournalled.clear()
        return part

    def arrivals(self) -> Arrivals:
        table = np.frombuffer(self._numbers, "<f8").reshape(-1, _LEADING_COLUMNS + len(self._names)).T.copy()
        time_ms, order, received_ms = table[:_LEADING_COLUMNS].astype(np.int64)
        fields: dict[str, Column] = dict(zip(self._names, table[_LEADING_COLUMNS:], strict=True))
        for name, texts in self._texts.items():
            numbers = fields[name]
            fields[name] = numbers.astype(object)
            fields[name][np.isnan(numbers)] = None
            fields[name][list(texts)] = np.array(list(texts.values()), dtype=object)
        return Arrivals(Rows(self._source, time_ms, fields), order, received_ms, np.full(len(order), MESSAGES))


def journal_entry(grown: Iterable[RowBuffer]) -> bytes:
    return b"".join(map(RowBuffer.journal_part, grown))


def messages_of(entry: bytes, skip: Callable[[str], bool]) -> Messages:
    """Decode a journal entry into one message a row, each turbine's in order of arrival. `skip` omits turbines."""
    found = []
    for label, texts, numbers in _parts(entry):
        turbine, source, names = json.loads(label)
        if not skip(turbine):
            table = list(_layout(len(names)).iter_unpack(numbers))
            rows = [dict(zip(names, values[_LEADING_COLUMNS:], strict=True)) for values in table]
            for place, name, text in json.loads(texts) if texts else ():
                rows[place][name] = text
            for (time_ms, order, received_ms, *_), fields in zip(table, rows, strict=True):
                found.append((order, int(received_ms), DecodedMessage(turbine, source, [Row(int(time_ms), fields)])))
    return [(received_ms, message) for _, received_ms, message in sorted(found, key=lambda each: each[0])]


def _parts(entry: bytes) -> Iterator[tuple[bytes, bytes, bytes]]:
    end = 0
    while end < len(entry):
        label_size, texts_size, numbers_size = _SIZES.unpack_from(entry, end)
        label_at = end + _SIZES.size
        texts_at = label_at + label_size
        end = (numbers_at := texts_at + texts_size) + numbers_size
        yield entry[label_at:texts_at], entry[texts_at:numbers_at], entry[numbers_at:end]


@lru_cache(maxsize=256)
def _layout(fields: int) -> struct.Struct:
    return struct.Struct(f"<{_LEADING_COLUMNS + fields}d")


class RereadRows(ScratchBlocks):
    """Rows of one source, read again and not yet stored."""

    def __init__(self, file: IO[bytes], source: str) -> None:
        super().__init__(file, source)
        self.first_ms, self.count = END_MS, 0
        self._buffers: dict[tuple[str, ...], RowBuffer] = {}

    def add(self, rows: Sequence[Row], received_ms: int) -> None:
        for time_ms, fields in rows:
            if (names := tuple(fields)) not in self._buffers:
                self._buffers[names] = RowBuffer("", self.source, names)
            self._buffers[names].add(time_ms, self.count, received_ms, fields)
            self.count += 1

    def write(self) -> None:
        if buffers := list(self._buffers.values()):
            self._buffers = {}
            for each in buffers:
                each.journal_part()
            arrivals = joined([each.arrivals() for each in buffers])
            self.first_ms = min(arrivals.extent_ms[0], self.first_ms)
            self.append(arrivals)


class SourceBuffer:
    """One source's part of a `TurbineBuffer`."""

    __slots__ = ("by_field_names", "heard_s", "newest_ms", "open_from_ms", "open_to_ms")

    def __init__(self, newest_ms: int, plan: Plan | None, source: str) -> None:
        self.by_field_names: dict[tuple[str, ...], RowBuffer] = {}
        self.newest_ms = newest_ms
        self.heard_s = 0.0
        self.open_from_ms = self.open_to_ms = 0  # the segment that is being filled; records have none
        if plan and any(each.name == source and each.kind == "samples" for each in plan.sources):
            self.open_from_ms = newest_ms - (newest_ms - plan.segment_offset_ms) % plan.segment_ms
            self.open_to_ms = self.open_from_ms + plan.segment_ms
            if plan.rules.energy == "meter" and newest_ms < self.open_from_ms + MINUTE_MS:
                self.open_to_ms = self.open_from_ms + MINUTE_MS  # a meter read by then belongs to the segment's edge


class TurbineBuffer:
    """A turbine's unpacked rows.

    All its sources are packed together, so that none closes a segment before the others' rows can be read.
    """

    __slots__ = ("began_s", "first_entry", "journal_bytes", "new", "rows", "sources", "touches_closed")

    def __init__(self, first_entry: int, journal_bytes: int, now_s: float) -> None:
        self.first_entry = first_entry
        self.journal_bytes = journal_bytes
        self.began_s = now_s
        self.sources: dict[str, SourceBuffer] = {}
        self.rows = 0
        self.new = 0  # rows stamped after all earlier ones; the others are classified when they are packed
        self.touches_closed = False

    @property
    def may_have_duplicates(self) -> bool:
        return self.new < self.rows

    def is_due(self, now_s: float, now_ms: int, not_before_s: float, turbines: int) -> bool:
        """Whether to pack now: the buffer is large or old, changes a closed segment, or its segment is closing."""
        if self.rows >= _MOST_ROWS or now_s - self.began_s > (
            _DUPLICATES_WAIT_S if self.may_have_duplicates else _OLDEST_S
        ):
            return True
        if self.touches_closed:
            return now_s >= not_before_s and not self._is_receiving_backlog(now_s, now_ms, turbines)
        for source_buffer in self.sources.values():
            if now_s - source_buffer.heard_s >= _QUIET_S and now_ms >= source_buffer.open_to_ms + _GRACE_MS:
                return True
        return False

    def _is_receiving_backlog(self, now_s: float, now_ms: int, turbines: int) -> bool:
        """Packing waits during a backlog, because several segments cost hardly more to calculate than one.

        The more turbines share the core, the longer it waits, but not for a logger that is merely fast.
        """
        sending = [each for each in self.sources.values() if now_s - each.heard_s < _BACKLOG_PAUSE_S]
        age_s, wait_s = now_s - self.began_s, float(_BACKLOG_WAIT_S)
        if all(now_ms - each.newest_ms > _GRACE_MS for each in sending):
            wait_s = min(max(wait_s, _BACKLOG_WAIT_S_PER_TURBINE * turbines), _LONGEST_BACKLOG_WAIT_S)
        return bool(sending) and age_s < wait_s and self.rows / max(age_s, 1) * wait_s > _BACKLOG_ROWS

    def arrivals(self) -> list[Arrivals]:
        return [
            joined([row_buffer.arrivals() for row_buffer in source_buffer.by_field_names.values()])
            for source_buffer in self.sources.values()
        ]


class MessageBuffer:
    """The messages as they came, of all topics."""

    def __init__(self) -> None:
        self.messages: list[KeptMessage] = []
        self.has_unread = False
        self._size_bytes = 0
        self._began_s = self._heard_s = 0.0

    def add(self, messages: Sequence[KeptMessage], has_unread: bool) -> None:
        self._heard_s = time.monotonic()
        self._began_s = self._began_s if self.messages else self._heard_s
        self.messages += messages
        self.has_unread |= has_unread
        self._size_bytes += sum(map(len, map(itemgetter(1), messages))) + OVERHEAD_BYTES * len(messages)

    def is_due(self, turbines: int, has_rows_waiting: bool) -> bool:
        """Unread messages go soon, since their alert, and their turbine's worker, find them in the blocks."""
        now_s = time.monotonic()
        wait_s = max(_QUIET_S, _UNREAD_WAIT_S_PER_TURBINE * turbines) if self.has_unread else _OLDEST_S
        return bool(self.messages) and (
            now_s - self._began_s > wait_s
            or self._size_bytes > max(_LEAST_MESSAGE_BYTES, _MESSAGE_BYTES_PER_TURBINE * turbines)
            or (not has_rows_waiting and now_s - self._heard_s > _QUIET_S)
        )
