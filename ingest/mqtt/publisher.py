"""Publishing at QoS 1, with many messages in flight. After a lost connection, the unacknowledged ones go again."""

import asyncio
import logging
import secrets
import ssl
import time
from collections.abc import Iterable
from itertools import cycle
from typing import Self

from ingest.mqtt import packets
from ingest.mqtt.broker import Broker
from stream_calc.errors import InputError

KEEP_ALIVE_S = 60
_RETRY_S = 0.5
_PUBLISH_AT_QOS_1 = packets.PUBLISH | 0x02
_PASSWORD_REFUSED = (4, 5)  # CONNACK return codes

log = logging.getLogger(__name__)


class Publisher:
    """Raises InputError if the first connection fails, or if a lost one stays lost for `patience_s`."""

    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter
    _task: asyncio.Task[None]

    def __init__(self, broker: Broker, *, window: int = 500, patience_s: float = 120) -> None:
        self._broker, self._window, self._patience_s = broker, window, patience_s
        self._unacknowledged: dict[int, bytes] = {}
        self._packet_ids = cycle(range(1, 65_536))
        self._unsent: list[bytes] = []
        self._progress = asyncio.Event()
        self._failing_since: float | None = None

    async def __aenter__(self) -> Self:
        try:
            await self._connect()
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the certificate of {self._broker} is not trusted: {error.verify_message.rstrip('.')}. "
                "Use the name that it was made for. Give a private CA in --broker-ca or SSL_CERT_FILE."
            ) from None
        except (OSError, EOFError) as error:
            raise InputError(
                f"cannot connect to {self._broker}: {_cause(error)}. "
                "Check the address, that the server is running, and whether it speaks TLS (mqtts://)."
            ) from None
        self._task = asyncio.create_task(self._stay_connected(), name="MQTT publisher")
        self._task.add_done_callback(lambda _: self._progress.set())
        return self

    async def __aexit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                await self.flush()
        finally:
            self._task.cancel()
            self._send(packets.packet(packets.DISCONNECT))
            self._write_unsent()
            self._writer.close()
            await asyncio.gather(self._task, return_exceptions=True)

    async def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Send a message. It waits only while the window is full; `flush` waits for the acknowledgement."""
        await self._until_in_flight(self._window - 1)
        packet_id = next(each for each in self._packet_ids if each not in self._unacknowledged)
        body = packets.binary(topic.encode()) + packet_id.to_bytes(2) + payload
        self._unacknowledged[packet_id] = packet = packets.packet(_PUBLISH_AT_QOS_1 | retain, body)
        self._send(packet)

    async def flush(self) -> None:
        await self._until_in_flight(0)

    async def _until_in_flight(self, count: int) -> None:
        while len(self._unacknowledged) > count and not self._task.done():
            self._progress.clear()
            await self._progress.wait()
        if self._task.done():
            self._task.result()

    def _send(self, data: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._write_unsent)  # one system call for a whole burst
        self._unsent.append(data)

    def _write_unsent(self) -> None:
        if self._unsent and not self._writer.is_closing():
            self._writer.write(b"".join(self._unsent))
        self._unsent.clear()

    async def _connect(self) -> None:
        broker = self._broker
        async with asyncio.timeout(KEEP_ALIVE_S):
            reader, writer = await asyncio.open_connection(broker.host, broker.port, ssl=broker.tls)
            try:
                writer.write(
                    packets.connect(f"windwatch{secrets.token_hex(7)}", KEEP_ALIVE_S, broker.username, broker.password)
                )
                kind, _, _, code = await reader.readexactly(4)
                if kind == packets.CONNACK and code in _PASSWORD_REFUSED:
                    raise InputError(
                        f"{broker} refused the user name or password. Give them as mqtt://user:password@host."
                    )
                if kind == packets.CONNACK and code == packets.CONNACK_CODES[packets.ReasonCode.UNAVAILABLE]:
                    raise ConnectionError("it says that it is unavailable at present")
                if kind != packets.CONNACK or code:
                    raise ConnectionError("it did not accept an MQTT 3.1.1 connection")
            except BaseException:
                writer.close()
                raise
        self._reader, self._writer = reader, writer
        self._unsent.clear()
        self._send(b"".join(self._unacknowledged.values()))

    async def _stay_connected(self) -> None:
        while True:
            try:
                if self._writer.is_closing():
                    await self._connect()
                await self._read_acknowledgements()
            except (OSError, EOFError) as error:
                self._writer.close()
                self._note_failure(error)
                await asyncio.sleep(_RETRY_S)

    def _note_failure(self, error: Exception) -> None:
        if self._failing_since is None:
            self._failing_since = time.monotonic()
            log.warning("Lost %s (%s); trying again for %g s", self._broker, _cause(error), self._patience_s)
        if time.monotonic() - self._failing_since >= self._patience_s:
            raise InputError(
                f"gave up on {self._broker}: {_cause(error)}. "
                f"{len(self._unacknowledged)} messages were not acknowledged. "
                "Check that the server is running and lets this user publish to the topic; sending again is harmless."
            )

    async def _read_acknowledgements(self) -> None:
        """We subscribe to nothing, so only PUBACK and PINGRESP come, and each has a length of one byte."""
        data, pinged = b"", False
        while True:
            try:
                async with asyncio.timeout(KEEP_ALIVE_S / 2):
                    more = await self._reader.read(65_536)
            except TimeoutError:
                if pinged:
                    raise
                self._send(packets.packet(packets.PINGREQ))
                pinged = True
                continue
            if not more:
                raise EOFError
            data, at, pinged, self._failing_since = data + more, 0, False, None
            while at + 2 <= len(data) and (end := at + 2 + data[at + 1]) <= len(data):
                if data[at] == packets.PUBACK:
                    self._unacknowledged.pop(int.from_bytes(data[at + 2 : at + 4]), None)
                at = end
            data = data[at:]
            self._progress.set()


def _cause(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "it closed the connection"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return str(error) or "it does not answer"


def publish_all(url: str, messages: Iterable[tuple[str, bytes]], *, retain: bool = False) -> None:
    """Publish topics and payloads in order, and return when all are acknowledged."""

    async def run() -> None:
        async with Publisher(Broker.from_url(url)) as publisher:
            for topic, payload in messages:
                await publisher.publish(topic, payload, retain=retain)

    asyncio.run(run())
