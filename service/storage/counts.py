"""Running counts of each turbine's rows and messages, and the newest messages that could not be read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from service.storage.database import storable, upsert
from service.storage.journal import unpacked_rows
from service.storage.tables import ledgers, refusals

_ONE = select(ledgers).where(ledgers.c.turbine == bindparam("turbine"))
_NEWEST = _ONE.with_only_columns(ledgers.c.newest_ms)
_LOCKED = _ONE.with_for_update()
_UPDATE = ledgers.update().where(ledgers.c.turbine == bindparam("whose"))
_TOTAL = select(func.sum(ledgers.c.rows))


class Counts(NamedTuple):
    rows: int = 0
    """Distinct sources and stamps."""
    duplicates: int = 0
    conflicts: int = 0
    refused: int = 0
    """Messages, not rows."""


@dataclass
class StoredCounts:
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
def changing_ledger(connection: Connection, turbine: str) -> Iterator[StoredCounts]:
    """Whoever changes a turbine's record does it in here: the lock on the ledger's row makes writers take turns."""
    row = connection.execute(_LOCKED, {"turbine": turbine}).first()
    if row is None:
        upsert(connection, ledgers, [{"turbine": turbine}])
        row = connection.execute(_LOCKED, {"turbine": turbine}).one()
    ledger = StoredCounts(*row)
    yield ledger
    connection.execute(_UPDATE, vars(ledger) | {"whose": turbine})


def all_ledgers(connection: Connection) -> list[StoredCounts]:
    return [StoredCounts(*row) for row in connection.execute(select(ledgers))]


def newest_ms(connection: Connection, turbine: str, source: str) -> int:
    """The source's newest stamp in the blocks, or 0."""
    return int((connection.scalar(_NEWEST, {"turbine": turbine}) or {}).get(source, 0))


def counts(connection: Connection, turbine: str) -> Counts:
    row = connection.execute(_ONE, {"turbine": turbine}).first()
    return (StoredCounts(*row) if row else StoredCounts(turbine)).counts(unpacked_rows(connection))


def all_counts(connection: Connection) -> dict[str, Counts]:
    """Of the turbines that have sent anything."""
    unpacked = unpacked_rows(connection)
    return {each.turbine: each.counts(unpacked) for each in [*map(StoredCounts, unpacked), *all_ledgers(connection)]}


def total_rows(connection: Connection) -> int:
    return int(connection.scalar(_TOTAL) or 0) + unpacked_rows(connection).total()


KEPT_FOR_A_TURBINE = 100
KEPT_PAYLOAD_BYTES = 2048


class Refusal(NamedTuple):
    source: str
    received_ms: int
    topic: str
    payload: bytes
    reason: str


def record_refusals(connection: Connection, turbine: str, refused: Sequence[Refusal]) -> None:
    with changing_ledger(connection, turbine) as ledger:
        ledger.refused += len(refused)
        newest = refused[-KEPT_FOR_A_TURBINE:]
        rows = [
            each._asdict()
            | {"turbine": turbine, "number": number, "topic": storable(each.topic), "reason": storable(each.reason)}
            for number, each in enumerate(newest, ledger.refused - len(newest) + 1)
        ]
        connection.execute(refusals.insert(), rows)
        too_old = refusals.c.number <= ledger.refused - KEPT_FOR_A_TURBINE
        connection.execute(refusals.delete().where(refusals.c.turbine == turbine, too_old))


def newest_refusals(connection: Connection, turbine: str, limit: int = KEPT_FOR_A_TURBINE) -> list[Refusal]:
    """Newest first."""
    query = select(*refusals.c[Refusal._fields]).where(refusals.c.turbine == turbine)
    return [Refusal(*row) for row in connection.execute(query.order_by(refusals.c.number.desc()).limit(limit))]
