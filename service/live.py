"""Queue readings and events for each turbine's viewers (WebSocket clients). Publishing never waits for a viewer."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import isfinite
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import orjson
from pydantic import BaseModel

from ingest.payloads.source_reader import DecodedMessage
from service.storage.plans import Turbines
from stream_calc.plan import Plan
from stream_calc.readings.mapping import calibrated_channels
from stream_calc.rows import Row, Rows
from stream_calc.times import MINUTE_MS, to_iso

Kind: TypeAlias = Literal["status", "reading", "segment", "alert"]

MOST_VIEWERS = 1000
READINGS_BEHIND = 1000
"""A viewer with this many messages waiting misses its oldest readings."""
OTHERS_BEHIND = 1000
"""A viewer with this many other messages waiting is disconnected, and starts afresh when it reconnects."""


class ViewerDisconnected(Exception):
    """The service is closing this viewer's connection, and the viewer should reconnect. The message says why."""


class Viewer:
    """The messages waiting for one WebSocket client. Readings may be dropped; nothing else is."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, str]] = deque(maxlen=READINGS_BEHIND)
        self._others: deque[tuple[int, str]] = deque(maxlen=OTHERS_BEHIND)
        self._count = 0
        self._disconnect_reason: str | None = None
        self._more = asyncio.Event()

    def offer(self, kind: Kind, message: str) -> None:
        self._count += 1
        if kind != "reading" and len(self._others) == OTHERS_BEHIND:
            self.disconnect("This viewer fell too far behind.")
        (self._readings if kind == "reading" else self._others).append((self._count, message))
        self._more.set()

    def disconnect(self, why: str) -> None:
        self._disconnect_reason = why
        self._more.set()

    async def next(self) -> str:
        while not (self._readings or self._others or self._disconnect_reason):
            self._more.clear()
            await self._more.wait()
        if self._disconnect_reason:
            raise ViewerDisconnected(self._disconnect_reason)
        oldest = min(filter(None, (self._readings, self._others)), key=lambda queue: queue[0][0])
        return oldest.popleft()[1]


def message_of(turbine: str, kind: Kind, data: BaseModel | Mapping[str, Any]) -> str:
    content = orjson.Fragment(data.model_dump_json(by_alias=True)) if isinstance(data, BaseModel) else data
    return orjson.dumps({"type": kind, "turbine": turbine, "data": content}).decode()


class LiveHub:
    """Routes each message to the turbine's viewers, in this process and on other workers."""

    def __init__(self) -> None:
        self.viewers: dict[str, set[Viewer]] = {}
        self.watched_elsewhere: set[str] = set()
        """The turbines that have viewers on other workers."""
        self.forward: Callable[[str, Kind, str], None] = lambda turbine, kind, message: None
        self.on_first_viewer: Callable[[], None] = lambda: None
        self.changed: dict[str, asyncio.Event] = {}
        """For each watched turbine, an event that is set when its viewers need a new status."""
        self._loop = asyncio.get_running_loop()

    @property
    def viewer_count(self) -> int:
        return sum(map(len, self.viewers.values()))

    def is_watched(self, turbine: str) -> bool:
        return turbine in self.viewers or turbine in self.watched_elsewhere

    def publish(self, turbine: str, kind: Kind, data: BaseModel | Mapping[str, Any]) -> None:
        """Send to the turbine's viewers on all workers. Any thread may call it."""
        if self.is_watched(turbine):
            self._loop.call_soon_threadsafe(self.broadcast, turbine, kind, message_of(turbine, kind, data))

    def broadcast(self, turbine: str, kind: Kind, message: str) -> None:
        """As `publish`, for an encoded message. Call it only on the event loop."""
        self.deliver(turbine, kind, message)
        if turbine in self.watched_elsewhere:
            self.forward(turbine, kind, message)

    def deliver(self, turbine: str, kind: Kind, message: str) -> None:
        """Send to this process's viewers. An empty message only signals that the status has changed."""
        for viewer in self.viewers.get(turbine, ()) if message else ():
            viewer.offer(kind, message)
        if (kind == "alert" or not message) and turbine in self.changed:
            self.changed[turbine].set()

    def status_changed(self, turbine: str) -> None:
        """Have a new status sent to the turbine's viewers. Any thread may call it."""
        if self.is_watched(turbine):
            self._loop.call_soon_threadsafe(self.broadcast, turbine, "status", "")

    def disconnect(self, turbine: str, why: str) -> None:
        for viewer in self.viewers.get(turbine, ()):
            viewer.disconnect(why)

    @contextmanager
    def watching(self, turbine: str) -> Iterator[Viewer]:
        viewer = Viewer()
        if turbine not in self.viewers:
            self.viewers[turbine], self.changed[turbine] = set(), asyncio.Event()
            self.on_first_viewer()
        self.viewers[turbine].add(viewer)
        try:
            yield viewer
        finally:
            self.viewers[turbine].remove(viewer)
            if not self.viewers[turbine]:
                del self.viewers[turbine]
                self.changed.pop(turbine).set()


class ReadingFeed:
    """Counts committed rows, notes when each source was last heard, and sends the readings to viewers."""

    def __init__(self, turbines: Turbines, live: LiveHub) -> None:
        self.heard_ms: dict[tuple[str, str], int] = {}
        """When each turbine's source last sent a row."""
        self.newest_ms: dict[tuple[str, str], int] = {}
        """The newest stamp that each has sent, of those not from the future. Storage learns of it only later."""
        self.rows = 0
        self._turbines, self._live = turbines, live

    def on_committed(self, messages: list[DecodedMessage], received_ms: int) -> None:
        heard_ms, here, elsewhere = self.heard_ms, self._live.viewers, self._live.watched_elsewhere
        watched: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
        newest_ms, believable_ms, count = self.newest_ms, received_ms + MINUTE_MS, 0
        for turbine, source, rows, _, retained in messages:
            count += len(rows)
            if rows and not retained:
                key, time_ms = (turbine, source), rows[-1][0]
                heard_ms[key] = received_ms
                if newest_ms.get(key, 0) < time_ms <= believable_ms:
                    newest_ms[key] = time_ms
                if turbine in here or turbine in elsewhere:
                    watched[key] += rows
        self.rows += count
        for (turbine, source), rows in watched.items():
            if own := self._turbines.own.get(turbine):
                self._send(own.plan, source, rows[-READINGS_BEHIND:])

    def _send(self, plan: Plan, source: str, rows: list[Row]) -> None:
        """Rows with other fields go apart, so that null always means a field that was sent without a usable value."""
        alike: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
        for row in rows:
            alike[tuple(row[1])].append(row)
        readings = [reading for each in alike.values() for reading in live_readings(plan, Rows.of(source, each))]
        stamps = [time_ms for each in alike.values() for time_ms, _ in each]
        for _, reading in sorted(zip(stamps, readings, strict=True), key=itemgetter(0)):
            self._live.broadcast(plan.turbine.id, "reading", message_of(plan.turbine.id, "reading", reading))


def live_readings(plan: Plan, rows: Rows) -> Iterator[dict[str, str | float | None]]:
    """Each row as `time` and its calibrated channels. A missing or invalid value is None."""
    channels = {name: values.tolist() for name, values in calibrated_channels(plan, rows).items()}
    for place, time_ms in enumerate(rows.time_ms.tolist()):
        values = {name: each[place] if isfinite(each[place]) else None for name, each in channels.items()}
        yield {"time": to_iso(time_ms), **values}
