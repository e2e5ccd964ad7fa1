"""Store the logbook as events. Rows are only ever added, and an entry's state is that of its latest event."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, func, select

from service.storage.stale import mark_stale
from service.storage.tables import logbook_events, turbines
from stream_calc.logbook import Entry
from stream_calc.times import to_datetime, to_ms

_OWN = logbook_events.c.turbine == bindparam("turbine")
_EVENTS = select(logbook_events).where(_OWN).order_by(logbook_events.c.number)
_ENTRIES = select(*logbook_events.c["entry_id", "entry"]).where(_OWN).order_by(logbook_events.c.number)
_LAST = select(func.max(logbook_events.c.number)).where(_OWN)

EventKind: TypeAlias = Literal["proposed", "agreed", "withdrawn"]


class LogbookEvent(BaseModel):
    event: EventKind
    time: datetime
    author: str | None = None
    party: str | None = Field(default=None, description="The party that agreed.")
    reason: str | None = None


def entries(connection: Connection, turbine_id: str) -> list[Entry]:
    """In the order in which they were proposed."""
    latest = {row.entry_id: row.entry for row in connection.execute(_ENTRIES, {"turbine": turbine_id})}
    return [Entry.model_validate_json(text) for text in latest.values()]


def histories(connection: Connection, turbine_id: str) -> dict[str, list[LogbookEvent]]:
    found = defaultdict(list)
    for row in connection.execute(_EVENTS, {"turbine": turbine_id}):
        time = to_datetime(row.time_ms)
        found[row.entry_id].append(
            LogbookEvent(event=row.event, time=time, author=row.author, party=row.party, reason=row.reason)
        )
    return dict(found)


def lock_logbook(connection: Connection, turbine_id: str) -> None:
    """Keep other writers out of this logbook until the transaction ends. SQLite has only one writer anyway."""
    connection.execute(select(turbines.c.id).where(turbines.c.id == turbine_id).with_for_update())


def append(connection: Connection, turbine_id: str, events: Sequence[tuple[LogbookEvent, Entry]]) -> None:
    if not events:
        return
    after = connection.scalar(_LAST, {"turbine": turbine_id}) or 0
    rows = [
        {"turbine": turbine_id, "number": number, "entry_id": entry.id, "entry": entry.model_dump_json()}
        | event.model_dump(exclude={"time"})
        | {"time_ms": to_ms(event.time)}
        for number, (event, entry) in enumerate(events, after + 1)
    ]
    connection.execute(logbook_events.insert(), rows)
    from_ms = events[0][1].span.from_ms
    mark_stale(connection, turbine_id, [(from_ms, from_ms + 1)])  # any mark will do: a step finds what has changed
