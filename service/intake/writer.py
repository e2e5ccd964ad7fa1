"""The database side of the intake: one thread, on one connection that holds the worker's lock.

After any failure the writer is thrown away, and a new one reads the journal as it would after a crash.

The lock belongs to the very connection that writes, so a worker that has lost the one has lost the other.
"""

import logging
import struct
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from math import inf

from sqlalchemy import Connection, func, select

from service.intake.batch import Batch, Messages
from service.intake.journal_rows import Shape, SourceKey, UnpackedRows, journal_entry, messages_of
from service.storage import journal
from service.storage.appending import add_rows
from service.storage.counts import changing_ledger, newest_ms, record_refusals
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.workers import lock_key
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

_SLICE_S = 0.02  # of packing between two commits
_TRIM_ENTRIES = 300  # deleted in one slice
_JOURNAL_BYTES_A_TURBINE = 500_000  # a quiet turbine may not keep the journal of busy ones from being trimmed
_BOOKMARK_S = 1  # the most that other workers' view of the counts lags
_REST_S, _REST_FOR_WORK = 1, 20  # between a turbine's packings, so that a flood of late rows goes in large blocks
_RETRY_S = 60


class Writer:
    def __init__(self, store: Database, connection: Connection, worker: str, plans: Mapping[str, Plan]) -> None:
        self.plans = plans
        self.tails: dict[str, UnpackedRows] = {}
        self._store, self._connection, self._worker = store, connection, worker
        self._due: deque[str] = deque()
        self._rested_s: dict[str, float] = {}
        self._failed_s: dict[str, float] = {}
        self._journal_bytes = 0
        self._bookmark_due_s = 0.0
        with store.writing_on(connection):
            self._bookmark = journal.read_bookmark(connection, worker)
            self._number, self._trimmed_before = self._bookmark.through, self._bookmark.first_needed
            self._recover()

    @property
    def is_behind(self) -> bool:
        """Whether `tidy` has more to do at once."""
        return bool(self._due) or self._trimmed_before < self._bookmark.first_needed

    @property
    def has_work(self) -> bool:
        """Whether `tidy` will have more to do without another message."""
        return bool(self.tails) or self._bookmark.through < self._number

    @property
    def counts_are_exact(self) -> bool:
        return self._bookmark.through == self._number and not any(tail.in_doubt for tail in self.tails.values())

    def commit(self, batch: Batch) -> None:
        with self._store.writing_on(self._connection):
            entry = self._hold(self._number + 1, batch.messages())
            journal.append(self._connection, self._worker, self._number, entry)
            for turbine, refused in batch.refusals.items():
                record_refusals(self._connection, turbine, refused)

    def tidy(self) -> set[str]:
        """One slice of packing what is due. Gives the turbines that were packed."""
        if not self._due:
            self._due.extend(self._find_due())
        is_bookmark_due = self._bookmark.through < self._number and time.monotonic() >= self._bookmark_due_s
        if self.is_behind or is_bookmark_due:
            return self.pack(self._due_for_a_slice())
        return set()

    def pack(self, turbines: Iterable[str]) -> set[str]:
        packed = set()
        with self._store.writing_on(self._connection):
            for turbine in turbines:
                if self._pack_one(turbine):
                    packed.add(turbine)
            self._write_bookmark(min(self._number + 1, self._trimmed_before + _TRIM_ENTRIES))
        return packed

    def check_connection(self) -> None:
        with self._connection.begin():
            self._connection.exec_driver_sql("SELECT 1")

    def finish(self) -> None:
        self.pack(list(self.tails))
        while self.is_behind:
            self.tidy()

    def _recover(self) -> None:
        for number, entry in journal.entries(self._connection, self._worker, self._bookmark.first_needed):
            self._hold(number, messages_of(entry, skip=partial(self._bookmark.is_packed, number=number)))
        self._number = max(self._number, self._bookmark.through)
        self._write_bookmark(self._number + 1)

    def _hold(self, number: int, messages: Messages) -> bytes:
        """Put rows in their tails, and give their journal entry. This runs for every row, so it is one flat loop."""
        now_s, tails = time.monotonic(), self.tails
        grown: list[Shape] = []
        for received_ms, (turbine, source, rows, _, _) in messages:
            if not rows:
                continue
            tail = tails.get(turbine) or tails.setdefault(turbine, UnpackedRows(number, self._journal_bytes, now_s))
            stream = tail.streams.get(source) or tail.streams.setdefault(source, self._new_stream(turbine, source))
            stream.heard_s = now_s
            for time_ms, fields in rows:
                names = tuple(fields)
                shape = stream.shapes.get(names) or stream.shapes.setdefault(names, Shape(turbine, source, names))
                if not shape.fresh:
                    grown.append(shape)
                try:
                    shape.fresh += shape.pack(time_ms, tail.rows, received_ms, *fields.values())
                except struct.error:
                    shape.fresh += shape.pack(time_ms, tail.rows, received_ms, *shape.set_texts_aside(fields))
                tail.rows += 1
                if time_ms > stream.newest_ms:
                    stream.newest_ms = time_ms
                    tail.new += 1
                if not stream.open_from_ms <= time_ms < stream.open_to_ms:
                    tail.touches_closed = True
        entry = journal_entry(grown)
        self._number = number
        self._journal_bytes += len(entry)
        return entry

    def _new_stream(self, turbine: str, source: str) -> SourceKey:
        return SourceKey(newest_ms(self._connection, turbine, source), self.plans.get(turbine), source)

    def _find_due(self) -> list[str]:
        now_s, now_ms = time.monotonic(), time.time_ns() // 1_000_000
        too_far_back = self._journal_bytes - _JOURNAL_BYTES_A_TURBINE * max(20, len(self.tails))
        return [
            turbine
            for turbine, tail in self.tails.items()
            if tail.journal_bytes < too_far_back or tail.is_due(now_s, now_ms, self._rested_s.get(turbine, -inf))
        ]

    def _due_for_a_slice(self) -> Iterable[str]:
        end_s = time.monotonic() + _SLICE_S
        while self._due and time.monotonic() < end_s:
            if (turbine := self._due.popleft()) in self.tails:
                yield turbine

    def _pack_one(self, turbine: str) -> bool:
        """A fault of ours in one turbine's rows leaves them in the journal, and stops no other turbine."""
        now_s, tail = time.monotonic(), self.tails.get(turbine)
        if now_s - self._failed_s.get(turbine, -inf) < _RETRY_S:
            return False
        self._connection.exec_driver_sql("SAVEPOINT turbine")
        try:
            with changing_ledger(self._connection, turbine) as ledger:
                add_rows(self._connection, ledger, self.plans.get(turbine), tail.arrivals() if tail else [])
        except DATABASE_ERRORS:
            raise
        except Exception:
            log.exception("The rows of %s could not be packed, and stay in the journal", turbine)
            self._connection.exec_driver_sql("ROLLBACK TO turbine")
            self._failed_s[turbine] = now_s
            return False
        self._rested_s[turbine] = now_s + max(_REST_S, _REST_FOR_WORK * (time.monotonic() - now_s))
        return self.tails.pop(turbine, None) is not None

    def _write_bookmark(self, trim_limit: int) -> None:
        unpacked = {turbine: (tail.first_entry, tail.new) for turbine, tail in self.tails.items()}
        self._bookmark, self._bookmark_due_s = journal.Bookmark(self._number, unpacked), time.monotonic() + _BOOKMARK_S
        journal.write_bookmark(self._connection, self._worker, self._bookmark)
        self._trimmed_before = min(trim_limit, self._bookmark.first_needed)
        journal.trim(self._connection, self._worker, self._trimmed_before)


_SERVER_SETTINGS = {  # the server frees the lock of a worker that has vanished in about 10 s
    "tcp_keepalives_idle": 4,
    "tcp_keepalives_interval": 2,
    "tcp_keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}


@contextmanager
def writer_for(store: Database, worker: str, plans: Mapping[str, Plan]) -> Iterator[Writer | None]:
    """None while another process is this worker."""
    with store.engine.connect() as connection:
        if not store.file and not _try_lock(connection, worker):
            yield None
            return
        try:
            yield Writer(store, connection, worker, plans)
        finally:
            connection.invalidate()  # back in the pool it would keep the lock


def pack_abandoned_journals(store: Database, own_name: str, plans: Mapping[str, Plan]) -> bool:
    """Our turbines' rows may wait in the journal of a worker that crashed and never came back under that name.

    False if some are in a journal that is locked: its holder may yet end without packing them.
    """
    with store.reading() as connection:
        others = [each for each in journal.workers_with_entries(connection) if each != own_name]
    locked = []
    for other in others:
        with writer_for(store, other, plans) as writer:
            if writer is None:
                locked.append(other)
            elif ours := [turbine for turbine in writer.tails if turbine in plans]:
                writer.pack(ours)
    with store.reading() as connection:
        return all(plans.keys().isdisjoint(journal.read_bookmark(connection, other).unpacked) for other in locked)


def _try_lock(connection: Connection, worker: str) -> bool:
    with connection.begin():
        is_ours = bool(connection.scalar(select(func.pg_try_advisory_lock(lock_key(worker)))))
        if is_ours:
            for name, value in _SERVER_SETTINGS.items():
                connection.exec_driver_sql(f"SET {name} = {value}")
            if connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "off":
                connection.exec_driver_sql("SET synchronous_commit = on")  # or a crash would undo acknowledged commits
    return is_ours
