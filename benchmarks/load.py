"""Simulated rows as the messages and files that a logger would send."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from ingest.mqtt.publisher import Publisher
from ingest.simulator import Scenario, samples
from stream_calc.rows import Rows
from stream_calc.times import HOUR_MS, SECOND_MS
from tests.support.simulated import as_messages

Message = tuple[str, bytes]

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
