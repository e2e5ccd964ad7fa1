"""A turbine's counts of rows and messages. They are kept as running totals, so reading them costs no scan."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from service.storage.database import upsert
from service.storage.journal import unpacked_rows
from service.storage.schema import ledgers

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
class Ledger:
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
def changing_ledger(connection: Connection, turbine: str) -> Iterator[Ledger]:
    """Whoever changes a turbine's record does it in here: the lock on the ledger's row makes writers take turns."""
    row = connection.execute(_LOCKED, {"turbine": turbine}).first()
    if row is None:
        upsert(connection, ledgers, [{"turbine": turbine}])
        row = connection.execute(_LOCKED, {"turbine": turbine}).one()
    ledger = Ledger(*row)
    yield ledger
    connection.execute(_UPDATE, vars(ledger) | {"whose": turbine})


def all_ledgers(connection: Connection) -> list[Ledger]:
    return [Ledger(*row) for row in connection.execute(select(ledgers))]


def newest_ms(connection: Connection, turbine: str, source: str) -> int:
    """The source's newest stamp in the blocks, or 0."""
    return int((connection.scalar(_NEWEST, {"turbine": turbine}) or {}).get(source, 0))


def counts(connection: Connection, turbine: str) -> Counts:
    row = connection.execute(_ONE, {"turbine": turbine}).first()
    return (Ledger(*row) if row else Ledger(turbine)).counts(unpacked_rows(connection))


def all_counts(connection: Connection) -> dict[str, Counts]:
    """Of the turbines that have sent anything."""
    unpacked = unpacked_rows(connection)
    return {each.turbine: each.counts(unpacked) for each in [*map(Ledger, unpacked), *all_ledgers(connection)]}


def total_rows(connection: Connection) -> int:
    return int(connection.scalar(_TOTAL) or 0) + unpacked_rows(connection).total()
