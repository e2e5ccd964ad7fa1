"""A lasting subscription at a broker, which reconnects and subscribes again unaided."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress
from itertools import cycle
from typing import Self

from aiomqtt import MqttCodeError, MqttError, ProtocolVersion

from ingest.mqtt.broker import Broker
from ingest.mqtt.inbox import Inbox
from ingest.mqtt.packets import Reason
from ingest.mqtt.session import HungUpError, Session
from ingest.mqtt.topics import widest

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.2, 3.0

log = logging.getLogger(__name__)


class Subscriber:
    _task: asyncio.Task[None]

    def __init__(
        self, inbox: Inbox, broker: Broker, client_id: str, topics: Iterable[str], fallbacks: Iterable[Broker] = ()
    ) -> None:
        """`fallbacks` are other nodes of the broker's cluster, which are tried in turn."""
        self.problem: str | None = f"not yet connected to the broker at {broker}"
        self._inbox, self._broker, self._client_id = inbox, broker, client_id
        self._nodes = cycle([*fallbacks, broker])
        self._filters = widest(topics)
        self._filters_changed = asyncio.Event()
        self._session: Session | None = None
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
        if self._session:
            self._session.stop_reading()
        else:
            self._task.cancel()

    def set_topics(self, topics: Iterable[str]) -> None:
        filters = widest(topics)
        if filters != self._filters:
            self._filters = filters
            self._filters_changed.set()

    def publish(self, topic: str, payload: bytes) -> bool:
        """At QoS 0. False if there is no connection."""
        if self._session:
            self._session.publish(topic, payload)
        return self._session is not None

    async def _stay_connected(self) -> None:
        pause_s = FIRST_PAUSE_S
        while not self._stopping:
            while self._inbox.full:  # each new connection would bring the unacknowledged messages once more
                await asyncio.sleep(FIRST_PAUSE_S)
            try:
                await self._serve_one_connection()
            except* Exception as errors:
                pause_s = FIRST_PAUSE_S if self._session else min(2 * pause_s, LONGEST_PAUSE_S)
                cause = "the connection was lost" if self._session else errors.exceptions[0]
                self._report(f"not connected to the broker at {self._broker}: {cause}")
            self._session, self._broker = None, next(self._nodes)
            await asyncio.sleep(pause_s)

    async def _serve_one_connection(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                session = await stack.enter_async_context(self._new_session(ProtocolVersion.V5))
            except MqttError as error:
                if not _may_lack_mqtt_5(error):
                    raise
                session = await stack.enter_async_context(self._new_session(ProtocolVersion.V311))
            self._session = session
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.until_lost())
                tasks.create_task(self._keep_subscribed(session))

    def _new_session(self, version: ProtocolVersion) -> Session:
        return Session(self._inbox, self._broker, self._client_id, version)

    async def _keep_subscribed(self, session: Session) -> None:
        """Subscribe on every connection, since the broker may have forgotten the session."""
        granted: set[str] = set()
        while True:
            self._filters_changed.clear()
            wanted = set(self._filters)
            refused = await session.subscribe(sorted(wanted - granted))
            await session.unsubscribe(sorted(granted - wanted))
            granted = wanted - set(refused)
            self._report(f"the broker at {self._broker} refuses QoS 1 on {refused[0]}" if refused else None)
            with suppress(TimeoutError):  # the broker's access list may be mended meanwhile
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
        return error.rc == int(Reason.UNSUPPORTED_VERSION)
    return isinstance(error, HungUpError)
