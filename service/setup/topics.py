"""The topics from which a new test can be drafted, and their kept messages."""

from collections.abc import Iterable
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from ingest.mqtt.topics import TopicTree
from ingest.payloads.decoder import TopicActivity
from ingest.payloads.sparkplug import PREFIX, stream_of
from ingest.setup.drafting.topic import Message
from service.storage import messages
from service.storage.raw import END_MS
from stream_calc.times import to_datetime

_MOST_MESSAGES = 100_000
_MOST_BYTES = 10**8


class OfferedTopic(BaseModel):
    topic: str
    messages: int
    last_heard: datetime
    has_plan: bool = Field(description="A turbine reads it already. A mast's topic may serve several.")


def offered_topics(connection: Connection, worker: str, heard: Iterable[TopicActivity]) -> list[OfferedTopic]:
    """The topics heard since the start, and those whose kept messages no plan reads. Those without a plan lead."""
    found = {
        each.topic: (each.messages, each.last_ms, bool(each.readers))
        for each in heard
        if not each.topic.startswith(PREFIX) or "DATA/" in each.topic  # of Sparkplug, only NDATA and DDATA
    }
    for each in messages.unread_streams(connection, worker):
        if each.cause == "no_plan" and not each.stream.startswith(PREFIX):
            found[each.stream] = each.messages, each.last_ms, False
    topics = [
        OfferedTopic(topic=topic, messages=count, last_heard=to_datetime(last_ms), has_plan=has_plan)
        for topic, (count, last_ms, has_plan) in found.items()
    ]
    return sorted(topics, key=lambda each: (each.has_plan, each.topic))


def kept_messages(connection: Connection, worker: str, topics: Iterable[str]) -> tuple[list[Message], bool]:
    """The first messages on these topics, oldest first, and whether they are all. Sparkplug's births come first."""
    wanted = TopicTree((stream_of(topic), True) for topic in topics)
    streams = [each for each in messages.all_streams(connection) if each.worker == worker]
    blocks = [
        block
        for stream in streams
        if wanted.matching(stream.stream)
        for block in messages.blocks_of(connection, stream, 0, END_MS)
    ]
    blocks.sort(reverse=True)
    found: list[Message] = []
    size_bytes = 0
    while blocks and len(found) < _MOST_MESSAGES and size_bytes < _MOST_BYTES:
        block = messages.read_block(connection, blocks.pop().id)
        found += [(topic, payload, received_ms, retained) for topic, payload, received_ms, retained, _ in block]
        size_bytes += sum(len(payload) for _, payload, *_ in block)
    return sorted(found, key=lambda each: each[2]), not blocks  # by the time received
