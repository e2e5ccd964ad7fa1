"""Subscribes at a broker, acknowledges each message after its commit, and reconnects by itself.

aiomqtt 2 acknowledges a message as it arrives, and spends some 60 us on each. So `BrokerConnection` reaches into the
paho client inside it: it takes the PUBLISH packets out of what the socket gives, and hands paho the other packets.
"""

import asyncio
import logging
import ssl
from collections.abc import Iterable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from itertools import cycle
from typing import Self

from aiomqtt import MqttCodeError, MqttError, ProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ingest.mqtt import SMALL_READ_BYTES, Inbox, packets
from ingest.mqtt.broker import Broker, BrokerClient, HungUpError, certificate_fault
from ingest.mqtt.packets import ReasonCode
from ingest.mqtt.topics import widest_filters

RECEIVE_MAXIMUM = 20_000
"""Messages that the broker may have in flight. At Mosquitto's own 20, every commit would stall the stream."""
KEEP_ALIVE_S = 20
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.2, 3.0  # between attempts to connect
_FLUSH_TIMEOUT_S = 10
_NEVER_EXPIRES = 0xFFFF_FFFF
_BYTES_PER_READ = 256 * 1024
_MAY_BE_OLD = packets.RETAIN | packets.DUPLICATE
_PUBACK = bytes([packets.PUBACK, 2])
_FILTERS_PER_REQUEST = 100

log = logging.getLogger(__name__)


class BrokerConnection:
    """One connection, in a session that the broker keeps while we are away."""

    def __init__(self, inbox: Inbox, broker: Broker, client_id: str, version: ProtocolVersion) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _NEVER_EXPIRES
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        is_5 = version == ProtocolVersion.V5
        self._client = BrokerClient(
            broker,
            client_id,
            KEEP_ALIVE_S,
            protocol=version,
            clean_session=None if is_5 else False,
            clean_start=False if is_5 else 3,  # paho insists on its default before MQTT 5
            properties=properties if is_5 else None,
        )
        self._paho = self._client._client
        self._receive = self._paho._sock_recv
        self._paho._sock_recv = self._receive_for_paho  # type: ignore[method-assign]
        self._inbox = inbox
        self._loop = asyncio.get_running_loop()
        self._version, self._stream = int(version), packets.PacketReader()
        self._for_paho = bytearray()
        self._uncommitted_reads = 0
        self._reading = True
        self._stopped = False
        self._catching_up = True  # what comes before a subscription is confirmed was queued while we were away

    async def __aenter__(self) -> Self:
        await self._client.__aenter__()
        self._set_reading(self._reading)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopped = True
        try:
            with suppress(MqttError):
                await self._flush_acknowledgements()
        finally:
            await self._client.close()

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Subscribe at QoS 1, and return the filters for which the broker did not grant that."""
        refused = []
        for start in range(0, len(filters), _FILTERS_PER_REQUEST):
            some = filters[start : start + _FILTERS_PER_REQUEST]
            granted = await self._client.subscribe([(each, 1) for each in some], timeout=float("inf"))
            refused += [each for each, code in zip(some, granted, strict=False) if code != 1]
        return refused

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        if filters:
            await self._client.unsubscribe(list(filters), timeout=float("inf"))

    async def until_lost(self) -> None:
        """Raises MqttError when the connection ends. No message reaches aiomqtt's own queue."""
        await anext(self._client.messages)

    def publish(self, topic: str, payload: bytes) -> None:
        self._paho.publish(topic, payload)

    def stop_reading(self) -> None:
        self._stopped = True
        self._set_reading(False)

    async def _flush_acknowledgements(self) -> None:
        """A broker drops what it has not read when we hang up. Its answer to a request shows that it has read all."""
        self._set_reading(True)
        await self._client.unsubscribe("windwatch/never-subscribed", timeout=_FLUSH_TIMEOUT_S)

    def _read(self) -> None:
        if not (self._reading or self._for_paho):
            return
        try:
            self._paho.loop_read()
        except Exception as error:  # a malformed packet, on which paho raises errors of many types
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)
            self._paho._sock_close()
        self._read_buffered()

    def _read_buffered(self) -> None:
        """Bytes that we or TLS have already taken from the socket do not make it readable again."""
        sock = self._paho.socket()
        if sock and (self._for_paho or (self._reading and isinstance(sock, ssl.SSLSocket) and sock.pending())):
            self._loop.call_soon(self._read)

    def _receive_for_paho(self, bufsize: int) -> bytes:
        if not self._for_paho and (data := self._receive(_BYTES_PER_READ)):
            self._take_messages(data)
            if not self._for_paho:  # paho's keep-alive must still see traffic from the broker
                self._for_paho += packets.packet(packets.PINGRESP)
        some = bytes(self._for_paho[:bufsize])
        del self._for_paho[:bufsize]
        return some

    def _take_messages(self, data: bytes) -> None:
        acknowledgements = []
        for kind, body in self._stream.packets(data):
            if kind & 0xF0 != packets.PUBLISH:
                self._for_paho += packets.packet(kind, body)
                self._catching_up &= kind != packets.SUBACK
            elif not self._stopped:  # otherwise it stays unacknowledged, and comes again
                topic, packet_id, payload = packets.read_publish(kind, body, self._version)
                self._inbox.take(topic.decode(errors="replace"), payload, self._catching_up or kind & _MAY_BE_OLD > 0)
                acknowledgements.append(packet_id and _PUBACK + packet_id)
        if acknowledgements:
            is_busy = self._uncommitted_reads and len(data) < SMALL_READ_BYTES
            if self._inbox.full or (is_busy and self._inbox.defer_reading(self._read_on)):
                self._set_reading(False)
            self._uncommitted_reads += 1
            self._inbox.after_commit(partial(self._committed, b"".join(acknowledgements)))

    def _committed(self, acknowledgements: bytes) -> None:
        self._uncommitted_reads -= 1
        if self._paho.is_connected():  # otherwise the broker sends these again, to the next connection
            if acknowledgements:
                self._paho._packet_queue(packets.PUBACK, acknowledgements, 0, 0)
            if not (self._reading or self._uncommitted_reads or self._stopped):
                self._set_reading(True)

    def _read_on(self) -> None:
        if not self._stopped:
            self._set_reading(True)

    def _set_reading(self, reading: bool) -> None:
        self._reading = reading
        if sock := self._paho.socket():
            if reading:
                self._loop.add_reader(sock.fileno(), self._read)
            else:
                self._loop.remove_reader(sock.fileno())
            self._read_buffered()


class Subscriber:
    """Stays connected and subscribed. `problem` says why it is not, or is None."""

    _task: asyncio.Task[None]

    def __init__(
        self, inbox: Inbox, broker: Broker, client_id: str, topics: Iterable[str], fallbacks: Iterable[Broker] = ()
    ) -> None:
        """`fallbacks` are other nodes of the broker's cluster, which are tried in turn."""
        self.problem: str | None = f"not yet connected to the broker at {broker}"
        self._inbox, self._broker, self._client_id = inbox, broker, client_id
        self._nodes = cycle([*fallbacks, broker])
        self._filters = widest_filters(topics)
        self._filters_changed = asyncio.Event()
        self._connection: BrokerConnection | None = None
        self._stopping = False

    @property
    def ready(self) -> bool:
        return self.problem is None

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected(), name="MQTT subscriber")
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop_reading()
        self._task.cancel()
        await asyncio.wait([self._task])

    def stop_reading(self) -> None:
        """Take no more messages. Those already taken are still acknowledged."""
        self._stopping = True
        self.problem = "the MQTT subscriber is stopping"
        if self._connection:
            self._connection.stop_reading()
        else:
            self._task.cancel()

    def set_topics(self, topics: Iterable[str]) -> None:
        filters = widest_filters(topics)
        if filters != self._filters:
            self._filters = filters
            self._filters_changed.set()

    def publish(self, topic: str, payload: bytes) -> bool:
        """At QoS 0. False if there is no connection."""
        if self._connection:
            self._connection.publish(topic, payload)
        return self._connection is not None

    async def _stay_connected(self) -> None:
        pause_s = FIRST_PAUSE_S
        while not self._stopping:
            while self._inbox.full:  # each new connection would bring the unacknowledged messages once more
                await asyncio.sleep(FIRST_PAUSE_S)
            try:
                await self._serve_one_connection()
            except* Exception as errors:
                pause_s = FIRST_PAUSE_S if self._connection else min(2 * pause_s, LONGEST_PAUSE_S)
                first = errors.exceptions[0]
                cause = "the connection was lost" if self._connection else certificate_fault(first) or first
                self._report(f"not connected to the broker at {self._broker}: {cause}")
            self._connection, self._broker = None, next(self._nodes)
            await asyncio.sleep(pause_s)

    async def _serve_one_connection(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                connection = await stack.enter_async_context(self._new_connection(ProtocolVersion.V5))
            except MqttError as error:
                if not _may_lack_mqtt_5(error):
                    raise
                connection = await stack.enter_async_context(self._new_connection(ProtocolVersion.V311))
            self._connection = connection
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(connection.until_lost())
                tasks.create_task(self._keep_subscribed(connection))

    def _new_connection(self, version: ProtocolVersion) -> BrokerConnection:
        return BrokerConnection(self._inbox, self._broker, self._client_id, version)

    async def _keep_subscribed(self, connection: BrokerConnection) -> None:
        """Subscribe on every connection, since the broker may have forgotten the session."""
        granted: set[str] = set()
        while True:
            self._filters_changed.clear()
            wanted = set(self._filters)
            refused = await connection.subscribe(sorted(wanted - granted))
            await connection.unsubscribe(sorted(granted - wanted))
            granted = wanted - set(refused)
            self._report(f"the broker at {self._broker} refuses QoS 1 on {refused[0]}" if refused else None)
            with suppress(TimeoutError):  # the broker's access list may be corrected meanwhile
                await asyncio.wait_for(self._filters_changed.wait(), LONGEST_PAUSE_S if refused else None)

    def _report(self, problem: str | None) -> None:
        if problem != self.problem and not self._stopping:
            self.problem = problem
            if problem:
                log.warning("MQTT: %s", problem)
            else:
                log.info("Subscribed at the broker at %s", self._broker)


def _may_lack_mqtt_5(error: MqttError) -> bool:
    """An older broker says so, or hangs up without a word."""
    if isinstance(error, MqttCodeError):
        return error.rc == int(ReasonCode.UNSUPPORTED_VERSION)
    return isinstance(error, HungUpError)
