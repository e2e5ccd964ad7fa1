"""What the listener remembers of a device between connections and across a restart (MQTT 5.0, 4.1)."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import orjson

from ingest.mqtt import Inbox
from ingest.mqtt.packets import NEVER_EXPIRES

MAX_SESSIONS = 40_000
"""Past this, the session of the device that has been away the longest ends."""


@dataclass(slots=True)
class Session:
    key: str
    expiry_s: int = 0
    """How long it outlasts a connection. At 0 it is never stored."""
    subscriptions: set[str] = field(default_factory=set)
    unreleased: dict[str, str] = field(default_factory=dict)
    """By packet id, the digest of each QoS 2 message that was taken and awaits its PUBREL."""
    left_s: float | None = None
    close_connection: Callable[[], None] | None = None
    """Closes the connection that is using it, if there is one."""
    is_stored: bool = False

    def has_taken(self, packet_id: bytes, topic: bytes, payload: bytes) -> bool:
        """The content is compared too, since a device that has lost its memory uses an id again for a new message."""
        return self.unreleased.get(packet_id.hex()) == _digest(topic, payload)

    def note_taken(self, packet_id: bytes, topic: bytes, payload: bytes) -> None:
        self.unreleased[packet_id.hex()] = _digest(topic, payload)

    def release(self, packet_id: bytes) -> None:
        self.unreleased.pop(packet_id.hex(), None)

    def has_expired(self, now_s: float) -> bool:
        return self.left_s is not None and self.expiry_s != NEVER_EXPIRES and now_s >= self.left_s + self.expiry_s


class Sessions:
    """The sessions of one listener. `stored` holds what the inbox was given before the restart."""

    def __init__(
        self, inbox: Inbox, stored: Mapping[str, bytes] = {}, clock_s: Callable[[], float] = time.time
    ) -> None:
        self._inbox, self._clock_s = inbox, clock_s
        self._connected: dict[str, Session] = {}
        earlier = [_from_stored(key, state, clock_s()) for key, state in stored.items()]
        self._away = {each.key: each for each in sorted(earlier, key=lambda each: each.left_s or 0)}

    def open(
        self, username: str | None, client_id: bytes, *, clean: bool, expiry_s: int, close: Callable[[], None]
    ) -> tuple[Session, bool]:
        """A connection's session, and whether it was present. An older connection with this id is closed (3.1.4).

        A client id counts within its user name, so that no device can take over the session of another.
        """
        key = _digest((username or "").encode(), client_id)
        earlier = self._connected.pop(key, None) or self._away.pop(key, None)
        session = Session(key, expiry_s, close_connection=close, is_stored=bool(earlier and earlier.is_stored))
        self._connected[key] = session
        if earlier and earlier.close_connection:
            earlier.close_connection()
        if clean or not earlier or not earlier.expiry_s or earlier.has_expired(self._clock_s()):
            return session, False
        session.subscriptions, session.unreleased = earlier.subscriptions, earlier.unreleased
        return session, True

    def save(self, session: Session) -> bool:
        """Hand the session to the inbox. False if there is nothing to store or to delete."""
        if session.expiry_s:
            state = [session.expiry_s, session.left_s, sorted(session.subscriptions), session.unreleased]
            self._inbox.store_session(session.key, orjson.dumps(state))
        elif session.is_stored:
            self._inbox.store_session(session.key, None)
        else:
            return False
        session.is_stored = session.expiry_s > 0
        return True

    def leave(self, session: Session) -> None:
        """Its connection has ended."""
        if self._connected.get(session.key) is not session:  # it was taken over
            return
        del self._connected[session.key]
        session.left_s, session.close_connection = self._clock_s(), None
        self.save(session)
        if session.expiry_s:
            self._away[session.key] = session
        while self._away:
            oldest = next(iter(self._away.values()))
            if len(self._away) <= MAX_SESSIONS and not oldest.has_expired(session.left_s):
                break
            del self._away[oldest.key]
            self._inbox.store_session(oldest.key, None)


def _from_stored(key: str, state: bytes, now_s: float) -> Session:
    """The time away of a device that was connected when the service ended counts from now."""
    expiry_s, left_s, subscriptions, unreleased = orjson.loads(state)
    return Session(key, expiry_s, set(subscriptions), unreleased, left_s or now_s, is_stored=True)


def _digest(name: bytes, content: bytes) -> str:
    return hashlib.blake2b(len(name).to_bytes(4) + name + content, digest_size=16).hexdigest()
