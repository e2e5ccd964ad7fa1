"""Publishes a file's rows as JSON messages, which the plan's source reads back as the same rows."""

import asyncio
import re
from collections.abc import Iterable, Iterator

import orjson

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows
from stream_calc.times import to_iso

_MESSAGE_BYTES = 100_000  # under the smallest limit among the usual brokers, AWS IoT's 128 kB
_MESSAGES_IN_FLIGHT = 20


def topic_for(plan: Plan, source: Source) -> str:
    """A topic that the source listens on, even if its own holds wildcards."""
    return re.sub(r"[+#]", "replay", plan.topic(source))


def encoded_rows(source: Source, blocks: Iterable[Rows]) -> Iterator[tuple[int, bytes]]:
    """Each row's stamp and JSON. A missing value is written as null."""
    for rows in blocks:
        names = [name for name in rows.fields if name != source.time_column]
        for time_ms, *values in zip(
            rows.time_ms.tolist(), *(rows.fields[name].tolist() for name in names), strict=True
        ):
            yield time_ms, orjson.dumps({source.time_column: to_iso(time_ms), **dict(zip(names, values, strict=True))})


async def replay(broker: Broker, topic: str, rows: Iterable[tuple[int, bytes]], speed: float | None) -> int:
    """Publish rows at `speed` times real time, or at once, and return their number when all are acknowledged.

    Rows that are due together share a message: a broker drops what exceeds its queue, which it counts in messages.
    """
    clock = asyncio.get_running_loop().time
    due: list[bytes] = []
    count = due_bytes = first_ms = 0
    async with Publisher(broker, window=_MESSAGES_IN_FLIGHT) as publisher:
        began_s = clock()
        for count, (time_ms, row) in enumerate(rows, 1):
            first_ms = time_ms if count == 1 else first_ms
            wait_s = began_s + (time_ms - first_ms) / 1000 / speed - clock() if speed else 0
            if due and (wait_s > 0 or due_bytes + len(row) > _MESSAGE_BYTES):
                await publisher.publish(topic, _payload(due))
                due, due_bytes = [], 0
                await asyncio.sleep(wait_s)
            due.append(row)
            due_bytes += len(row) + 1
        if due:
            await publisher.publish(topic, _payload(due))
    return count


def _payload(rows: list[bytes]) -> bytes:
    return rows[0] if len(rows) == 1 else b"[%b]" % b",".join(rows)
