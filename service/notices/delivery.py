"""Emptying the outbox. Each receiver has its own task, so one that is down or slow delays no other."""

import asyncio
import logging
from contextlib import suppress

from service.clock import now_ms
from service.notices.receiver import NotDelivered, Receiver
from service.storage import outbox
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.outbox import Due, Notice

log = logging.getLogger(__name__)

_POLL_S = 1
_FINISH_S = 5


class NoticeSender:
    def __init__(self, store: Database, worker: str, receiver: Receiver) -> None:
        self._store, self._worker, self.receiver = store, worker, receiver
        self._problem: str | None = None
        self.wake = asyncio.Event()

    async def run(self) -> None:
        while True:
            self.wake.clear()
            attempt = asyncio.create_task(self.attempt())
            try:
                is_delivered = await asyncio.shield(attempt)
            except asyncio.CancelledError:  # a notice cut short by a clean stop would come twice
                await asyncio.wait([attempt], timeout=_FINISH_S)
                attempt.cancel()
                raise
            if not is_delivered:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.wake.wait(), _POLL_S)

    async def attempt(self) -> bool:
        """Try the notice that has been due the longest. True if there was one, and it is delivered."""
        due = None
        with suppress(*DATABASE_ERRORS):  # the intake reports it
            due = await asyncio.to_thread(self._take)
        if due is None:
            return False
        problem = None
        try:
            await self.receiver.send(Notice.model_validate_json(due.body))
        except NotDelivered as error:
            problem = str(error)
        except Exception as error:  # it must not stop the notices behind it, and its message may hold a secret
            problem = f"sending failed ({type(error).__name__})"
        self._log(problem)
        while not await asyncio.to_thread(self._note, due, problem):
            await asyncio.sleep(_POLL_S)
        return problem is None

    def _take(self) -> Due | None:
        with self._store.reading() as connection:
            due = outbox.next_due(connection, self.receiver.name, self._worker, now_ms())
        if due is None:
            return None
        with self._store.writing() as connection:
            return due if outbox.take(connection, due, self._worker, now_ms()) else None

    def _note(self, due: Due, problem: str | None) -> bool:
        """False while the database is away: forgetting the outcome would send the notice again."""
        with suppress(*DATABASE_ERRORS):
            with self._store.writing() as connection:
                outbox.note_outcome(connection, due, problem, now_ms())
            return True
        return False

    def _log(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            log.warning("A notice to %s is kept and will be tried again: %s", self.receiver.name, problem)
        elif self._problem and not problem:
            log.info("Notices reach %s again", self.receiver.name)
        self._problem = problem
