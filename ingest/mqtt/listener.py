"""The built-in MQTT server. It takes publishes and acknowledges them after the commit; it forwards nothing."""

import asyncio
import socket
import ssl
from collections.abc import Iterable
from typing import Self

from ingest.mqtt.connection import CONNECT_WITHIN_S, Admit, Connection, Permit
from ingest.mqtt.inbox import Inbox
from ingest.mqtt.packets import PeerError, Reason
from stream_calc.errors import InputError

MAX_CONNECTIONS = 20_000
STALLED_AFTER_S = 5


def admit_anyone(username: str | None, password: bytes | None) -> Permit:
    return lambda topic: True


class Listener:
    _server: asyncio.Server
    _watch: asyncio.Task[None]

    def __init__(
        self,
        inbox: Inbox,
        host: str,
        port: int,
        *,
        admit: Admit = admit_anyone,
        tls: ssl.SSLContext | None = None,
        max_connections: int = MAX_CONNECTIONS,
    ) -> None:
        self.host, self.port = host, port
        self.problem: str | None = "the MQTT listener has not started"
        self._inbox, self._admit, self._tls = inbox, admit, tls
        self._stalled_s = 0
        self._connections: set[Connection] = set()
        self._new_connection = lambda: Connection(inbox, self._admit_unless_stalled, self._connections, max_connections)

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
        self._watch = asyncio.create_task(self._count_seconds(), name="MQTT keep-alive")
        self.problem = None
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_reading()
        self._watch.cancel()
        for connection in list(self._connections):
            connection.close()
        await asyncio.sleep(0)  # lets the transports finish closing

    def stop_reading(self) -> None:
        """Take no more messages. Those already taken are still acknowledged."""
        self.problem = "the MQTT listener is stopping"
        self._server.close()
        for connection in self._connections:
            connection.hold("stopping")

    def set_topics(self, topics: Iterable[str]) -> None:
        """The listener hears every topic, so it has no subscriptions to change."""

    def publish(self, topic: str, payload: bytes) -> bool:
        """At QoS 0. False if no device has subscribed to it."""
        return sum(connection.offer(topic, payload) for connection in list(self._connections)) > 0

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

    def _admit_unless_stalled(self, username: str | None, password: bytes | None) -> Permit | None:
        """A device that gets no answer connects anew and sends again, which in a long outage would fill the memory."""
        if self._stalled_s > STALLED_AFTER_S:
            raise PeerError("storage takes nothing at present", Reason.UNAVAILABLE)
        return self._admit(username, password)
