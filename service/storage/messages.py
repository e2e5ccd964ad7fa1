"""Messages as they came, in compressed blocks. A block holds one stream: a topic, or a Sparkplug edge node."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import orjson
import zstandard
from sqlalchemy import Connection, Row, bindparam, func, select, true

from ingest.payloads.decoder import Cause
from ingest.payloads.sparkplug import stream_of
from service.storage.database import storable, upsert
from service.storage.tables import bookmarks, message_blocks, sparkplug_births, streams

KeptMessage: TypeAlias = tuple[str, bytes, int, bool, tuple[Cause, str] | None]
"""Topic, payload, time received, whether it may be old, and why it is unread. It is a plain tuple for speed."""

OVERHEAD_BYTES = 100
"""Added to each payload's size, so that empty messages count too."""
_LONGEST_NAME = 600  # PostgreSQL indexes up to 2,700 bytes
_SMALL_MESSAGES, _SMALL_BYTES = 50, 50_000
"""A few messages are appended to a small block. A slow topic would otherwise compress badly."""
_LARGEST_BLOCK = 5000

_OF_STREAM = (message_blocks.c.worker == bindparam("worker")) & (message_blocks.c.stream == bindparam("stream"))
_NEWEST_FIRST = message_blocks.c.last_ms.desc(), message_blocks.c.id.desc()
_NEWEST_BLOCK = (
    select(*message_blocks.c["id", "messages", "size_bytes"]).where(_OF_STREAM).order_by(*_NEWEST_FIRST).limit(1)
)
_WITH_BLOCK_ID = message_blocks.c.id == bindparam("block")
_PACKED = select(message_blocks.c.packed).where(_WITH_BLOCK_ID)
_LOCKED = _PACKED.with_for_update()
_UPDATE = message_blocks.update().where(_WITH_BLOCK_ID)
_HAS_UNREAD = message_blocks.c.unread_ms.is_not(None)


def encode(messages: Sequence[KeptMessage]) -> bytes:
    """A line of JSON with all but the payloads, as columns, and then the payloads."""
    topics, payloads, received_ms, delayed, unread = zip(*messages, strict=True) if messages else [()] * 5
    header = orjson.dumps([topics, list(map(len, payloads)), received_ms, delayed, unread], default=tuple)
    return zstandard.compress(b"".join([header, b"\n", *payloads]), 1)


def decode(packed: bytes) -> list[KeptMessage]:
    header, _, body = zstandard.decompress(packed).partition(b"\n")
    topics, sizes, received_ms, delayed, unread = orjson.loads(header)
    payloads = (body[start:end] for start, end in pairwise(accumulate(sizes, initial=0)))
    return list(zip(topics, payloads, received_ms, delayed, (each and tuple(each) for each in unread), strict=True))


def stream_name(topic: str) -> str:
    return storable(stream_of(topic), _LONGEST_NAME)


def unread_cause(message: KeptMessage) -> Cause | None:
    """None if the message was read in full."""
    unread = message[4]
    return unread[0] if unread else None


def is_wholly_unread(message: KeptMessage) -> bool:
    return unread_cause(message) not in (None, "partly_refused")


def add_messages(connection: Connection, worker: str, messages: Sequence[KeptMessage]) -> None:
    names = {topic: stream_name(topic) for topic in {each[0] for each in messages}}
    by_stream: defaultdict[str, list[KeptMessage]] = defaultdict(list)
    for each in messages:
        by_stream[names[each[0]]].append(each)
    rows = []
    for stream, own in by_stream.items():
        key = {"worker": worker, "stream": stream}
        last = connection.execute(_NEWEST_BLOCK, key).first() if len(own) < _SMALL_MESSAGES else None
        if last and last.messages < 4 * _SMALL_MESSAGES and last.size_bytes < _SMALL_BYTES:
            earlier = read_block(connection, last.id, lock=True)
            if earlier:
                connection.execute(_UPDATE, _columns(earlier + own) | {"block": last.id})
                continue
        rows += [key | _columns(own[start : start + _LARGEST_BLOCK]) for start in range(0, len(own), _LARGEST_BLOCK)]
    if rows:
        upsert(connection, streams, [{"worker": worker, "stream": stream} for stream in by_stream])
        connection.execute(message_blocks.insert(), rows)


def _columns(messages: Sequence[KeptMessage]) -> dict[str, Any]:
    """A block's row. Its cause is that of the last unread message; "filtered" yields to any other cause."""
    _, payloads, received_ms, _, reasons = zip(*messages, strict=True)
    unread = [each for each in messages if each[4]] if any(reasons) else []
    last = max(reversed(unread), key=lambda each: unread_cause(each) != "filtered", default=None)
    why = last[4] if last else None
    return {
        "first_ms": min(received_ms),
        "last_ms": max(received_ms),
        "messages": len(messages),
        "size_bytes": sum(map(len, payloads)),
        "unread": len(unread),
        "unread_bytes": sum(len(each[1]) + OVERHEAD_BYTES for each in unread if is_wholly_unread(each)),
        "unread_ms": max((each[2] for each in unread), default=None),
        "cause": why and why[0],
        "reason": why and storable(why[1]),
        "packed": encode(messages),
    }


class Stream(NamedTuple):
    worker: str
    stream: str
    discarded_ms: int
    """Messages up to then may have been discarded, so the rows received by then are never replaced."""


def all_streams(connection: Connection) -> list[Stream]:
    return [Stream(*row) for row in connection.execute(select(streams))]


def update_stream(connection: Connection, stream: Stream, **changes: object) -> None:
    connection.execute(streams.update().filter_by(worker=stream.worker, stream=stream.stream).values(changes))


class BlockSpan(NamedTuple):
    first_ms: int
    last_ms: int
    id: int


def blocks_of(connection: Connection, stream: Stream, from_ms: int, to_ms: int) -> list[BlockSpan]:
    """The blocks whose last message was received in the span, oldest first."""
    query = select(*message_blocks.c[BlockSpan._fields]).where(_OF_STREAM).order_by(message_blocks.c.id)
    query = query.where(message_blocks.c.last_ms >= from_ms, message_blocks.c.last_ms < to_ms)
    return [BlockSpan(*row) for row in connection.execute(query, {"worker": stream.worker, "stream": stream.stream})]


def read_block(connection: Connection, block_id: int, *, lock: bool = False) -> list[KeptMessage]:
    packed = connection.scalar(_LOCKED if lock else _PACKED, {"block": block_id})
    return [] if packed is None else decode(packed)


def rewrite_block(
    connection: Connection, block_id: int, before: Sequence[KeptMessage], after: list[KeptMessage]
) -> None:
    """Put `after` in place of the messages read from the block. A small block may have taken in more since."""
    if now := after + read_block(connection, block_id, lock=True)[len(before) :]:
        connection.execute(_UPDATE, _columns(now) | {"block": block_id})
    else:
        connection.execute(message_blocks.delete().where(_WITH_BLOCK_ID), {"block": block_id})


class UnreadStream(NamedTuple):
    """The unread messages of one stream."""

    stream: str
    messages: int
    size_bytes: int
    last_ms: int
    cause: Cause
    reason: str


def unread_streams(connection: Connection, worker: str | None = None) -> list[UnreadStream]:
    """Each has the cause and reason of its last message. One that a `where` passed over yields to any other."""
    own = _HAS_UNREAD, message_blocks.c.worker == worker if worker else true()
    columns = message_blocks.c
    sums = func.sum(columns.unread), func.sum(columns.unread_bytes), func.max(columns.unread_ms)
    query = select(columns.stream, *sums, columns.cause, columns.reason).where(*own)
    groups: defaultdict[str, list[UnreadStream]] = defaultdict(list)
    for row in connection.execute(query.group_by(columns.stream, columns.cause, columns.reason)):
        groups[row.stream].append(UnreadStream._make(row))
    return [
        max(parts, key=lambda each: (each.cause != "filtered", each.last_ms))._replace(
            messages=int(sum(each.messages for each in parts)), size_bytes=int(sum(each.size_bytes for each in parts))
        )
        for parts in groups.values()
    ]


def oldest_unread_blocks(connection: Connection, worker: str, stream: str, most: int) -> list[int]:
    query = select(message_blocks.c.id).where(_OF_STREAM, message_blocks.c.unread_bytes > 0)
    oldest = query.order_by(message_blocks.c.last_ms).limit(most)
    return list(connection.scalars(oldest, {"worker": worker, "stream": stream}))


def unread_elsewhere(connection: Connection, worker: str, from_ms: int) -> Sequence[Row[Any]]:
    """The blocks of `worker` with an unread message that came at that time or later."""
    query = select(*message_blocks.c["stream", "first_ms", "unread_ms", "messages"]).filter_by(worker=worker)
    return connection.execute(query.where(message_blocks.c.unread_ms >= from_ms)).all()


def other_workers(connection: Connection, worker: str) -> list[str]:
    return list(connection.scalars(select(bookmarks.c.worker).where(bookmarks.c.worker != worker)))


def write_births(connection: Connection, births: Mapping[str, bytes]) -> None:
    rows = [{"stream": storable(stream, _LONGEST_NAME), "births": each} for stream, each in sorted(births.items())]
    upsert(connection, sparkplug_births, rows)


def read_births(connection: Connection) -> dict[str, bytes]:
    return {row.stream: row.births for row in connection.execute(select(sparkplug_births))}


def newest_messages(connection: Connection, worker: str, stream: str, blocks: int) -> Iterator[tuple[str, bytes, int]]:
    """Topic, payload and time received, newest first."""
    query = select(message_blocks.c.id).where(_OF_STREAM).order_by(*_NEWEST_FIRST).limit(blocks)
    for block_id in connection.scalars(query, {"worker": worker, "stream": stream}).all():
        yield from (each[:3] for each in reversed(read_block(connection, block_id)))
