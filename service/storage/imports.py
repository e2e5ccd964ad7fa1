"""Import files into the raw record. A file goes in a few days at a time, so live messages never wait long.

So a fault in the last line leaves the record untouched, and a file of any size and order needs little memory.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from sqlalchemy import Connection, select

from service.storage.appending import add_rows, classify_rows, count_conflicts, rival_rows, stored_with_stamps
from service.storage.blocks import Arrivals, joined, pack, unpack
from service.storage.conflicts import classify_stored
from service.storage.counts import changing_ledger
from service.storage.database import Database, storable
from service.storage.deduplication import RowCounts, rivals_of
from service.storage.raw import last_stamp_ms
from service.storage.stale import mark_stale
from service.storage.tables import blocks, imports
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, Span


class Staged:
    def __init__(self, source: str) -> None:
        self.source = source
        self.total = 0
        self.first_ms: int | None = None
        self.last_ms: int | None = None
        self.notes: list[str] = []
        """What the user should know of how the file was read."""
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        if not rows:
            return
        unknown = np.zeros(len(rows), np.int64)
        arrivals = Arrivals(rows, np.arange(len(rows)) + self.total, unknown, unknown)
        for day, part in arrivals.by_day().items():
            self._places[day].append((self._file.tell(), self._file.write(pack(part))))
        first_ms, last_ms = arrivals.extent_ms
        self.first_ms, self.last_ms = min(first_ms, self.first_ms or first_ms), max(last_ms, self.last_ms or 0)
        self.total += len(rows)

    def days(self) -> Iterator[Arrivals]:
        """Each day's rows, in the file's order."""
        for _, places in sorted(self._places.items()):
            yield joined([self._read(*place) for place in places])

    def _read(self, start: int, size: int) -> Arrivals:
        self._file.seek(start)
        return unpack(self._file.read(size), self.source, 0)


State: TypeAlias = Literal["preview", "storing", "done", "failed", "withdrawing", "withdrawn"]

_MOST_ROWS, _MOST_DAYS = 25_000, 25  # in one transaction
_AFTER_ALL_ARRIVALS = 2**60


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
    first_ms: int | None
    last_ms: int | None
    notes: list[str]
    total: int
    new: int = 0
    merged: int = 0
    repeated: int = 0
    conflicting: int = 0

    @property
    def stored(self) -> int:
        return self.new + self.merged + self.repeated + self.conflicting

    def counts_with(self, more: RowCounts) -> dict[str, Any]:
        return {
            name: getattr(self, name) + getattr(more, name) for name in ("new", "merged", "repeated", "conflicting")
        }


def import_rows(store: Database, plan: Plan, source: str, name: str, chunks: Iterable[Rows]) -> Import:
    with Staged(source) as staged:
        for chunk in chunks:
            staged.add(chunk)
        entry = begin_import(store, plan, staged, name)
        for _ in store_import(store, plan, entry, staged):
            pass
    end_import(store, entry)
    with store.reading() as connection:
        return imports_of(connection, entry.turbine, id=entry.id)[0]


def preview_import(store: Database, plan: Plan, staged: Staged, name: str) -> Import:
    """What storing it now would add."""
    tally, turbine = RowCounts(), plan.turbine.id
    with store.reading() as connection:
        for day in staged.days():
            rows = replace(day, order=day.order + _AFTER_ALL_ARRIVALS)
            earlier = stored_with_stamps(connection, turbine, rows)
            tally += classify_rows(plan, rows, earlier, rival_rows(connection, turbine, plan, rows))[1]
    entry = _described(plan, staged, name, None)
    return replace(entry, state="preview", **entry.counts_with(tally))


def begin_import(store: Database, plan: Plan, staged: Staged, name: str, author: str | None = None) -> Import:
    row = {key: value for key, value in vars(_described(plan, staged, name, author)).items() if key != "id"}
    with store.writing() as connection:
        return Import(**connection.execute(imports.insert().returning(imports), row).one()._asdict())


def store_import(store: Database, plan: Plan, entry: Import, staged: Staged) -> Iterator[Import]:
    """One transaction a step. It ends early if the import is withdrawn. Called again after a failure, it resumes."""
    passed = 0
    for piece in _pieces(entry, staged):
        passed += len(piece)
        with store.writing() as connection, changing_ledger(connection, entry.turbine) as ledger:
            (entry,) = imports_of(connection, entry.turbine, id=entry.id)
            if entry.state != "storing":
                return
            if passed > entry.stored:
                _update(connection, entry, **entry.counts_with(add_rows(connection, ledger, plan, [piece])))
        yield entry


def end_import(store: Database, entry: Import, problem: str | None = None) -> None:
    statement = imports.update().filter_by(id=entry.id, state="storing")
    with store.writing() as connection:
        connection.execute(statement.values(state="failed" if problem else "done", problem=problem))


def withdraw_import(store: Database, plan: Plan, entry: Import) -> Import:
    """Its rows stay in the database and count no more. If this is cut short, calling it again finishes it."""
    with store.writing() as connection, changing_ledger(connection, entry.turbine):
        _update(connection, entry, state="withdrawing", problem=None)
        days = connection.scalars(select(blocks.c.day).filter_by(**_blocks_of(entry)).distinct()).all()
    for day in sorted(days):
        with store.writing() as connection:
            _withdraw_day(connection, plan, entry, day)
    with store.writing() as connection:
        return _update(connection, entry, state="withdrawn")


def imports_of(connection: Connection, turbine: str, **wanted: Any) -> list[Import]:
    """Newest first."""
    query = select(imports).filter_by(turbine=turbine, **wanted).order_by(imports.c.id.desc())
    return [Import(*row) for row in connection.execute(query)]


def _described(plan: Plan, staged: Staged, name: str, author: str | None) -> Import:
    who = plan.turbine.id, staged.source, storable(name), author and storable(author)
    what = staged.first_ms, staged.last_ms, list(map(storable, staged.notes)), staged.total
    return Import(0, *who, "storing", None, _now_ms(), _now_ms(), *what)


def _pieces(entry: Import, staged: Staged) -> Iterator[Arrivals]:
    """The rows, cut to the size of a transaction. Those that share a stamp keep their order."""
    held: list[Arrivals] = []
    for day in staged.days():
        ranked = np.argsort(day.rows.time_ms, kind="stable")
        for part in np.array_split(ranked, -(-len(day) // _MOST_ROWS)):
            if len(held) == _MOST_DAYS or sum(map(len, held)) + len(part) > _MOST_ROWS:
                yield _arriving(entry, held)
                held = []
            held.append(day.take(np.sort(part)))
    if held:
        yield _arriving(entry, held)


def _arriving(entry: Import, parts: list[Arrivals]) -> Arrivals:
    rows = joined(parts).rows
    return Arrivals(rows, np.arange(len(rows)), np.full(len(rows), entry.received_ms), np.full(len(rows), entry.id))


def _withdraw_day(connection: Connection, plan: Plan, entry: Import, day: int) -> None:
    """Rows that repeated or contradicted the withdrawn ones may be the first now, so the day is counted again."""
    lags_ms = {entry.source: 0} | rivals_of(plan, entry.source)
    touched = {(source, day + (lag_ms > 0) - (lag_ms < 0)) for source, lag_ms in lags_ms.items()}
    touched |= {(source, day) for source in lags_ms}
    with changing_ledger(connection, entry.turbine) as ledger:
        before = {each: _day_tally(connection, plan, *each) for each in touched}
        connection.execute(blocks.update().filter_by(day=day, **_blocks_of(entry)).values(withdrawn=True))
        for (source, other_day), old in before.items():
            new = _day_tally(connection, plan, source, other_day)
            ledger.rows += new.distinct - old.distinct
            ledger.duplicates = max(0, ledger.duplicates + new.repeated - old.repeated)
            count_conflicts(connection, ledger, source, other_day, new.conflicting - old.conflicting)
        if ledger.newest_ms.get(entry.source, 0) // DAY_MS == day:
            ledger.newest_ms.pop(entry.source, None)
            if (last_ms := last_stamp_ms(connection, entry.turbine, entry.source)) is not None:
                ledger.newest_ms[entry.source] = last_ms
        mark_stale(connection, entry.turbine, [_span_of(day)])


def _day_tally(connection: Connection, plan: Plan, source: str, day: int) -> RowCounts:
    sifted = classify_stored(connection, plan, source, _span_of(day))
    return sifted.tally() if sifted else RowCounts()


def _span_of(day: int) -> Span:
    return Span(day * DAY_MS, (day + 1) * DAY_MS)


def _blocks_of(entry: Import) -> dict[str, object]:
    return {"turbine": entry.turbine, "import_id": entry.id, "withdrawn": False}


def _update(connection: Connection, entry: Import, **changes: Any) -> Import:
    statement = imports.update().filter_by(id=entry.id).values(touched_ms=_now_ms(), **changes)
    return Import(**connection.execute(statement.returning(imports)).one()._asdict())


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
