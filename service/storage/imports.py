"""Import files into the raw record, and withdraw them. Each transaction is small, so messages never wait long."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from sqlalchemy import Connection, Row, select

from service.clock import now_ms
from service.storage.appending import add_rows, classify_rows, overlapping_rows, stored_with_stamps
from service.storage.blocks import BLOCK_VALUES, Arrivals, joined
from service.storage.counts import updating_counts
from service.storage.database import Database, storable
from service.storage.deduplication import RowCounts
from service.storage.jobs import Job
from service.storage.raw import stream_arrivals
from service.storage.replacing import removing_rows
from service.storage.scratch import ScratchBlocks
from service.storage.tables import blocks, imports
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import ALL_TIME, DAY_MS, MINUTE_MS, Span

State: TypeAlias = Literal["preview", "proposed", "storing", "done", "failed", "withdrawing", "withdrawn"]

_MOST_DAYS = 25  # in one transaction
AFTER_ALL_ARRIVALS = 2**60
_ABANDONED_MS = MINUTE_MS  # with no progress for this long, the process that was storing it has died


class StagedRows(ScratchBlocks):
    """A file's rows, in a temporary file.

    The whole file is staged before any row is stored. So a fault in its last line leaves the record untouched, and a
    file of any size and order needs little memory.
    """

    def __init__(self, source: str) -> None:
        super().__init__(tempfile.TemporaryFile(), source)  # noqa: SIM115
        self.total = 0
        self.first_ms: int | None = None
        self.last_ms: int | None = None
        self.notes: list[str] = []
        """What the user should know of how the file was read."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, rows: Rows) -> None:
        if not rows:
            return
        unknown = np.zeros(len(rows), np.int64)
        arrivals = Arrivals(rows.compact(), np.arange(len(rows)) + self.total, unknown, unknown)
        self.append(arrivals)
        first_ms, last_ms = arrivals.extent_ms
        self.first_ms, self.last_ms = min(first_ms, self.first_ms or first_ms), max(last_ms, self.last_ms or 0)
        self.total += len(rows)

    @property
    def spans(self) -> list[Span]:
        """The days that have rows."""
        return [Span(day * DAY_MS, (day + 1) * DAY_MS) for day in self.days]

    def as_last_to_arrive(self, span: Span = ALL_TIME) -> Iterator[Arrivals]:
        return (replace(piece, order=piece.order + AFTER_ALL_ARRIVALS) for piece in self.pieces(span))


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
    replaces: int | None = None
    """The import that is withdrawn when this one comes to count."""

    @property
    def stored(self) -> int:
        return self.new + self.merged + self.repeated + self.conflicting

    @property
    def span(self) -> Span:
        return Span(self.first_ms or 0, (self.last_ms or 0) + 1)

    @property
    def is_abandoned(self) -> bool:
        return self.state == "storing" and self.is_idle

    @property
    def is_idle(self) -> bool:
        return now_ms() - self.touched_ms > _ABANDONED_MS

    def counts_with(self, more: RowCounts) -> dict[str, Any]:
        return {
            name: getattr(self, name) + getattr(more, name) for name in ("new", "merged", "repeated", "conflicting")
        }


def import_rows(database: Database, plan: Plan, source: str, name: str, chunks: Iterable[Rows]) -> Import:
    """Stage and store rows in one call."""
    with StagedRows(source) as staged:
        for chunk in chunks:
            staged.add(chunk)
        entry = begin_import(database, plan, staged, name)
        for _ in store_import(database, plan, entry, staged):
            pass
    end_import(database, entry)
    with database.reading() as connection:
        return imports_of(connection, entry.turbine, id=entry.id)[0]


def preview_import(
    database: Database, plan: Plan, staged: StagedRows, name: str, replaces: int | None = None
) -> Import:
    """Count what storing the rows now would add, and store nothing."""
    row_counts, turbine = RowCounts(), plan.turbine.id
    with Job(database, turbine, "upload") as job, database.reading() as connection:
        for rows in staged.as_last_to_arrive():
            job.progress("Comparing with the stored rows", row_counts.total / staged.total)
            earlier = without_import(stored_with_stamps(connection, turbine, rows), replaces)
            overlapping = without_import(overlapping_rows(connection, turbine, plan, rows), replaces)
            row_counts += classify_rows(plan, rows, earlier, overlapping)[1]
    entry = _new_import(plan, staged, name, None)
    return replace(entry, state="preview", replaces=replaces, **entry.counts_with(row_counts))


def without_import(stored: Iterable[Arrivals], number: int | None) -> list[Arrivals]:
    return [rest for each in stored if (rest := each.take(each.import_id != number) if number else each)]


def stamps_lacking(connection: Connection, replaced: Import, staged: StagedRows) -> int:
    """How many of an import's stamps the staged file does not have."""
    total = 0
    for stored in stream_arrivals(connection, replaced.turbine, *replaced.span):
        if own := stored.take(stored.import_id == replaced.id):
            first_ms, last_ms = own.extent_ms
            kept_ms = [piece.rows.time_ms for piece in staged.pieces(Span(first_ms, last_ms + 1))]
            total += len(np.setdiff1d(own.rows.time_ms, np.concatenate([np.empty(0, np.int64), *kept_ms])))
    return total


def begin_import(
    database: Database,
    plan: Plan,
    staged: StagedRows,
    name: str,
    author: str | None = None,
    replaces: int | None = None,
) -> Import:
    row = vars(_new_import(plan, staged, name, author)) | {"replaces": replaces}
    del row["id"]
    with database.writing() as connection:
        return Import(**connection.execute(imports.insert().returning(imports), row).one()._asdict())


def store_import(database: Database, plan: Plan, entry: Import, staged: StagedRows) -> Iterator[Import]:
    """Store the rows, yielding after each transaction. It stops on a withdrawal, and resumes if called again."""
    with database.reading() as connection:
        replaced = imports_of(connection, entry.turbine, id=entry.replaces, state="withdrawing")
    for each in replaced:
        withdraw_import(database, plan, each, successor=entry)
    passed = 0
    for piece in _pieces(entry, staged):
        passed += len(piece)
        with database.writing() as connection, updating_counts(connection, entry.turbine) as stored_counts:
            (entry,) = imports_of(connection, entry.turbine, id=entry.id)
            if entry.state != "storing":
                return
            if passed > entry.stored:
                _update(connection, entry, **entry.counts_with(add_rows(connection, stored_counts, plan, [piece])))
        yield entry


def end_import(database: Database, entry: Import, problem: str | None = None) -> None:
    statement = imports.update().filter_by(id=entry.id, state="storing")
    with database.writing() as connection:
        connection.execute(statement.values(state="failed" if problem else "done", problem=problem))


def set_import_state(connection: Connection, entry: Import, state: State) -> Import:
    return _update(connection, entry, state=state, problem=None)


def withdraw_import(database: Database, plan: Plan, entry: Import, successor: Import | None = None) -> Import:
    """Make its rows count no more; they stay in the database. If this is cut short, calling it again finishes it."""
    with database.writing() as connection, updating_counts(connection, entry.turbine):
        _update(connection, entry, state="withdrawing", problem=None)
        query = select(*blocks.c["id", "day", "first_ms", "last_ms", "size"]).filter_by(**_blocks_of(entry))
        found = connection.execute(query.order_by(blocks.c.first_ms)).all()
    groups = list(_transactions(found))
    with Job(database, entry.turbine, "withdrawal") as job:
        for number, group in enumerate(groups):
            job.progress("Counting the other rows again", number / len(groups))
            with database.writing() as connection:
                _withdraw_blocks(connection, plan, entry, group)
                for each in (entry, successor) if successor else (entry,):
                    _update(connection, each)  # so that it is not taken for abandoned
    with database.writing() as connection:
        return _update(connection, entry, state="withdrawn")


def imports_of(connection: Connection, turbine: str, **wanted: Any) -> list[Import]:
    """The turbine's imports, newest first. `wanted` filters by column."""
    query = select(imports).filter_by(turbine=turbine, **wanted).order_by(imports.c.id.desc())
    return [Import(*row) for row in connection.execute(query)]


def imports_in_states(connection: Connection, states: Iterable[State]) -> list[Import]:
    """Those of every turbine, oldest first."""
    return [
        Import(*row) for row in connection.execute(select(imports).where(imports.c.state.in_(states)).order_by("id"))
    ]


def importing_turbines(connection: Connection, since_ms: int) -> set[str]:
    """The turbines with an import that is being stored or withdrawn, and has made progress since that time."""
    under_way = imports.c.state.in_(["storing", "withdrawing"]), imports.c.touched_ms > since_ms
    return set(connection.scalars(select(imports.c.turbine).where(*under_way)))


def _new_import(plan: Plan, staged: StagedRows, name: str, author: str | None) -> Import:
    who = plan.turbine.id, staged.source, storable(name), author and storable(author)
    what = staged.first_ms, staged.last_ms, list(map(storable, staged.notes)), staged.total
    return Import(0, *who, "storing", None, now_ms(), now_ms(), *what)


def _pieces(entry: Import, staged: StagedRows) -> Iterator[Arrivals]:
    """The rows, cut to the size of a transaction. Those that share a stamp keep their order."""
    held: list[Arrivals] = []
    for piece in staged.pieces():
        if held and (len(held) == _MOST_DAYS or sum(each.rows.size for each in (*held, piece)) > BLOCK_VALUES):
            yield _as_arrivals(entry, held)
            held = []
        held.append(piece)
    if held:
        yield _as_arrivals(entry, held)


def _as_arrivals(entry: Import, parts: list[Arrivals]) -> Arrivals:
    rows = joined(parts).rows
    return Arrivals(rows, np.arange(len(rows)), np.full(len(rows), entry.received_ms), np.full(len(rows), entry.id))


def _transactions(found: Iterable[Row[Any]]) -> Iterator[list[Row[Any]]]:
    """Blocks in groups of one day, and of a transaction's size."""
    group: list[Row[Any]] = []
    for block in found:
        if group and (block.day != group[0].day or sum(each.size for each in (*group, block)) > BLOCK_VALUES):
            yield group
            group = []
        group.append(block)
    if group:
        yield group


def _withdraw_blocks(connection: Connection, plan: Plan, entry: Import, group: list[Row[Any]]) -> None:
    span = Span(group[0].first_ms, max(each.last_ms for each in group) + 1)
    with (
        updating_counts(connection, entry.turbine) as stored_counts,
        removing_rows(connection, stored_counts, plan, entry.source, span, entry.id),
    ):
        connection.execute(blocks.update().where(blocks.c.id.in_([each.id for each in group])).values(withdrawn=True))


def _blocks_of(entry: Import) -> dict[str, object]:
    return {"turbine": entry.turbine, "import_id": entry.id, "withdrawn": False}


def _update(connection: Connection, entry: Import, **changes: Any) -> Import:
    statement = imports.update().filter_by(id=entry.id).values(touched_ms=now_ms(), **changes)
    return Import(**connection.execute(statement.returning(imports)).one()._asdict())
