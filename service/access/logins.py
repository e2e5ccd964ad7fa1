"""Start, check and end the dashboard's sessions. A cookie needs both a valid token and a stored session."""

import asyncio
import hashlib
from collections.abc import Collection
from contextlib import suppress

from service.access.policy import Access, Caller
from service.clock import now_ms
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.logins import add_login, current_logins, end_login
from stream_calc.times import DAY_MS

LOGIN_MS = 30 * DAY_MS
_POLL_S = 1


class Logins:
    def __init__(self, access: Access, database: Database) -> None:
        self._access, self._database = access, database
        self._watched: dict[asyncio.Event, str] = {}
        self._poller: asyncio.Task[None] | None = None

    def start(self, token: str) -> str:
        """A new session's cookie."""
        cookie = self._access.new_cookie(token)
        with self._database.writing() as connection:
            add_login(connection, _digest(cookie), now_ms() + LOGIN_MS, now_ms())
        return cookie

    def end(self, cookie: str) -> None:
        if self._access.cookie_caller(cookie):  # so that a stranger causes no write
            with self._database.writing() as connection:
                end_login(connection, _digest(cookie))

    async def caller(self, cookie: str) -> Caller | None:
        caller = self._access.cookie_caller(cookie)
        if caller is None:
            return None
        current = await asyncio.to_thread(self._current, [_digest(cookie)])
        return caller if current else None

    async def wait_for_end(self, cookie: str) -> None:
        """Return once the session has expired, or was ended at any worker. One query a second serves all who wait."""
        ended = asyncio.Event()
        self._watched[ended] = _digest(cookie)
        if self._poller is None or self._poller.done():
            self._poller = asyncio.create_task(self._poll(), name="log-outs")
        try:
            await ended.wait()
        finally:
            del self._watched[ended]

    async def _poll(self) -> None:
        while watched := dict(self._watched):
            with suppress(*DATABASE_ERRORS):  # while the database is down, nobody can log out
                current = await asyncio.to_thread(self._current, set(watched.values()))
                for ended, digest in watched.items():
                    if digest not in current:
                        ended.set()
            await asyncio.sleep(_POLL_S)

    def _current(self, digests: Collection[str]) -> set[str]:
        with self._database.reading() as connection:
            return current_logins(connection, digests, now_ms())


def _digest(cookie: str) -> str:
    return hashlib.sha256(cookie.encode()).hexdigest()
