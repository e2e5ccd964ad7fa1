"""The built-in MQTT server. It takes publishes and acknowledges them after the commit; it forwards nothing."""

import asyncio
import logging
import secrets
import socket
import ssl
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from functools import partial
from typing import Self, TypeAlias, cast

from ingest.mqtt import SMALL_READ_BYTES, Inbox, packets
from ingest.mqtt.packets import FieldReader, PeerError, ReasonCode
from ingest.mqtt.sessions import Session, Sessions
from ingest.mqtt.topics import TopicTree, has_wildcard
from stream_calc.errors import InputError

MayPublish: TypeAlias = Callable[[str], bool]
"""Whether a device may publish to a topic."""
Authenticate: TypeAlias = Callable[[str | None, bytes | None], MayPublish | None]
"""Checks a device's user name and password, and gives its permission to publish; None refuses the connection."""
NoteWrongPassword: TypeAlias = Callable[[str], int]
"""Is told the address that gave a wrong password, and says for how many seconds the refusal is held back."""

MAX_CONNECT_BYTES = 16 * 1024
MAX_PACKET_BYTES = 16 * 1024 * 1024
"""A device that sends more is disconnected, and not acknowledged. MQTT 5 devices are told the limit beforehand."""
MAX_TOPIC_BYTES = 1024
MAX_SUBSCRIPTIONS = 100
MAX_CONNECTIONS = 400 if sys.platform == "win32" else 20_000  # there, Python's select takes 512 sockets in all
STALLED_AFTER_S = 5
"""How long the inbox may stay full before new connections are refused."""
CONNECT_WITHIN_S = 30
_REMEMBERED_TOPICS = 20_000
_ACKNOWLEDGEMENTS = (b"", bytes([packets.PUBACK, 2]), bytes([packets.PUBREC, 2]))  # by QoS

log = logging.getLogger(__name__)


class _Pause(Enum):
    """Why a connection is not being read."""

    INBOX_FULL = auto()
    DEFERRED = auto()  # until the inbox is about to commit
    SLOW_PEER = auto()  # it does not read our replies
    CLOSING = auto()
    SERVICE_STOPPING = auto()


class DeviceConnection(asyncio.Protocol):
    """One device's connection."""

    _transport: asyncio.Transport

    def __init__(
        self,
        inbox: Inbox,
        sessions: Sessions,
        admit: Authenticate,
        note_wrong_password: NoteWrongPassword,
        connections: set["DeviceConnection"],
        limit: int,
    ) -> None:
        self._inbox, self._sessions, self._connections, self._limit = inbox, sessions, connections, limit
        self._admit, self._note_wrong_password = admit, note_wrong_password
        self._permit: MayPublish | None = None
        self._version = 4
        self._topics: dict[bytes, str] = {}  # those found valid and permitted
        self._denial_logged = False
        self._session = Session("")
        self._session_changed = self._connack_waits = False
        self._max_sent_bytes: int | None = None
        self._refusal_waits_s = 0
        self._stream = packets.PacketReader(MAX_CONNECT_BYTES)
        self._pauses: set[_Pause] = set()
        self._uncommitted_reads = 0
        self._closing_packet = b""
        self._silent_s = 0
        self._max_silent_s: float = CONNECT_WITHIN_S

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._connections) >= self._limit:
            log.warning("Turned away an MQTT connection: %d are open, which is the limit", self._limit)
            self._transport.abort()
        else:
            self._connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self)
        self._stream.partial.clear()
        self._sessions.leave(self._session)

    def data_received(self, data: bytes) -> None:
        if _Pause.CLOSING in self._pauses:
            return
        if self._permit:  # a slow link is alive, but a CONNECT may not take for ever
            self._silent_s = 0
        replies: list[bytes] = []
        try:
            self._read_packets(data, replies)
        except PeerError as error:
            log.warning("Closed the MQTT connection from %s: %s", self._peer, error)
            self._close_after_commit(self._error_packet(error.reason))
        if self._session_changed:
            self._session_changed = False
            self._sessions.save(self._session)
        if replies:
            is_busy = self._uncommitted_reads and len(data) < SMALL_READ_BYTES
            if self._inbox.full:
                self.pause(_Pause.INBOX_FULL)
            elif is_busy and replies[-1] and self._inbox.defer_reading(self._read_on):  # QoS 0 is never sent again
                self.pause(_Pause.DEFERRED)
            self._uncommitted_reads += 1
            self._inbox.after_commit(partial(self._committed, b"".join(replies)))
        elif self._pauses:
            self._close_or_resume()

    def eof_received(self) -> bool:
        """Stay open for the acknowledgements still owed to a device that has only finished sending."""
        self._pauses.add(_Pause.CLOSING)
        return self._uncommitted_reads > 0 and self._transport.get_extra_info("sslcontext") is None

    def pause_writing(self) -> None:
        self.pause(_Pause.SLOW_PEER)

    def resume_writing(self) -> None:
        self._resume(_Pause.SLOW_PEER)

    def pause(self, reason: _Pause) -> None:
        if not self._pauses and not self._transport.is_closing():
            self._transport.pause_reading()
        self._pauses.add(reason)

    def count_second(self) -> None:
        """Drop a peer that is silent for too long. Time that it spends waiting for a commit does not count."""
        if self._refusal_waits_s:
            self._refusal_waits_s -= 1
            self._close_or_resume()
        elif not self._uncommitted_reads:
            self._silent_s += 1
            if self._silent_s > self._max_silent_s:
                self._transport.abort()

    def send_if_subscribed(self, topic: str, payload: bytes) -> bool:
        """Send a message of the service's own at QoS 0, if the device has subscribed to it."""
        filters = self._session.subscriptions
        if not filters or self._connack_waits or not TopicTree((each, each) for each in filters).matching(topic):
            return False
        message = packets.packet(packets.PUBLISH, packets.binary(topic.encode()) + self._no_properties + payload)
        if self._max_sent_bytes and len(message) > self._max_sent_bytes:
            return False
        self._write(message)
        return True

    def close(self) -> None:
        self._transport.close()

    def _committed(self, replies: bytes) -> None:
        self._uncommitted_reads -= 1
        self._connack_waits = self._connack_waits and self._uncommitted_reads > 0
        self._write(replies)
        if self._pauses:
            self._close_or_resume()

    def _read_on(self) -> None:
        self._resume(_Pause.DEFERRED)

    def _close_after_commit(self, closing_packet: bytes = b"") -> None:
        self._closing_packet = closing_packet
        self.pause(_Pause.CLOSING)

    def _close_or_resume(self) -> None:
        """Once no acknowledgement is owed, close the connection or read again."""
        if self._uncommitted_reads or self._refusal_waits_s:
            return
        if _Pause.CLOSING in self._pauses:
            self._write(self._closing_packet)
            self._transport.close()
        else:
            self._resume(_Pause.INBOX_FULL)

    def _resume(self, reason: _Pause) -> None:
        if self._pauses == {reason} and not self._transport.is_closing():
            self._transport.resume_reading()
        self._pauses.discard(reason)

    def _write(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._transport.write(data)

    def _read_packets(self, data: bytes, replies: list[bytes]) -> None:
        if self._permit is None and (self._stream.partial or data)[0] != packets.CONNECT:
            raise PeerError("it did not begin with CONNECT (TLS at one end only?)")
        for kind, body in self._stream.packets(data):
            if kind & 0xF0 == packets.PUBLISH:
                replies.append(self._on_publish(kind, body))
            elif kind == packets.DISCONNECT:
                self._on_disconnect(FieldReader(body))
            else:
                answer = self._answer(kind, body)
                if self._connack_waits or (kind != packets.PINGREQ and self._session.is_stored):
                    replies.append(answer)  # it promises that the session is stored as it now stands
                else:
                    self._write(answer)
            if self._pauses and _Pause.CLOSING in self._pauses:
                break

    def _on_publish(self, kind: int, body: bytes) -> bytes:
        """The reply, which is owed once the message is committed."""
        encoded, packet_id, payload = packets.read_publish(kind, body, self._version)
        acknowledgement = _ACKNOWLEDGEMENTS[kind >> 1 & 3]
        if topic := self._topics.get(encoded) or self._permitted_topic(encoded):
            is_qos_2 = kind & 4
            if is_qos_2 and self._session.has_taken(packet_id, encoded, payload):
                return acknowledgement + packet_id
            if not self._inbox.take(topic, payload, kind & packets.DUPLICATE > 0):
                why = f"no plan reads {topic!r}, and the quota for unread messages is full"
                return self._refuse(kind, packet_id, why, ReasonCode.QUOTA_EXCEEDED) if packet_id else b""
            if is_qos_2:
                self._session.note_taken(packet_id, encoded, payload)
                self._session_changed = True
            return acknowledgement + packet_id
        return self._refuse(kind, packet_id, f"it may not publish to {encoded.decode()!r}", ReasonCode.NOT_AUTHORIZED)

    def _refuse(self, kind: int, packet_id: bytes, why: str, reason: ReasonCode) -> bytes:
        if packet_id and self._version == 5:
            if not self._denial_logged:  # many devices take any answer for an acknowledgement
                self._denial_logged = True
                log.warning("Refused a message from %s: %s", self._peer, why)
            return packets.packet(_ACKNOWLEDGEMENTS[kind >> 1 & 3][0], packet_id + bytes([reason]))
        # Before MQTT 5, and at QoS 0, the only way to refuse a message is to disconnect.
        raise PeerError(why, reason)

    def _permitted_topic(self, encoded: bytes) -> str | None:
        topic = packets.read_text(encoded)
        if not 0 < len(encoded) <= MAX_TOPIC_BYTES or has_wildcard(topic) or "\0" in topic:
            raise PeerError(
                f"a topic is empty, holds a wildcard or is over {MAX_TOPIC_BYTES} bytes", ReasonCode.INVALID_TOPIC
            )
        if not (self._permit and self._permit(topic)):
            return None
        if len(self._topics) >= _REMEMBERED_TOPICS:
            self._topics.clear()
        self._topics[encoded] = topic
        return topic

    def _answer(self, kind: int, body: bytes) -> bytes:
        """The reply to any packet but PUBLISH and DISCONNECT."""
        match kind:
            case packets.CONNECT if self._permit is None:
                return self._on_connect(packets.read_connect(body))
            case packets.PINGREQ:
                return packets.packet(packets.PINGRESP)
            case packets.PUBREL:
                packet_id = FieldReader(body).take(2)
                self._session.release(packet_id)
                self._session_changed = True
                return packets.packet(packets.PUBCOMP, packet_id)
            case packets.SUBSCRIBE | packets.UNSUBSCRIBE:
                return self._on_subscription(FieldReader(body), adding=kind == packets.SUBSCRIBE)
        raise PeerError(f"a packet of type {kind:#04x} is out of place", ReasonCode.PROTOCOL_ERROR)

    def _on_connect(self, request: packets.Connect) -> bytes:
        self._version = request.version
        self._permit = self._admit(request.username, request.password)
        if self._permit is None:
            self._refusal_waits_s = self._note_wrong_password(self._peer)
            self._close_after_commit(self._error_packet(ReasonCode.BAD_PASSWORD))
            return b""
        self._stream.limit, self._silent_s = MAX_PACKET_BYTES, 0
        self._max_silent_s = 1.5 * request.keep_alive_s + 1 if request.keep_alive_s else float("inf")
        self._max_sent_bytes = request.max_packet_bytes
        assigned_id = b"" if request.client_id else secrets.token_hex(8).encode()
        self._session, is_present = self._sessions.open(
            request.username,
            request.client_id or assigned_id,
            clean=request.clean_start,
            expiry_s=request.session_expiry_s,
            close=partial(self._on_taken_over, request.client_id),
        )
        self._connack_waits = self._sessions.save(self._session)
        return packets.connack_accepting(self._version, is_present, MAX_PACKET_BYTES, assigned_id)

    def _on_disconnect(self, fields: FieldReader) -> None:
        """An MQTT 5 device may give its session another expiry as it leaves (3.14.2.2.2)."""
        if self._version == 5 and fields and fields.take(1) and fields and self._session.expiry_s:
            self._session.expiry_s = fields.numeric_properties().get(packets.SESSION_EXPIRY, self._session.expiry_s)
        self._close_after_commit()

    def _on_taken_over(self, client_id: bytes) -> None:
        if _Pause.CLOSING not in self._pauses:
            log.warning(
                "Closed the MQTT connection from %s: another has come with its client id %r. "
                "If two devices share that id, give each its own",
                self._peer,
                client_id[:100].decode(errors="replace"),
            )
            self._close_after_commit(self._error_packet(ReasonCode.TAKEN_OVER))
            self._close_or_resume()

    def _on_subscription(self, fields: FieldReader, *, adding: bool) -> bytes:
        packet_id, codes, subscriptions = fields.take(2), bytearray(), self._session.subscriptions
        self._session_changed = True
        if self._version == 5:
            fields.skip_properties()
        while fields:
            topic_filter = fields.text()
            if adding:
                codes.append(min(fields.number(1) & 3, 2))
                if len(subscriptions) < MAX_SUBSCRIPTIONS and len(topic_filter) <= MAX_TOPIC_BYTES:
                    subscriptions.add(topic_filter)
            else:
                codes += bytes([ReasonCode.SUCCESS]) if self._version == 5 else b""
                subscriptions.discard(topic_filter)
        return packets.packet(packets.SUBACK if adding else packets.UNSUBACK, packet_id + self._no_properties + codes)

    def _error_packet(self, reason: ReasonCode) -> bytes:
        if reason in packets.CONNACK_CODES:
            return packets.connack_refusing(self._version, reason)
        return packets.packet(packets.DISCONNECT, bytes([reason, 0])) if self._permit and self._version == 5 else b""

    @property
    def _no_properties(self) -> bytes:
        return b"\0" if self._version == 5 else b""

    @property
    def _peer(self) -> str:
        return str((self._transport.get_extra_info("peername") or ["an unknown address"])[0])


def admit_anyone(username: str | None, password: bytes | None) -> MayPublish:
    return lambda topic: True


def refuse_at_once(address: str) -> int:
    return 0


class Listener:
    """Accepts devices' connections. `problem` says why it does not, or is None."""

    _server: asyncio.Server
    _ticker: asyncio.Task[None]

    def __init__(
        self,
        inbox: Inbox,
        host: str,
        port: int,
        *,
        admit: Authenticate = admit_anyone,
        note_wrong_password: NoteWrongPassword = refuse_at_once,
        stored_sessions: Mapping[str, bytes] = {},
        tls: ssl.SSLContext | None = None,
        max_connections: int = MAX_CONNECTIONS,
    ) -> None:
        self.host, self.port = host, port
        self.problem: str | None = "the MQTT listener has not started"
        self._inbox, self._admit, self._tls = inbox, admit, tls
        self._stalled_s = 0
        self._connections: set[DeviceConnection] = set()
        sessions = Sessions(inbox, stored_sessions)
        self._new_connection = lambda: DeviceConnection(
            inbox, sessions, self._admit_unless_stalled, note_wrong_password, self._connections, max_connections
        )

    @property
    def ready(self) -> bool:
        return self.problem is None

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.get_running_loop().create_server(
                self._new_connection,
                self.host,
                self.port,
                backlog=2048,  # a fleet reconnects all at once
                ssl=self._tls,
                ssl_handshake_timeout=CONNECT_WITHIN_S if self._tls else None,
            )
        except OSError as error:
            raise InputError(
                f"cannot listen for MQTT on {self.host}:{self.port}: {error.strerror or error}. "
                "Choose another port with --mqtt-port or, if a broker runs there, subscribe to it with --broker."
            ) from None
        for each in self._server.sockets:  # inherited by connections: it finds dead peers that set no keep-alive
            each.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.port = self._server.sockets[0].getsockname()[1]
        self._ticker = asyncio.create_task(self._count_seconds(), name="MQTT keep-alive")
        self.problem = None
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_reading()
        self._ticker.cancel()
        for connection in list(self._connections):
            connection.close()
        await asyncio.sleep(0)  # lets the transports finish closing

    def stop_reading(self) -> None:
        """Take no more messages. Those already taken are still acknowledged."""
        self.problem = "the MQTT listener is stopping"
        self._server.close()
        for connection in self._connections:
            connection.pause(_Pause.SERVICE_STOPPING)

    def set_topics(self, topics: Iterable[str]) -> None:
        """The listener hears every topic, so it has no subscriptions to change."""

    def publish(self, topic: str, payload: bytes) -> bool:
        """At QoS 0. False if no device has subscribed to it."""
        return sum(connection.send_if_subscribed(topic, payload) for connection in list(self._connections)) > 0

    def count_second(self) -> None:
        for connection in list(self._connections):
            connection.count_second()
        if self._stalled_s:
            self._stalled_s += 1
        elif self._inbox.full:
            self._stalled_s = 1
            self._inbox.after_commit(self._end_stall)

    async def _count_seconds(self) -> None:
        while True:  # counted, not read from a clock, so that a stall of our own drops nobody
            await asyncio.sleep(1)
            self.count_second()

    def _end_stall(self) -> None:
        self._stalled_s = 0

    def _admit_unless_stalled(self, username: str | None, password: bytes | None) -> MayPublish | None:
        """A device that gets no answer connects anew and sends again, which in a long outage would fill the memory."""
        if self._stalled_s > STALLED_AFTER_S:
            raise PeerError("storage takes nothing at present", ReasonCode.UNAVAILABLE)
        return self._admit(username, password)
