"""Where the listener and the subscriber put messages. Everything here runs on the event loop's thread."""

from collections.abc import Callable
from typing import Protocol


class Inbox(Protocol):
    """A transport calls `take` for each message in one read of its socket, then `after_commit` once."""

    @property
    def full(self) -> bool:
        """While true, a transport reads no more until its last `after_commit` callback has run."""

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        """Queue a message for the next commit. It never blocks and never raises, even when full."""

    def after_commit(self, acknowledge: Callable[[], None]) -> None:
        """Call back once all that was taken so far is committed. Callbacks run in the order they were given."""
