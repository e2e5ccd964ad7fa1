"""The intake's database work: write the journal, and pack its rows into blocks. It all runs on one thread.

After any failure the writer is discarded, and a new one reads the journal as it would after a crash. The connection
that writes also holds the worker's lock, so a worker that has lost the lock cannot write.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from math import inf
from typing import Any

from sqlalchemy import Connection

from ingest.payloads.source_reader import reading_settings
from ingest.payloads.sparkplug import SparkplugReader
from service import clock
from service.intake.batch import Batch, Messages, PlansInEffect
from service.intake.buffers import MessageBuffer, RowBuffer, SourceBuffer, TurbineBuffer, journal_entry, messages_of
from service.storage import journal, messages
from service.storage.appending import add_rows
from service.storage.counts import newest_ms, record_refusals, updating_counts
from service.storage.database import DATABASE_ERRORS, Database, ping, savepoint
from service.storage.mqtt_sessions import write_sessions
from service.storage.reread_marks import RereadMark, SourceKey, mark_for_rereading, marks_by_id, note_settings
from service.storage.workers import try_worker_lock
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

_SLICE_S = 0.02  # the time spent packing between two commits
_TRIM_ENTRIES = 300  # deleted in one slice
_JOURNAL_BYTES_PER_TURBINE = 500_000  # a quiet turbine may not keep the journal of busy ones from being trimmed
_BOOKMARK_S = 1  # the most that other workers' view of the counts lags
_LEAST_INTERVAL_S, _INTERVAL_FACTOR = (
    1,
    20,
)  # between a turbine's packings, so that late rows form large blocks
_RETRY_S = 60
_SMALL_FLEET = 50
_BLOCKS_TO_RESTORE = 100  # of a Sparkplug node's newest, which may hold messages that wait for a birth


class Writer:
    def __init__(self, database: Database, connection: Connection, worker: str, plans: Mapping[str, Plan]) -> None:
        self.plans = plans
        self.buffers: dict[str, TurbineBuffer] = {}
        self.unread_stored = 0
        """Counts the times that unread messages went into blocks."""
        self._originals = MessageBuffer()
        self._noted: PlansInEffect | None = None
        self._settings: dict[SourceKey, dict[str, Any]] = {}
        self._database, self._connection, self._worker = database, connection, worker
        self._due: deque[str] = deque()
        self._not_before_s: dict[str, float] = {}
        self._failed_s: dict[str, float] = {}
        self._journal_bytes = 0
        self._bookmark_due_s = 0.0
        with database.writing_on(connection):
            self._bookmark = journal.read_bookmark(connection, worker)
            self._number, self._trimmed_before = self._bookmark.through, self._bookmark.first_needed
            self._originals_through = self._bookmark.originals_through
            self._recover()

    @property
    def is_behind(self) -> bool:
        """Whether `pack_due` has more to do at once."""
        return bool(self._due) or self._trimmed_before < self._bookmark.first_needed

    @property
    def has_work(self) -> bool:
        """Whether `pack_due` will have more to do without another message."""
        return bool(self.buffers or self._originals.messages) or self._bookmark.through < self._number

    @property
    def counts_are_exact(self) -> bool:
        return self._bookmark.through == self._number and not any(
            buffer.may_have_duplicates for buffer in self.buffers.values()
        )

    @property
    def holds_unread(self) -> bool:
        """In a large fleet they wait for their time, since storing the messages of every topic takes long."""
        return self._originals.has_unread and len(self.plans) <= _SMALL_FLEET

    def cannot_pack(self, turbine: str) -> bool:
        return turbine in self._failed_s

    def commit(self, batch: Batch) -> list[RereadMark]:
        """Write the batch's messages and rows to the journal, and all that follows from them. Gives its new marks."""
        with self._database.writing_on(self._connection):
            marks = batch.marks + [mark for plans in batch.plans for mark in self._note_plans(plans)]
            mark_for_rereading(self._connection, marks)
            messages.write_births(self._connection, batch.births)
            entry = self._buffer(self._number + 1, batch.messages())
            journal.append(self._connection, self._worker, self._number, entry, messages.encode(batch.originals))
            self._originals.add(batch.originals, batch.has_unread)
            for turbine, refused in batch.refusals.items():
                record_refusals(self._connection, turbine, refused)
            write_sessions(self._connection, self._worker, batch.sessions)
        return marks

    def prepare_rereading(self, plans: PlansInEffect, turbines: set[str]) -> tuple[dict[int, RereadMark], set[str]]:
        """Give these turbines' marks. If there are any, put all messages into blocks, and give the turbines packed."""
        with self._database.writing_on(self._connection):
            mark_for_rereading(self._connection, new := self._note_plans(plans))
            turbines = turbines | {each.turbine for each in new}
            marks = {key: each for key, each in marks_by_id(self._connection).items() if each.turbine in turbines}
        marked = {each.turbine for each in marks.values()}
        return marks, self.pack(sorted(marked & self.buffers.keys()), with_messages=True) if marks else set()

    def restore_births(self, reader: SparkplugReader) -> None:
        with self._database.writing_on(self._connection):
            for stream, births in messages.read_births(self._connection).items():
                newest = messages.newest_messages(self._connection, self._worker, stream, _BLOCKS_TO_RESTORE)
                reader.restore(stream, births, newest, clock.now_ms())

    def check_due(self) -> bool:
        """Queue the buffers that are due, and say whether `pack_due` has work. It does not touch the database."""
        if not self._due:
            self._due.extend(self._find_due())
        is_bookmark_due = self._bookmark.through < self._number and time.monotonic() >= self._bookmark_due_s
        return self.is_behind or is_bookmark_due or self._are_messages_due()

    def pack_due(self) -> set[str]:
        """Pack the queued buffers, for one slice of time. Gives the turbines that were packed."""
        return self.pack(self._due_for_a_slice(), with_messages=self._are_messages_due())

    def pack_now(self, turbines: Iterable[str]) -> set[str]:
        """Pack these turbines' rows, and any unread messages, for someone who is about to look at them."""
        return self.pack(turbines, with_messages=self.holds_unread)

    def pack(self, turbines: Iterable[str], *, with_messages: bool = False) -> set[str]:
        packed = set()
        with self._database.writing_on(self._connection):
            for turbine in turbines:
                if self._pack_one(turbine):
                    packed.add(turbine)
            if with_messages:
                self._pack_messages()
            self._write_bookmark(min(self._number + 1, self._trimmed_before + _TRIM_ENTRIES))
        return packed

    def check_connection(self) -> None:
        ping(self._connection)

    def finish(self) -> None:
        self.pack(list(self.buffers), with_messages=True)
        while self.is_behind:
            self.pack_due()

    def _recover(self) -> None:
        for number, entry, originals in journal.entries(self._connection, self._worker, self._bookmark.first_needed):
            self._buffer(number, messages_of(entry, skip=partial(self._bookmark.is_packed, number=number)))
            if originals and number > self._originals_through:
                kept = messages.decode(originals)
                self._originals.add(kept, any(each[4] for each in kept))
        self._number = max(self._number, self._bookmark.through)
        self._pack_messages()
        self._write_bookmark(self._number + 1)

    def _pack_messages(self) -> None:
        messages.add_messages(self._connection, self._worker, self._originals.messages)
        self.unread_stored += self._originals.has_unread
        self._originals, self._originals_through = MessageBuffer(), self._number

    def _note_plans(self, now: PlansInEffect) -> list[RereadMark]:
        """Record under which plans messages are read. It runs before any such message is committed."""
        if now is self._noted:
            return []
        before = self._noted.plans if self._noted else {}
        self._settings = {
            (turbine, source.name): self._settings[turbine, source.name]
            if before.get(turbine) is plan
            else reading_settings(plan, source)
            for turbine, plan in now.plans.items()
            for source in plan.sources
        }
        self._noted = now
        return note_settings(self._connection, self._worker, self._settings, now.since_ms)

    def _buffer(self, number: int, decoded: Messages) -> bytes:
        """Add rows to their buffers, and give their journal entry. This runs for every row, so it is one flat loop."""
        now_s, buffers = time.monotonic(), self.buffers
        grown: list[RowBuffer] = []
        for received_ms, (turbine, source, rows, _, _) in decoded:
            if not rows:
                continue
            buffer = buffers.get(turbine) or buffers.setdefault(
                turbine, TurbineBuffer(number, self._journal_bytes, now_s)
            )
            source_buffer = buffer.sources.get(source) or buffer.sources.setdefault(
                source, self._new_source_buffer(turbine, source)
            )
            source_buffer.heard_s = now_s
            for time_ms, fields in rows:
                names = tuple(fields)
                row_buffer = source_buffer.by_field_names.get(names) or source_buffer.by_field_names.setdefault(
                    names, RowBuffer(turbine, source, names)
                )
                if not row_buffer.unjournalled:
                    grown.append(row_buffer)
                row_buffer.add(time_ms, buffer.rows, received_ms, fields)
                buffer.rows += 1
                if time_ms > source_buffer.newest_ms:
                    source_buffer.newest_ms = time_ms
                    buffer.new += 1
                if not source_buffer.open_from_ms <= time_ms < source_buffer.open_to_ms:
                    buffer.touches_closed = True
        entry = journal_entry(grown)
        self._number = number
        self._journal_bytes += len(entry)
        return entry

    def _new_source_buffer(self, turbine: str, source: str) -> SourceBuffer:
        return SourceBuffer(newest_ms(self._connection, turbine, source), self.plans.get(turbine), source)

    def _find_due(self) -> list[str]:
        now_s, now_ms = time.monotonic(), clock.now_ms()
        too_far_back = self._journal_bytes - _JOURNAL_BYTES_PER_TURBINE * max(20, len(self.buffers))
        return [
            turbine
            for turbine, buffer in self.buffers.items()
            if buffer.journal_bytes < too_far_back
            or buffer.is_due(now_s, now_ms, self._not_before_s.get(turbine, -inf), len(self.buffers))
        ]

    def _are_messages_due(self) -> bool:
        return self._originals.is_due(len(self.plans), bool(self.buffers))

    def _due_for_a_slice(self) -> Iterable[str]:
        end_s = time.monotonic() + _SLICE_S
        while self._due and time.monotonic() < end_s:
            if (turbine := self._due.popleft()) in self.buffers:
                yield turbine

    def _pack_one(self, turbine: str) -> bool:
        """If a bug stops one turbine's rows from being packed, they stay in the journal and the others go on."""
        now_s, buffer = time.monotonic(), self.buffers.get(turbine)
        if now_s - self._failed_s.get(turbine, -inf) < _RETRY_S:
            return False
        try:
            with savepoint(self._connection), updating_counts(self._connection, turbine) as stored_counts:
                add_rows(self._connection, stored_counts, self.plans.get(turbine), buffer.arrivals() if buffer else [])
        except DATABASE_ERRORS:
            raise
        except Exception:
            log.exception("The rows of %s could not be packed, and stay in the journal", turbine)
            self._failed_s[turbine] = now_s
            return False
        self._failed_s.pop(turbine, None)
        self._not_before_s[turbine] = now_s + max(_LEAST_INTERVAL_S, _INTERVAL_FACTOR * (time.monotonic() - now_s))
        return self.buffers.pop(turbine, None) is not None

    def _write_bookmark(self, trim_limit: int) -> None:
        unpacked = {turbine: (buffer.first_entry, buffer.new) for turbine, buffer in self.buffers.items()}
        self._bookmark, self._bookmark_due_s = (
            journal.PackingProgress(self._number, unpacked, self._originals_through),
            time.monotonic() + _BOOKMARK_S,
        )
        journal.write_bookmark(self._connection, self._worker, self._bookmark)
        self._trimmed_before = min(trim_limit, self._bookmark.first_needed)
        journal.trim(self._connection, self._worker, self._trimmed_before)


@contextmanager
def writer_for(database: Database, worker: str, plans: Mapping[str, Plan]) -> Iterator[Writer | None]:
    """A writer that holds the worker's lock, or None while another process holds it."""
    with database.engine.connect() as connection:
        if not database.file and not try_worker_lock(connection, worker):
            yield None
            return
        try:
            yield Writer(database, connection, worker, plans)
        finally:
            connection.invalidate()  # back in the pool it would keep the lock


def pack_abandoned_journals(database: Database, own_name: str, plans: Mapping[str, Plan]) -> bool:
    """Pack our turbines' rows from the journals of workers that crashed and never came back under that name.

    False if some are in a journal that is still locked: its holder may yet stop without packing them.
    """
    with database.reading() as connection:
        others = [each for each in journal.workers_with_entries(connection) if each != own_name]
    locked = []
    for other in others:
        with writer_for(database, other, plans) as writer:
            if writer is None:
                locked.append(other)
            elif ours := [turbine for turbine in writer.buffers if turbine in plans]:
                writer.pack(ours)
    with database.reading() as connection:
        return all(plans.keys().isdisjoint(journal.read_bookmark(connection, other).unpacked) for other in locked)
