"""Bound the kept messages. Those that say no more than their rows expire, and unread ones have a quota."""

import logging
import re
from collections.abc import Sequence

import orjson

from ingest.payloads.decoder import Decoder
from ingest.payloads.message import TIME_FIELDS
from ingest.payloads.sparkplug import PREFIX
from service.storage import messages
from service.storage.database import Database
from service.storage.messages import Original, Stream, UnreadStream
from stream_calc.times import DAY_MS

log = logging.getLogger(__name__)

PLAIN_KEPT_MS = 14 * DAY_MS
_SAMPLED = 8  # messages of each block
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d:?\d\d)")


def expire_messages(database: Database, worker: str, decoder: Decoder, now_ms: int) -> None:
    """Delete old blocks of plain rows that were all read. A source that has any other kind keeps all its messages."""
    with database.reading() as connection:
        own = [each for each in messages.all_streams(connection) if each.worker == worker]
    old = {each: _old_plain_blocks(database, each, decoder, now_ms - PLAIN_KEPT_MS) for each in own}
    lasting = {
        reader for stream, blocks in old.items() if blocks is None for reader in decoder.readers_of(stream.stream)
    }
    for stream, blocks in old.items():
        for block in (blocks or []) if lasting.isdisjoint(decoder.readers_of(stream.stream)) else []:
            with database.writing() as connection:
                messages.delete_block(connection, stream, block)


def _old_plain_blocks(
    database: Database, stream: Stream, decoder: Decoder, before_ms: int
) -> list[messages.BlockSpan] | None:
    """None for a stream whose messages last."""
    if stream.lasting:
        return None
    with database.reading() as connection:
        found = [each for each in messages.blocks_of(connection, stream, 0, before_ms) if not each.unread]
        is_plain = not any(each.source.where for each in decoder.readers_of(stream.stream)) and all(
            _are_plain(messages.read_block(connection, each.id)) for each in found
        )
    if is_plain:
        return found
    with database.writing() as connection:
        messages.update_stream(connection, stream, lasting=True)
    return None


def _are_plain(block: Sequence[Original]) -> bool:
    """Whether they are flat JSON rows whose stamps need no time zone or date order, judged by a sample."""
    for _, payload, *_ in [*block[:: max(len(block) // _SAMPLED, 1)], *block[-1:]]:
        try:
            document = orjson.loads(payload)
        except orjson.JSONDecodeError:
            return False
        if not all(map(_is_plain_row, document if isinstance(document, list) else [document])):
            return False
    return True


def _is_plain_row(row: object) -> bool:
    if not isinstance(row, dict) or any(isinstance(each, dict | list) for each in row.values()):
        return False
    stamps = [value for name, value in row.items() if name.lower() in TIME_FIELDS]
    return len(stamps) == 1 and (not isinstance(stamps[0], str) or bool(_ZONED.fullmatch(stamps[0])))


def discard_unread(database: Database, worker: str, unread: Sequence[UnreadStream], excess_bytes: float) -> None:
    """Discard the oldest unread messages of the stream that has the most, so that a flood costs no other its own."""
    largest = max(unread, key=lambda each: each.size_bytes)
    stream, discarded = Stream(worker, largest.stream, False, 0), 0
    with database.reading() as connection:
        oldest = messages.oldest_unread_blocks(connection, worker, largest.stream, 1000)
    for block_id in oldest:
        with database.writing() as connection:
            before = messages.read_block(connection, block_id, lock=True)
            gone = list(filter(messages.is_wholly_unread, before))
            messages.rewrite_block(
                connection, block_id, before, [each for each in before if not messages.is_wholly_unread(each)]
            )
            if gone and largest.stream.startswith(PREFIX):  # the rest may no longer read as it did, so its rows stay
                messages.update_stream(connection, stream, expired_ms=before[-1][2])
        discarded += len(gone)
        if (excess_bytes := excess_bytes - sum(len(each[1]) + messages.OVERHEAD_BYTES for each in gone)) <= 0:
            break
    log.warning("The quota for unread messages is full: discarded the oldest %d of %r", discarded, largest.stream)
