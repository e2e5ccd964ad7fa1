"""The messages of one commit, and how long to wait for more before committing."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ingest.payloads.source_reader import DecodedMessage
from service.storage.counts import Refusal
from service.storage.messages import KeptMessage
from service.storage.reread_marks import RereadMark
from stream_calc.plan import Plan

Messages: TypeAlias = Iterable[tuple[int, DecodedMessage]]
"""Decoded messages, each with the time at which it was received."""

TakenMessage: TypeAlias = tuple[str, bytes, int, bool]
"""Topic, payload, time received, and whether it may be old."""

LARGE_BYTES = 1024 * 1024
"""A larger message is read in the background, after its commit, so that it holds up no others."""
_FULL_BYTES = 1_000_000

_IDLE_S, _LONGEST_S = 0.002, 0.04
_TRIES, _TRY_AGAIN_S = 2, 2


class PlansInEffect(NamedTuple):
    plans: Mapping[str, Plan]
    since_ms: int


class Prepared(NamedTuple):
    """A moment from which messages can be read again."""

    plans: Mapping[str, Plan]
    marks: dict[int, RereadMark]
    """By id. The messages that caused them are in blocks."""
    before_ms: int
    """Every message received before this is in a block, and so are its rows."""
    through_ms: int
    """No message received after this was in a block."""


@dataclass(slots=True)
class Batch:
    plans: list[PlansInEffect] = field(default_factory=list)
    """Those under which its messages were read, oldest first."""
    undecoded: list[TakenMessage] = field(default_factory=list)
    originals: list[KeptMessage] = field(default_factory=list)
    has_unread: bool = False
    marks: list[RereadMark] = field(default_factory=list)
    births: dict[str, bytes] = field(default_factory=dict)
    decoded: list[DecodedMessage] = field(default_factory=list)
    received_ms: list[int] = field(default_factory=list)
    refusals: defaultdict[str, list[Refusal]] = field(default_factory=lambda: defaultdict(list))
    sessions: dict[str, bytes | None] = field(default_factory=dict)
    acknowledgements: list[Callable[[], None]] = field(default_factory=list)
    size_bytes: int = 0

    @property
    def is_full(self) -> bool:
        return self.size_bytes >= _FULL_BYTES

    @property
    def count(self) -> int:
        return len(self.originals) + len(self.undecoded)

    def messages(self) -> Messages:
        return zip(self.received_ms, self.decoded, strict=True)


class CommitDelay:
    """Decides how long a batch waits for more messages.

    A commit costs as much as dozens of messages, so waiting pays when they trickle in steadily. But a sender with few
    messages in flight stalls until they are acknowledged. So the long wait is tried, and given up for a while if
    nothing comes in its second half.

    Waking up also costs more than a message. So in the long wait a busy socket is read only at the end of each half.
    """

    def __init__(self) -> None:
        self._tries_left = _TRIES
        self._try_again_s = 0.0
        self._last_size = 0
        self._deferred: list[Callable[[], None]] | None = None

    def defer_reading(self, resume: Callable[[], None]) -> bool:
        if self._deferred is not None:
            self._deferred.append(resume)
        return self._deferred is not None

    async def wait(self, batch: Batch) -> None:
        if batch.is_full:
            return
        if self._tries_left or time.monotonic() > self._try_again_s:
            await self._wait_long(batch)
        elif max(batch.count, self._last_size) > 1:  # or else the sender has just one in flight
            await self._wait_until_idle(batch)
        self._last_size = batch.count

    async def _wait_long(self, batch: Batch) -> None:
        try:
            self._deferred = []
            await self._wait_half()
            early_bytes = batch.size_bytes
            if not batch.is_full:
                await self._wait_half()
        finally:
            self._resume_reading()
            self._deferred = None
        is_steady = batch.size_bytes > early_bytes and not batch.is_full
        self._tries_left = _TRIES if is_steady else max(self._tries_left - 1, 0)
        self._try_again_s = time.monotonic() + _TRY_AGAIN_S

    async def _wait_half(self) -> None:
        await asyncio.sleep(_LONGEST_S / 2 - _IDLE_S)
        self._resume_reading()
        await asyncio.sleep(_IDLE_S)

    def _resume_reading(self) -> None:
        deferred, self._deferred = self._deferred or (), []
        for resume in deferred:
            resume()

    async def _wait_until_idle(self, batch: Batch) -> None:
        end_s, size_bytes = time.monotonic() + _LONGEST_S, 0
        while size_bytes < batch.size_bytes and not batch.is_full and time.monotonic() < end_s:
            size_bytes = batch.size_bytes
            await asyncio.sleep(_IDLE_S)
