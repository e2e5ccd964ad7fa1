"""The route for commissioning a logger: the topics heard, how each field is read, and the messages refused."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from ingest.mqtt.topics import TopicTree
from ingest.payloads.decoder import Cause, TopicActivity
from ingest.payloads.message import message_schema
from ingest.payloads.sparkplug import stream_of
from ingest.setup.commissioning import SourceStatus, source_status
from service.api.dependencies import ServiceDep, TurbineDep
from service.storage.counts import KEPT_PAYLOAD_BYTES, REFUSALS_KEPT, newest_ms, newest_refusals
from service.storage.messages import UnreadStream, unread_streams
from service.storage.plans import ServedTurbine
from service.storage.raw import read_arrivals, windows
from service.storage.reread_marks import marks_by_id, topics_of_sources
from stream_calc.columns import cells_of
from stream_calc.pieces import PIECE_VALUES
from stream_calc.plan import Source
from stream_calc.rows import Rows, concatenate_rows
from stream_calc.times import to_datetime

_RECENT_STEPS = 4000  # at 1 Hz, enough to hold an hourly meter reading
_MOST_TOPICS = 200


router = APIRouter(tags=["commissioning"])


class TopicHeard(BaseModel):
    topic: str
    messages: int
    last_heard: datetime
    sources: list[str] = Field(description="This turbine's sources that listen on it. Empty if no plan does.")
    unread: int = Field(description="Its messages that are kept, but were not read in full.")
    is_read: bool = Field(description="False if none of those heard was read in full.")


class UnreadMessages(BaseModel):
    topic: str = Field(description="For Sparkplug, the filter of all the edge node's topics.")
    messages: int
    last_received: datetime
    cause: Cause = Field(description="`filtered` is for rows or devices that no source asks for.")
    reason: str


class RefusedMessage(BaseModel):
    received: datetime
    source: str
    topic: str
    reason: str
    payload: str = Field(description=f"Its first {KEPT_PAYLOAD_BYTES} bytes. Those that are not UTF-8 read like \\xff.")


class Commissioning(BaseModel):
    sources: list[SourceStatus]
    topics: list[TopicHeard] = Field(description="Heard by this process since it started: the turbine's, then strays.")
    unread: list[UnreadMessages] = Field(description="Kept, and read once a plan can: the turbine's, then strays.")
    rereading: bool = Field(description="Earlier messages are being read again, so the figures may still move.")
    refused: list[RefusedMessage] = Field(description=f"The newest {REFUSALS_KEPT}, newest first.")


@router.get("/message-schema")
def get_message_schema() -> dict[str, Any]:
    """The JSON Schema of the messages that a device sends."""
    return message_schema()


@router.get("/turbines/{id}/commissioning")
async def commissioning(service: ServiceDep, turbine: TurbineDep) -> Commissioning:
    """Each field as it was sent and as it is read, hints, the topics heard, and refused messages with their reasons."""
    await service.intake.pack_now(turbine.id)
    decoder = service.intake.decoder
    heard = [  # an edge node's birth serves the sources of all its devices
        replace(each, readers=decoder.readers_of(each.topic)) if "/NBIRTH/" in each.topic else each
        for each in decoder.heard()
    ]
    return await service.read(_commissioning, turbine, heard)


def _commissioning(connection: Connection, turbine: ServedTurbine, heard: list[TopicActivity]) -> Commissioning:
    unread = _unread(connection, turbine)
    return Commissioning(
        sources=[
            source_status(turbine.plan, source, recent_rows(connection, turbine, source))
            for source in turbine.plan.sources
        ],
        topics=_topics(turbine.id, heard, {each.stream: each for each in unread}),
        unread=[
            UnreadMessages(
                topic=each.stream,
                messages=each.messages,
                last_received=to_datetime(each.last_ms),
                cause=each.cause,
                reason=each.reason,
            )
            for each in unread[:_MOST_TOPICS]
        ],
        rereading=any(each.turbine == turbine.id for each in marks_by_id(connection).values()),
        refused=[
            RefusedMessage(
                received=to_datetime(each.received_ms),
                source=each.source,
                topic=each.topic,
                reason=each.reason,
                payload=each.payload.decode(errors="backslashreplace"),
            )
            for each in newest_refusals(connection, turbine.id)
        ],
    )


def recent_rows(connection: Connection, turbine: ServedTurbine, source: Source) -> Rows:
    step_ms = turbine.plan.segment_ms if source.kind == "segments" else round(source.sample_seconds * 1000)
    last_ms = newest_ms(connection, turbine.id, source.name)
    from_ms = last_ms - _RECENT_STEPS * step_ms
    rows = Rows.of(source.name, [])
    for window in windows(connection, turbine.id, from_ms, last_ms + 1) if last_ms else ():
        for found in read_arrivals(connection, turbine.id, *window, source.name):
            rows = _newest_rows(concatenate_rows([rows, found.rows]))
    return Rows(rows.source, rows.time_ms, dict(rows.fields))


def _newest_rows(rows: Rows) -> Rows:
    """As many as make a full table of bounded size, and the row of each field's newest value."""
    is_kept = np.zeros(len(rows), np.bool_)
    is_kept[rows.time_ms.argsort(kind="stable")[-(PIECE_VALUES // max(len(rows.fields), 1)) :]] = True
    for cells in cells_of(rows.fields).values():
        if len(at := cells.given().positions):
            is_kept[at[rows.time_ms[at].argmax()]] = True
    return rows.take(is_kept)


def _unread(connection: Connection, turbine: ServedTurbine) -> list[UnreadStream]:
    """Those on the turbine's topics, and those on topics that no plan has."""
    own = TopicTree((stream_of(turbine.plan.topic(source)), True) for source in turbine.plan.sources)
    found = unread_streams(connection)
    planned = TopicTree((stream_of(topic), True) for _, topic in (topics_of_sources(connection) if found else ()))
    shown = [each for each in found if own.matching(each.stream) or not planned.matching(each.stream)]
    return sorted(shown, key=lambda each: (not own.matching(each.stream), -each.last_ms))


def _topics(turbine_id: str, heard: list[TopicActivity], unread: dict[str, UnreadStream]) -> list[TopicHeard]:
    ours = [each for each in heard if not each.readers or any(one.turbine == turbine_id for one in each.readers)]
    ours.sort(key=lambda each: (not each.readers, -each.last_ms))
    shown = sorted(ours[:_MOST_TOPICS], key=lambda each: (not each.readers, each.topic))
    return [_topic(turbine_id, each, unread.get(stream_of(each.topic))) for each in shown]


def _topic(turbine_id: str, heard: TopicActivity, unread: UnreadStream | None) -> TopicHeard:
    """Unread messages are counted for a whole edge node, so those of its other devices are left out here."""
    if unread and unread.stream != heard.topic and unread.cause == "filtered" and heard.readers:
        unread = None
    none_read = unread and unread.messages >= heard.messages and unread.last_ms >= heard.last_ms
    return TopicHeard(
        topic=heard.topic,
        messages=heard.messages,
        last_heard=to_datetime(heard.last_ms),
        sources=[reader.name for reader in heard.readers if reader.turbine == turbine_id],
        unread=unread.messages if unread else 0,
        is_read=bool(heard.readers) and not none_read,
    )
