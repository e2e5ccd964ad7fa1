"""The outbox. A notice is stored with the change that causes it, and stays due until it is taken or refused."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, exists, func, select

from service.storage.alerts import StoredAlert
from service.storage.database import storable
from service.storage.tables import outbox
from stream_calc.progress import ProgressReport
from stream_calc.times import DAY_MS, MINUTE_MS, SECOND_MS, to_datetime

Event: TypeAlias = Literal["opened", "resolved", "test", "progress"]

_LONGEST_PAUSE_MS = MINUTE_MS
_STUCK_MS = 15 * MINUTE_MS
_ABANDONED_MS = 10 * MINUTE_MS
"""A notice that is so long overdue belongs to a worker that is gone, and any other may send it."""

_earlier, _other = outbox.alias("earlier"), outbox.alias("other")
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
        ~exists().where(  # a receiver that asks for a pause is sent nothing at all
            _other.c.receiver == bindparam("receiver"),
            _other.c.due_ms > bindparam("now_ms"),
            _other.c.retry_after_ms > bindparam("now_ms"),
        ),
    )
    .order_by(outbox.c.due_ms, outbox.c.number)
    .limit(1)
)


class Notice(BaseModel):
    """What a webhook or an MQTT topic is sent."""

    id: str = Field(description="The same in every attempt, so that a receiver can drop a repeat.")
    event: Event
    alert: StoredAlert | None = Field(default=None, description="For every event but `progress`.")
    progress: ProgressReport | None = Field(default=None, description="For `progress`.")


class Delivery(BaseModel):
    """A notice on its way to one receiver."""

    id: str
    receiver: str
    event: Event
    turbine: str
    alert: str = Field(description="The alert's id; for a progress report, its own.")
    created: datetime
    delivered: datetime | None
    attempts: int
    problem: str | None = Field(description="Why the last attempt failed.")
    refused: bool = Field(description="The receiver refused it for good, so it is not tried again.")
    next_attempt: datetime | None


class DueNotice(NamedTuple):
    number: int
    worker: str
    attempts: int
    body: str


def enqueue(connection: Connection, notice: Notice, receivers: Iterable[str], worker: str, now_ms: int) -> None:
    topic = notice.alert or notice.progress
    assert topic is not None
    about = {"id": notice.id, "event": notice.event, "turbine": topic.turbine, "alert": (notice.alert or notice).id}
    common = {**about, "body": notice.model_dump_json(), "worker": worker, "created_ms": now_ms, "due_ms": now_ms}
    if rows := [common | {"receiver": each} for each in receivers]:
        connection.execute(outbox.insert(), rows)


def has_progress_report(connection: Connection, notice_id: str) -> bool:
    return bool(connection.scalar(select(exists().where(outbox.c.alert == notice_id))))


def next_due(connection: Connection, receiver: str, worker: str, now_ms: int) -> DueNotice | None:
    values = {"receiver": receiver, "worker": worker, "now_ms": now_ms, "abandoned_ms": now_ms - _ABANDONED_MS}
    row = connection.execute(_DUE, values).first()
    return DueNotice(*row) if row else None


def take(connection: Connection, due: DueNotice, worker: str, now_ms: int) -> bool:
    """Claim a notice for an attempt. False if another worker was quicker."""
    untouched = outbox.update().filter_by(number=due.number, attempts=due.attempts, delivered_ms=None)
    return bool(connection.execute(untouched.values(worker=worker, attempts=due.attempts + 1, due_ms=now_ms)).rowcount)


def record_attempt(
    connection: Connection, due: DueNotice, problem: str | None, now_ms: int, retry_after_s: float = 0
) -> None:
    """Mark the notice as delivered or, after a problem, as due again after a pause that doubles each time."""
    this = outbox.update().filter_by(number=due.number, delivered_ms=None)
    if problem is None:
        connection.execute(this.values(due_ms=None, delivered_ms=now_ms, problem=None))
    else:
        pause_ms = min(SECOND_MS << min(due.attempts, 16), _LONGEST_PAUSE_MS)
        asked_ms = now_ms + round(min(retry_after_s * SECOND_MS, DAY_MS))
        due_ms = max(now_ms + pause_ms, asked_ms)
        connection.execute(this.values(due_ms=due_ms, retry_after_ms=asked_ms, problem=storable(problem)))


def record_refusal(connection: Connection, due: DueNotice, problem: str, fingerprint: str) -> None:
    """Stop trying a notice. `fingerprint` stands for the receiver's settings under which it was refused."""
    this = outbox.update().filter_by(number=due.number, delivered_ms=None)
    connection.execute(this.values(due_ms=None, refused_under=fingerprint, problem=storable(problem)))


def retry_refused(connection: Connection, receiver: str, fingerprint: str, worker: str, now_ms: int) -> None:
    """Make the notices due again that were refused under other settings, unless a later one has overtaken them."""
    is_overtaken = exists().where(
        _other.c.alert == outbox.c.alert,
        _other.c.receiver == receiver,
        _other.c.number > outbox.c.number,
        _other.c.delivered_ms.is_not(None),
    )
    refused = outbox.update().filter_by(receiver=receiver, worker=worker).where(outbox.c.refused_under != fingerprint)
    connection.execute(refused.where(~is_overtaken).values(due_ms=now_ms, refused_under=None))


def is_stuck(connection: Connection, receivers: Iterable[str], worker: str, now_ms: int) -> bool:
    """Whether one of these receivers has kept a notice of this worker waiting too long, or refused the latest."""
    own = outbox.c.receiver.in_(list(receivers)), outbox.c.worker == worker
    latest = select(func.max(outbox.c.number)).where(*own).group_by(outbox.c.receiver).correlate(None)
    is_waiting = exists().where(*own, outbox.c.due_ms >= 0, outbox.c.created_ms < now_ms - _STUCK_MS)
    is_refused = exists().where(outbox.c.number.in_(latest), outbox.c.refused_under.is_not(None))
    return bool(connection.scalar(select(is_waiting | is_refused)))


def deliveries(connection: Connection, turbine: str | None, limit: int, offset: int) -> tuple[list[Delivery], int]:
    """One page of deliveries, newest first, and the number on all pages."""
    wanted = [outbox.c.turbine == turbine] if turbine else []
    query = select(outbox).where(*wanted).order_by(outbox.c.number.desc()).limit(limit).offset(offset)
    page = [
        Delivery(
            **{name: getattr(row, name) for name in Delivery.model_fields if name in outbox.c},
            created=to_datetime(row.created_ms),
            delivered=row.delivered_ms and to_datetime(row.delivered_ms),
            refused=row.refused_under is not None,
            next_attempt=row.due_ms and to_datetime(row.due_ms),
        )
        for row in connection.execute(query)
    ]
    return page, connection.scalar(select(func.count(outbox.c.number)).where(*wanted)) or 0
