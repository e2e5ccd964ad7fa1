"""Rows as 8 bytes a value, in memory and in the journal alike. A dict for each would take six times the room.

A journal entry is a series of parts. Each has three sizes, then its label and its texts as JSON, then its numbers.
"""

import json
import struct
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from math import nan

import numpy as np

from ingest.payloads.decoded import Decoded
from service.intake.batch import Messages
from service.storage.arrivals import MESSAGES, Arrivals
from stream_calc.rows import Column, Row, Rows, Value

_SIZES = struct.Struct("<3I")
_BOOKKEEPING = 3  # stamp, order and time received come before a row's fields


class Shape:
    """The rows of one source that have the same field names."""

    __slots__ = ("_fresh_texts", "_label", "_layout", "_names", "_numbers", "_source", "_texts", "fresh", "pack")

    def __init__(self, turbine: str, source: str, names: tuple[str, ...]) -> None:
        self._source, self._names, self._layout = source, names, _layout(len(names))
        self._label = json.dumps([turbine, source, names]).encode()
        self.pack = self._layout.pack
        self.fresh = bytearray()
        """The rows that are in no journal entry yet."""
        self._numbers = bytearray()
        self._fresh_texts: list[tuple[int, str, str]] = []
        self._texts: dict[str, dict[int, str]] = {}

    def set_texts_aside(self, fields: Mapping[str, Value]) -> Iterator[float]:
        """The numbers of the next fresh row, which holds text or lacks a value."""
        for name, value in fields.items():
            if value is None:
                yield nan
            elif isinstance(value, str) or abs(value) > sys.float_info.max:
                self._fresh_texts.append((len(self.fresh) // self._layout.size, name, str(value)))
                yield nan
            else:
                yield value

    def journal_part(self) -> bytes:
        texts = b""
        if self._fresh_texts:
            for place, name, text in self._fresh_texts:
                self._texts.setdefault(name, {})[len(self._numbers) // self._layout.size + place] = text
            texts, self._fresh_texts = json.dumps(self._fresh_texts).encode(), []
        part = _SIZES.pack(len(self._label), len(texts), len(self.fresh)) + self._label + texts + self.fresh
        self._numbers += self.fresh
        self.fresh.clear()
        return part

    def arrivals(self) -> Arrivals:
        table = np.frombuffer(self._numbers, "<f8").reshape(-1, _BOOKKEEPING + len(self._names)).T.copy()
        time_ms, order, received_ms = table[:_BOOKKEEPING].astype(np.int64)
        fields: dict[str, Column] = dict(zip(self._names, table[_BOOKKEEPING:], strict=True))
        for name, texts in self._texts.items():
            numbers = fields[name]
            fields[name] = numbers.astype(object)
            fields[name][np.isnan(numbers)] = None
            fields[name][list(texts)] = np.array(list(texts.values()), dtype=object)
        return Arrivals(Rows(self._source, time_ms, fields), order, received_ms, np.full(len(order), MESSAGES))


def journal_entry(grown: Iterable[Shape]) -> bytes:
    return b"".join(map(Shape.journal_part, grown))


def messages_of(entry: bytes, skip: Callable[[str], bool]) -> Messages:
    """The rows of all but the turbines to skip, one a message, each turbine's in their order of arrival."""
    found = []
    for label, texts, numbers in _parts(entry):
        turbine, source, names = json.loads(label)
        if not skip(turbine):
            table = list(_layout(len(names)).iter_unpack(numbers))
            rows = [dict(zip(names, values[_BOOKKEEPING:], strict=True)) for values in table]
            for place, name, text in json.loads(texts) if texts else ():
                rows[place][name] = text
            for (time_ms, order, received_ms, *_), fields in zip(table, rows, strict=True):
                found.append((order, int(received_ms), Decoded(turbine, source, [Row(int(time_ms), fields)])))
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
    return struct.Struct(f"<{_BOOKKEEPING + fields}d")
