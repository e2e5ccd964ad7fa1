"""Messages to all the other processes of a fleet, over PostgreSQL's LISTEN and NOTIFY.

Nothing that must last goes this way: a message sent while a connection is down is lost.
"""

import asyncio
import json
import logging
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any

import psycopg

from service.storage.database import POSTGRES_TIMEOUTS, Store, cause_of

log = logging.getLogger(__name__)

_PIECE_CHARACTERS = 7900  # a notification holds under 8,000 bytes
_MOST_WAITING = 20_000
_RETRY_S = 1


class Notifications:
    def __init__(self, store: Store, receive: Callable[[list[Any]], None], on_connected: Callable[[], None]) -> None:
        self.connected = False
        self._receive, self._on_connected = receive, on_connected
        self._parameters: dict[str, Any] = {
            **POSTGRES_TIMEOUTS,
            **store.engine.dialect.create_connect_args(store.url)[1],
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
                async with await self._connect() as ear, await self._connect() as mouth, asyncio.TaskGroup() as tasks:
                    await ear.execute("LISTEN windwatch")
                    self.connected = True
                    self._on_connected()
                    tasks.create_task(self._listen(ear))
                    tasks.create_task(self._speak(mouth))
            except* psycopg.Error as errors:
                if self.connected:
                    log.warning("Lost the link to the other workers: %s", cause_of(errors.exceptions[0]))
            finally:
                self.connected = False
                self._waiting.clear()
            await asyncio.sleep(_RETRY_S)

    async def _connect(self) -> psycopg.AsyncConnection[Any]:
        return await psycopg.AsyncConnection.connect(autocommit=True, **self._parameters)

    async def _speak(self, connection: psycopg.AsyncConnection[Any]) -> None:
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
