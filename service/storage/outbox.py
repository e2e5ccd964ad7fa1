"""The outbox. A notice is stored with the change that causes it, and stays due until its receiver has taken it."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, exists, func, select

from service.storage.alerts import StoredAlert
from service.storage.database import storable
from service.storage.tables import outbox
from stream_calc.times import MINUTE_MS, SECOND_MS, to_datetime

Event: TypeAlias = Literal["opened", "resolved", "test"]

_LONGEST_PAUSE_MS = MINUTE_MS
_STUCK_MS = 15 * MINUTE_MS
_ABANDONED_MS = 10 * MINUTE_MS
"""A notice that is so long overdue belongs to a worker that is gone, and any other may send it."""

_earlier = outbox.alias("earlier")
_DUE = (
    select(*outbox.c["number", "worker", "attempts", "body"])
    .where(
        outbox.c.receiver == bindparam("receiver"),
        outbox.c.due_ms <= bindparam("now_ms"),
        (outbox.c.worker == bindparam("worker")) | (outbox.c.due_ms <= bindparam("abandoned_ms")),
        ~exists().where(  # an alert's notices are sent in order
            _earlier.c.alert == outbox.c.alert,
            _earlier.c.receiver == outbox.c.receiver,
            _earlier.c.number < outbox.c.number,
            _earlier.c.due_ms.is_not(None),
        ),
    )
    .order_by(outbox.c.due_ms, outbox.c.number)
    .limit(1)
)


class Notice(BaseModel):
    """What a webhook or an MQTT topic is sent."""

    id: str = Field(description="The same in every attempt, so that a receiver can drop a repeat.")
    event: Event
    alert: StoredAlert


class Delivery(BaseModel):
    """A notice on its way to one receiver."""

    id: str
    receiver: str
    event: Event
    turbine: str
    alert: str = Field(description="The alert's id.")
    created: datetime
    delivered: datetime | None
    attempts: int
    problem: str | None = Field(description="Why the last attempt failed.")


class DueNotice(NamedTuple):
    number: int
    worker: str
    attempts: int
    body: str


def enqueue(connection: Connection, notice: Notice, receivers: Iterable[str], worker: str, now_ms: int) -> None:
    about = {"id": notice.id, "event": notice.event, "turbine": notice.alert.turbine, "alert": notice.alert.id}
    common = {**about, "body": notice.model_dump_json(), "worker": worker, "created_ms": now_ms, "due_ms": now_ms}
    if rows := [common | {"receiver": each} for each in receivers]:
        connection.execute(outbox.insert(), rows)


def next_due(connection: Connection, receiver: str, worker: str, now_ms: int) -> DueNotice | None:
    values = {"receiver": receiver, "worker": worker, "now_ms": now_ms, "abandoned_ms": now_ms - _ABANDONED_MS}
    row = connection.execute(_DUE, values).first()
    return DueNotice(*row) if row else None


def take(connection: Connection, due: DueNotice, worker: str, now_ms: int) -> bool:
    """Claim a notice for an attempt. False if another worker was quicker."""
    untouched = outbox.update().filter_by(number=due.number, attempts=due.attempts, delivered_ms=None)
    return bool(connection.execute(untouched.values(worker=worker, attempts=due.attempts + 1, due_ms=now_ms)).rowcount)


def record_attempt(connection: Connection, due: DueNotice, problem: str | None, now_ms: int) -> None:
    """Mark the notice as delivered or, after a problem, as due again after a pause that doubles each time."""
    this = outbox.update().filter_by(number=due.number, delivered_ms=None)
    if problem is None:
        connection.execute(this.values(due_ms=None, delivered_ms=now_ms, problem=None))
    else:
        pause_ms = min(SECOND_MS << min(due.attempts, 16), _LONGEST_PAUSE_MS)
        connection.execute(this.values(due_ms=now_ms + pause_ms, problem=storable(problem)))


def is_stuck(connection: Connection, receivers: Iterable[str], worker: str, now_ms: int) -> bool:
    """Whether a notice of this worker has been waiting for one of these receivers for too long."""
    waiting = outbox.c.due_ms >= 0, outbox.c.receiver.in_(list(receivers)), outbox.c.worker == worker
    return bool(connection.scalar(select(exists().where(*waiting, outbox.c.created_ms < now_ms - _STUCK_MS))))


def deliveries(connection: Connection, turbine: str | None, limit: int, offset: int) -> tuple[list[Delivery], int]:
    """One page of deliveries, newest first, and the number on all pages."""
    wanted = [outbox.c.turbine == turbine] if turbine else []
    query = select(outbox).where(*wanted).order_by(outbox.c.number.desc()).limit(limit).offset(offset)
    page = [
        Delivery(
            **{name: getattr(row, name) for name in Delivery.model_fields if name in outbox.c},
            created=to_datetime(row.created_ms),
            delivered=row.delivered_ms and to_datetime(row.delivered_ms),
        )
        for row in connection.execute(query)
    ]
    return page, connection.scalar(select(func.count(outbox.c.number)).where(*wanted)) or 0
