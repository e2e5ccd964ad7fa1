"""What the processes of a fleet tell each other: who watches what, live events, and how a turbine is doing."""

import asyncio
import time
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from service.fleet.notifications import Notifications
from service.live.hub import Hub
from service.storage.database import Store

_ANNOUNCE_S = 5
_FORGET_S = 30


class Link:
    """`answer` is called with a turbine and the time that it may take. It gives None for a turbine of others."""

    def __init__(self, store: Store, live: Hub, answer: Callable[[str, float], Awaitable[Any]]) -> None:
        self._live, self._answer = live, answer
        self._notifications = Notifications(store, self._receive, self._announce)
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
                self._gather_watched()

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
                self._gather_watched()
            case ["question", question, turbine, wait_s]:
                task = asyncio.create_task(self._reply(question, turbine, wait_s))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
            case ["answer", question, answer] if question in self._questions and not self._questions[question].done():
                self._questions[question].set_result(answer)

    async def _reply(self, question: str, turbine: str, wait_s: float) -> None:
        if (answer := await self._answer(turbine, wait_s)) is not None:
            self._notifications.send("answer", question, list(answer))

    def _gather_watched(self) -> None:
        oldest_s = time.monotonic() - _FORGET_S
        self._watchers = {name: heard for name, heard in self._watchers.items() if heard[0] > oldest_s}
        self._live.watched_elsewhere = {turbine for _, turbines in self._watchers.values() for turbine in turbines}
