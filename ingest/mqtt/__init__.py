"""MQTT. Messages reach an `Inbox` through the built-in listener or a subscription at a broker; `publisher` sends."""

from collections.abc import Callable
from typing import Protocol

SMALL_READ_BYTES = 32 * 1024
"""After a larger read of a socket the next is never deferred, since the sender may be waiting for room."""


class Inbox(Protocol):
    """Where the listener and the subscriber put messages, on the event loop's thread.

    They call `take` for each message in one read of the socket, then `after_commit` once.
    """

    @property
    def full(self) -> bool:
        """While true, a transport reads no more until its last `after_commit` callback has run."""

    def take(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Queue a message for the next commit. It never blocks and never raises, even when full.

        `retained` is for any message that may be old: retained, queued or sent again. False means that it cannot be
        kept, and so must be refused. That happens only at the listener.
        """

    def defer_reading(self, resume: Callable[[], None]) -> bool:
        """True if the next commit is some way off. A busy socket is then left unread until `resume` is called."""

    def store_session(self, key: str, state: bytes | None) -> None:
        """Store one of the listener's sessions, or delete it, in the next commit."""

    def after_commit(self, acknowledge: Callable[[], None]) -> None:
        """Call back once all that was taken so far is committed. Callbacks run in the order they were given."""
