"""Simulated rows as the messages and files that a logger would send."""

import asyncio
import socket
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from ingest.mqtt.packets import CONNECT, PUBLISH, binary, packet
from ingest.mqtt.publisher import Publisher
from ingest.simulator import Scenario, samples
from stream_calc.rows import Rows
from stream_calc.times import HOUR_MS, SECOND_MS
from tests.support.simulated import as_messages

Message = tuple[str, bytes]

_IN_FLIGHT, _PUBACK_BYTES = 500, 4
_LEFT_OUT = ("turbine_available", "system_available")


def eight_channels(scenario: Scenario, seconds: int) -> Iterator[Rows]:
    """Samples at 1 Hz from the scenario's start, an hour at a time."""
    end_ms = scenario.start_ms + seconds * SECOND_MS
    for start_ms in range(scenario.start_ms, end_ms, HOUR_MS):
        rows = samples(scenario, start_ms, min(start_ms + HOUR_MS, end_ms))
        yield Rows(
            rows.source, rows.time_ms, {name: rows.fields[name] for name in rows.fields if name not in _LEFT_OUT}
        )


def as_dicts(chunks: Iterable[Rows]) -> Iterator[dict[str, Any]]:
    return chain.from_iterable(map(as_messages, chunks))


async def publish_at(publisher: Publisher, messages: Iterable[Message], rate: float | None) -> None:
    """`rate` messages a second, evenly spread; without one, as fast as they are taken."""
    began_s = time.monotonic()
    for number, message in enumerate(messages):
        if rate and (early_s := began_s + number / rate - time.monotonic()) > 0:
            await asyncio.sleep(early_s)
        await publisher.publish(*message)


def connect_device(port: int, name: str) -> socket.socket:
    """A bare socket, connected by MQTT 3.1.1 with a clean session and no keep-alive."""
    device = socket.create_connection(("127.0.0.1", port))
    device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    device.sendall(packet(CONNECT, binary(b"MQTT") + bytes([4, 0x02, 0, 0]) + binary(name.encode())))
    if device.recv(4, socket.MSG_WAITALL) != b"\x20\x02\0\0":
        raise ConnectionError("the connection was not accepted")
    return device


def send_load(port: int, messages: Sequence[Message], rate: float | None) -> None:
    """Like `publish_at`, on a bare socket: aiomqtt spends 100 us on a message, more than the service under test."""
    began_s, unsent, received_bytes = time.monotonic(), bytearray(), 0

    def flush_until_acknowledged(count: int) -> None:
        nonlocal received_bytes
        device.sendall(unsent)
        unsent.clear()
        while received_bytes < count * _PUBACK_BYTES:
            if not (data := device.recv(65_536)):
                raise ConnectionError("the server closed the connection")
            received_bytes += len(data)

    with connect_device(port, "load") as device:
        for number, (topic, payload) in enumerate(messages):
            early_s = began_s + number / rate - time.monotonic() if rate else 0
            if early_s > 0 or number - received_bytes // _PUBACK_BYTES >= _IN_FLIGHT:
                flush_until_acknowledged(number - _IN_FLIGHT + 1)
                time.sleep(max(early_s, 0))
            packet_id = (number % 65_535 + 1).to_bytes(2)
            unsent += packet(PUBLISH | 0x02, binary(topic.encode()) + packet_id + payload)  # at QoS 1
        flush_until_acknowledged(len(messages))
