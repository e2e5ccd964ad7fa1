"""Publishes at QoS 1 with many messages in flight, and resends the unacknowledged ones after a lost connection."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Iterable
from itertools import count
from typing import Self

from aiomqtt import MqttCodeError, MqttError

from ingest.mqtt.broker import Broker, BrokerClient, certificate_fault
from ingest.mqtt.packets import ReasonCode
from ingest.mqtt.topics import has_wildcard
from stream_calc.errors import InputError

KEEP_ALIVE_S = 60
_RETRY_S = 0.5

log = logging.getLogger(__name__)


class Publisher:
    """Raises InputError if the first connection fails, or if a lost one stays lost for `patience_s`."""

    _task: asyncio.Task[None]

    def __init__(self, broker: Broker, *, window: int = 500, patience_s: float = 120) -> None:
        """`window` is the number of messages that may be in flight."""
        self._broker, self._window, self._patience_s = broker, window, patience_s
        self._numbers = count()
        self._unacknowledged: dict[int, tuple[str, bytes, bool]] = {}
        self._unsent: asyncio.Queue[int] = asyncio.Queue()
        self._progress = asyncio.Event()
        self._failing_since_s: float | None = None

    async def __aenter__(self) -> Self:
        try:
            self._client = await self._connect()
        except MqttError as error:
            if fault := certificate_fault(error):
                raise InputError(f"cannot connect to {self._broker}: {fault}.") from None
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
            await asyncio.gather(self._task, return_exceptions=True)
            await self._client.close()

    async def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Send a message. It waits only while the window is full; `flush` waits for the acknowledgement."""
        if has_wildcard(topic):
            raise InputError(f"cannot publish to {topic!r}: only a subscription may have + or # in its topic.")
        await self._until_in_flight(self._window - 1)
        number = next(self._numbers)
        self._unacknowledged[number] = topic, payload, retain
        self._unsent.put_nowait(number)

    async def flush(self) -> None:
        await self._until_in_flight(0)

    async def _until_in_flight(self, at_most: int) -> None:
        while len(self._unacknowledged) > at_most and not self._task.done():
            self._progress.clear()
            await self._progress.wait()
        if self._task.done():
            self._task.result()

    async def _connect(self) -> BrokerClient:
        client = BrokerClient(self._broker, f"windwatch{secrets.token_hex(7)}", KEEP_ALIVE_S, max_inflight_messages=0)
        try:
            return await client.__aenter__()
        except MqttCodeError as error:
            if error.rc in (int(ReasonCode.BAD_PASSWORD), int(ReasonCode.NOT_AUTHORIZED)):
                raise InputError(
                    f"{self._broker} refused the user name or password. Give them as mqtt://user:password@host."
                ) from None
            raise

    async def _stay_connected(self) -> None:
        cause = await self._send_until_lost()
        while True:
            self._note_failure(cause)
            await asyncio.sleep(_RETRY_S)
            try:
                self._client = await self._connect()
            except MqttError as error:
                cause = _cause(error)
            else:
                cause = await self._send_until_lost()

    async def _send_until_lost(self) -> str:
        self._unsent = asyncio.Queue()
        if not self._unacknowledged:  # otherwise only an acknowledgement shows that the new connection works
            self._failing_since_s = None
        for number in self._unacknowledged:
            self._unsent.put_nowait(number)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(anext(self._client.messages))  # none comes, but it raises when the connection ends
                while True:
                    tasks.create_task(self._send(await self._unsent.get()))
        except* MqttError:
            await self._client.close()
        return "it closed the connection"

    async def _send(self, number: int) -> None:
        topic, payload, retain = self._unacknowledged[number]
        await self._client.publish(topic, payload, qos=1, retain=retain, timeout=math.inf)
        del self._unacknowledged[number]
        self._failing_since_s = None
        self._progress.set()

    def _note_failure(self, cause: str) -> None:
        if self._failing_since_s is None:
            self._failing_since_s = time.monotonic()
            log.warning("Lost %s (%s); trying again for %g s", self._broker, cause, self._patience_s)
        if time.monotonic() - self._failing_since_s >= self._patience_s:
            raise InputError(
                f"gave up on {self._broker}: {cause}. {len(self._unacknowledged)} messages were not acknowledged. "
                "Check that the server is running and lets this user publish to the topic; sending again is harmless."
            )


def _cause(error: MqttError) -> str:
    if isinstance(error, MqttCodeError) and error.rc == int(ReasonCode.UNAVAILABLE):
        return "it says that it is unavailable at present"
    return "nothing listens there" if isinstance(error.__context__, ConnectionRefusedError) else str(error)


def publish_all(url: str, messages: Iterable[tuple[str, bytes]], *, retain: bool = False) -> None:
    """Publish topics and payloads in order, and return when all are acknowledged."""

    async def run() -> None:
        async with Publisher(Broker.from_url(url)) as publisher:
            for topic, payload in messages:
                await publisher.publish(topic, payload, retain=retain)

    asyncio.run(run())
