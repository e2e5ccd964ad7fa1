"""Files in the raw record. An import goes in a few days at a time, so that live messages never wait long for it."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from sqlalchemy import Connection, select

from service.storage.arrivals import Arrivals
from service.storage.database import Store, storable
from service.storage.ledger import changing_ledger
from service.storage.raw import read_arrivals
from service.storage.record import add_rows, count_conflicts
from service.storage.schema import blocks, imports
from service.storage.sifting import Verdict, readings_of, verdicts
from service.storage.stale import mark_stale
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS

State: TypeAlias = Literal["preview", "checking", "storing", "done", "failed", "withdrawing", "withdrawn"]

_MOST_ROWS, _MOST_DAYS = 25_000, 25  # in one transaction


@dataclass(frozen=True)
class Import:
    id: int
    turbine: str
    source: str
    name: str
    author: str | None
    state: State
    problem: str | None
    received_ms: int
    touched_ms: int
    first_ms: int | None = None
    last_ms: int | None = None
    total: int | None = None
    new: int = 0
    merged: int = 0
    repeated: int = 0
    conflicting: int = 0

    @property
    def stored(self) -> int:
        return self.new + self.merged + self.repeated + self.conflicting


def import_rows(store: Store, plan: Plan, source: str, name: str, chunks: Iterable[Rows]) -> Import:
    return store_import(store, plan, begin_import(store, plan.turbine.id, source, name), chunks)


def begin_import(store: Store, turbine: str, source: str, name: str, author: str | None = None) -> Import:
    row = {"turbine": turbine, "source": source, "name": storable(name), "author": author and storable(author)}
    start = {"state": "checking", "received_ms": _now_ms(), "touched_ms": _now_ms(), **named_counts(Counter())}
    with store.writing() as connection:
        return Import(**connection.execute(imports.insert().returning(imports), row | start).one()._asdict())


def store_import(store: Store, plan: Plan, entry: Import, chunks: Iterable[Rows]) -> Import:
    """Stops early if the import is withdrawn meanwhile."""
    tally: Counter[Verdict] = Counter()
    for piece in pieces(entry, chunks):
        first_ms, last_ms = piece.extent_ms
        extent = {"first_ms": min(first_ms, entry.first_ms or first_ms), "last_ms": max(last_ms, entry.last_ms or 0)}
        with store.writing() as connection, changing_ledger(connection, entry.turbine) as ledger:
            entry = note_progress(connection, entry, state="storing", **extent)
            if entry.state != "storing":
                return entry
            tally += add_rows(connection, ledger, plan, [piece])
            note_progress(connection, entry, **named_counts(tally))
    with store.writing() as connection:
        return note_progress(connection, entry, state="done", total=tally.total())


def withdraw_import(store: Store, plan: Plan, entry: Import) -> Import:
    """Its rows stay in the database and count no more. If this is cut short, calling it again finishes it."""
    with store.writing() as connection, changing_ledger(connection, entry.turbine):
        _update(connection, entry, state="withdrawing")
        days = connection.scalars(select(blocks.c.day).filter_by(**_blocks_of(entry)).distinct()).all()
    for day in days:
        with store.writing() as connection:
            _withdraw_day(connection, plan, entry, day)
    with store.writing() as connection:
        return _update(connection, entry, state="withdrawn")


def note_progress(connection: Connection, entry: Import, **changes: Any) -> Import:
    """Change an import that is still on its way in. Either way, give it as it now stands."""
    on_its_way = (imports.c.id == entry.id) & imports.c.state.in_(["checking", "storing"])
    connection.execute(imports.update().where(on_its_way).values(touched_ms=_now_ms(), **changes))
    return Import(*connection.execute(select(imports).filter_by(id=entry.id)).one())


def imports_of(connection: Connection, turbine: str, **wanted: Any) -> list[Import]:
    """Newest first."""
    query = select(imports).filter_by(turbine=turbine, **wanted).order_by(imports.c.id.desc())
    return [Import(*row) for row in connection.execute(query)]


def named_counts(tally: Counter[Verdict]) -> dict[str, int]:
    return {verdict.name.lower(): tally[verdict] for verdict in Verdict}


def pieces(entry: Import, chunks: Iterable[Rows]) -> Iterator[Arrivals]:
    """Chunks cut to the size of a transaction. Rows that share a stamp keep their order."""
    for chunk in chunks:
        for start in range(0, len(chunk), _MOST_ROWS):
            rows = chunk.take(slice(start, start + _MOST_ROWS))
            groups = np.unique(rows.time_ms // DAY_MS, return_inverse=True)[1] // _MOST_DAYS
            for group in range(groups.max() + 1):
                piece = rows.take(groups == group)
                yield Arrivals(
                    Rows(entry.source, piece.time_ms, piece.fields),
                    np.arange(len(piece)),
                    np.full(len(piece), entry.received_ms),
                    np.full(len(piece), entry.id),
                )


def _withdraw_day(connection: Connection, plan: Plan, entry: Import, day: int) -> None:
    span_ms = day * DAY_MS, (day + 1) * DAY_MS
    with changing_ledger(connection, entry.turbine) as ledger:
        for stored in read_arrivals(connection, entry.turbine, *span_ms, entry.source):
            before, after = _tally(plan, stored), _tally(plan, stored.take(stored.import_id != entry.id))
            ledger.rows += after[Verdict.NEW] - before[Verdict.NEW]
            ledger.duplicates = max(0, ledger.duplicates + after[Verdict.REPEATED] - before[Verdict.REPEATED])
            more = after[Verdict.CONFLICTING] - before[Verdict.CONFLICTING]
            count_conflicts(connection, ledger, entry.source, day, more)
        connection.execute(blocks.update().filter_by(day=day, **_blocks_of(entry)).values(withdrawn=True))
        mark_stale(connection, entry.turbine, [span_ms])


def _tally(plan: Plan, arrivals: Arrivals) -> Counter[int]:
    return Counter(verdicts(arrivals.rows.time_ms, readings_of(plan, arrivals.rows)).tolist() if arrivals else [])


def _blocks_of(entry: Import) -> dict[str, object]:
    return {"turbine": entry.turbine, "import_id": entry.id, "withdrawn": False}


def _update(connection: Connection, entry: Import, **changes: Any) -> Import:
    statement = imports.update().filter_by(id=entry.id).values(touched_ms=_now_ms(), **changes)
    return Import(**connection.execute(statement.returning(imports)).one()._asdict())


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
