"""Running counts of each turbine's rows and messages, and the newest messages that could not be read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from service.storage.database import storable, upsert
from service.storage.journal import unpacked_rows
from service.storage.tables import refusals, turbine_counts

_ONE = select(turbine_counts).where(turbine_counts.c.turbine == bindparam("turbine"))
_NEWEST = _ONE.with_only_columns(turbine_counts.c.newest_ms)
_LOCKED = _ONE.with_for_update()
_UPDATE = turbine_counts.update().where(turbine_counts.c.turbine == bindparam("whose"))
_TOTAL = select(func.sum(turbine_counts.c.rows))
REFUSALS_KEPT = 100
KEPT_PAYLOAD_BYTES = 2048


class Counts(NamedTuple):
    rows: int = 0
    """Distinct pairs of source and stamp."""
    duplicates: int = 0
    conflicts: int = 0
    refused: int = 0
    """Messages, not rows."""


@dataclass
class StoredCounts:
    """A turbine's row of `turbine_counts`. It leaves out the rows that are still only in a journal."""

    turbine: str
    rows: int = 0
    duplicates: int = 0
    conflicts: int = 0
    refused: int = 0
    arrivals: int = 0
    newest_ms: dict[str, int] = field(default_factory=dict)

    def counts(self, unpacked: Counter[str]) -> Counts:
        return Counts(self.rows + unpacked[self.turbine], self.duplicates, self.conflicts, self.refused)


@contextmanager
def updating_counts(connection: Connection, turbine: str) -> Iterator[StoredCounts]:
    """Lock a turbine's counts, and save them on leaving. Every change to its raw rows is made under this lock."""
    row = connection.execute(_LOCKED, {"turbine": turbine}).first()
    if row is None:
        upsert(connection, turbine_counts, [{"turbine": turbine}])
        row = connection.execute(_LOCKED, {"turbine": turbine}).one()
    stored_counts = StoredCounts(*row)
    yield stored_counts
    connection.execute(_UPDATE, vars(stored_counts) | {"whose": turbine})


def all_stored_counts(connection: Connection) -> list[StoredCounts]:
    return [StoredCounts(*row) for row in connection.execute(select(turbine_counts))]


def newest_ms(connection: Connection, turbine: str, source: str) -> int:
    """The source's newest stamp in the blocks, or 0."""
    return int((connection.scalar(_NEWEST, {"turbine": turbine}) or {}).get(source, 0))


def counts(connection: Connection, turbine: str) -> Counts:
    row = connection.execute(_ONE, {"turbine": turbine}).first()
    return (StoredCounts(*row) if row else StoredCounts(turbine)).counts(unpacked_rows(connection))


def all_counts(connection: Connection) -> dict[str, Counts]:
    """The counts of every turbine that has sent anything."""
    unpacked = unpacked_rows(connection)
    return {
        each.turbine: each.counts(unpacked) for each in [*map(StoredCounts, unpacked), *all_stored_counts(connection)]
    }


def total_rows(connection: Connection) -> int:
    return int(connection.scalar(_TOTAL) or 0) + unpacked_rows(connection).total()


class Refusal(NamedTuple):
    source: str
    received_ms: int
    topic: str
    payload: bytes
    reason: str


def record_refusals(connection: Connection, turbine: str, refused: Sequence[Refusal]) -> None:
    with updating_counts(connection, turbine) as stored_counts:
        stored_counts.refused += len(refused)
        newest, own = refused[-REFUSALS_KEPT:], refusals.c.turbine == turbine
        last = connection.scalar(select(func.max(refusals.c.number)).where(own)) or 0
        rows = [
            each._asdict()
            | {"turbine": turbine, "number": number, "topic": storable(each.topic), "reason": storable(each.reason)}
            for number, each in enumerate(newest, last + 1)
        ]
        connection.execute(refusals.insert(), rows)
        connection.execute(refusals.delete().where(own, refusals.c.number <= last + len(newest) - REFUSALS_KEPT))


def forget_refusals(connection: Connection, turbine: str, mended: Sequence[Refusal]) -> None:
    """These were refused once, and are not any more."""
    with updating_counts(connection, turbine) as stored_counts:
        stored_counts.refused = max(stored_counts.refused - len(mended), 0)
        keys = {(each.received_ms, storable(each.topic), each.payload) for each in mended}
        listed = connection.execute(select(refusals).filter_by(turbine=turbine))
        numbers = [row.number for row in listed if (row.received_ms, row.topic, row.payload) in keys]
        connection.execute(refusals.delete().filter_by(turbine=turbine).where(refusals.c.number.in_(numbers)))


def newest_refusals(connection: Connection, turbine: str, limit: int = REFUSALS_KEPT) -> list[Refusal]:
    """Newest first."""
    query = select(*refusals.c[Refusal._fields]).where(refusals.c.turbine == turbine)
    return [Refusal(*row) for row in connection.execute(query.order_by(refusals.c.number.desc()).limit(limit))]
