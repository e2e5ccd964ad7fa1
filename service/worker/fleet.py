"""Pass messages between the workers of a fleet, over PostgreSQL's LISTEN and NOTIFY.

A message sent while a connection is down is lost, so nothing that must last goes this way.
"""

import asyncio
import json
import logging
import time
import uuid
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import psycopg

from service.live import LiveHub
from service.storage.database import POSTGRES_TIMEOUTS, Database, cause_of

log = logging.getLogger(__name__)

_PIECE_CHARACTERS = 7900  # a notification holds under 8,000 bytes
_MOST_WAITING = 20_000
_RETRY_S = 1
_ANNOUNCE_S = 5
_FORGET_S = 30


class Notifications:
    """Sends JSON messages of any length to all other processes, and reconnects after a failure."""

    def __init__(
        self, database: Database, receive: Callable[[list[Any]], None], on_connected: Callable[[], None]
    ) -> None:
        self.connected = False
        self._receive, self._on_connected = receive, on_connected
        self._parameters: dict[str, Any] = {
            **POSTGRES_TIMEOUTS,
            **database.engine.dialect.create_connect_args(database.url)[1],
        }
        self._sender = uuid.uuid4().hex
        self._waiting: deque[list[Any]] = deque(maxlen=_MOST_WAITING)
        self._more = asyncio.Event()

    def send(self, *message: Any) -> None:
        if self.connected:
            self._waiting.append(list(message))
            self._more.set()

    async def run(self) -> None:
        while True:
            try:
                async with (
                    await self._connect() as listening,
                    await self._connect() as sending,
                    asyncio.TaskGroup() as tasks,
                ):
                    await listening.execute("LISTEN windwatch")
                    self.connected = True
                    self._on_connected()
                    tasks.create_task(self._listen(listening))
                    tasks.create_task(self._send_waiting(sending))
            except* psycopg.Error as errors:
                if self.connected:
                    log.warning("Lost the link to the other workers: %s", cause_of(errors.exceptions[0]))
            finally:
                self.connected = False
                self._waiting.clear()
            await asyncio.sleep(_RETRY_S)

    async def _connect(self) -> psycopg.AsyncConnection[Any]:
        return await psycopg.AsyncConnection.connect(autocommit=True, **self._parameters)

    async def _send_waiting(self, connection: psycopg.AsyncConnection[Any]) -> None:
        while True:
            await self._more.wait()
            self._more.clear()
            text = json.dumps(list(self._waiting))
            self._waiting.clear()
            starts = range(0, len(text), _PIECE_CHARACTERS)
            pieces = [
                f"{self._sender} {len(starts) - number} {text[start : start + _PIECE_CHARACTERS]}"
                for number, start in enumerate(starts, 1)
            ]
            # One transaction's notifications arrive together and in order.
            await connection.execute("SELECT pg_notify('windwatch', piece) FROM unnest(%s::text[]) piece", [pieces])

    async def _listen(self, connection: psycopg.AsyncConnection[Any]) -> None:
        pieces: list[str] = []
        async for notification in connection.notifies():
            sender, pieces_left, piece = notification.payload.split(" ", 2)
            if sender == self._sender:
                continue
            pieces.append(piece)
            if pieces_left == "0":
                for message in json.loads("".join(pieces)):
                    self._receive(message)
                pieces.clear()


class FleetLink:
    """Forwards live events to the workers that have viewers for them, and asks a turbine's worker for its health.

    `answer` is called with a turbine and the time that it may take. It gives None for another worker's turbine.
    """

    def __init__(self, database: Database, live: LiveHub, answer: Callable[[str, float], Awaitable[Any]]) -> None:
        self._live, self._answer = live, answer
        self._notifications = Notifications(database, self._receive, self._announce)
        self._name = uuid.uuid4().hex
        self._watchers: dict[str, tuple[float, list[str]]] = {}
        self._questions: dict[str, asyncio.Future[Any]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        live.on_first_viewer = self._announce
        live.forward = lambda *event: self._notifications.send("event", *event)

    @property
    def connected(self) -> bool:
        return self._notifications.connected

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._notifications.run())
            while True:
                await asyncio.sleep(_ANNOUNCE_S)
                self._announce()
                self._update_watched()

    async def ask(self, turbine: str, wait_s: float) -> Any:
        """The answer of the process that serves the turbine, or None if none comes."""
        question = uuid.uuid4().hex
        self._questions[question] = asyncio.get_running_loop().create_future()
        self._notifications.send("question", question, turbine, wait_s)
        try:
            with suppress(TimeoutError):
                return await asyncio.wait_for(self._questions[question], wait_s + 2 if self.connected else 0)
            return None
        finally:
            del self._questions[question]

    def _announce(self) -> None:
        self._notifications.send("watching", self._name, list(self._live.viewers))

    def _receive(self, message: list[Any]) -> None:
        match message:
            case ["event", turbine, kind, text]:
                self._live.deliver(turbine, kind, text)
            case ["watching", name, turbines]:
                if name not in self._watchers:  # a newcomer knows nothing of our viewers yet
                    self._announce()
                self._watchers[name] = time.monotonic(), turbines
                self._update_watched()
            case ["question", question, turbine, wait_s]:
                task = asyncio.create_task(self._reply(question, turbine, wait_s))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
            case ["answer", question, answer] if question in self._questions and not self._questions[question].done():
                self._questions[question].set_result(answer)

    async def _reply(self, question: str, turbine: str, wait_s: float) -> None:
        if (answer := await self._answer(turbine, wait_s)) is not None:
            self._notifications.send("answer", question, list(answer))

    def _update_watched(self) -> None:
        oldest_s = time.monotonic() - _FORGET_S
        self._watchers = {name: heard for name, heard in self._watchers.items() if heard[0] > oldest_s}
        self._live.watched_elsewhere = {turbine for _, turbines in self._watchers.values() for turbine in turbines}
