"""Make room when the quota for unread messages is full. Messages that were read are kept for ever."""

import logging
from collections.abc import Sequence

from ingest.payloads.sparkplug import PREFIX
from service.storage import messages
from service.storage.database import Database
from service.storage.messages import Stream, UnreadStream

log = logging.getLogger(__name__)


def discard_unread(database: Database, worker: str, unread: Sequence[UnreadStream], excess_bytes: float) -> None:
    """Discard the oldest unread messages of the stream that has the most, so that a flood costs no other its own."""
    largest = max(unread, key=lambda each: each.size_bytes)
    stream, discarded = Stream(worker, largest.stream, 0), 0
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
                messages.update_stream(connection, stream, discarded_ms=before[-1][2])
        discarded += len(gone)
        if (excess_bytes := excess_bytes - sum(len(each[1]) + messages.OVERHEAD_BYTES for each in gone)) <= 0:
            break
    log.warning("The quota for unread messages is full: discarded the oldest %d of %r", discarded, largest.stream)
