"""Store the progress of issuing, exports, uploads and recalculations, so that any worker can report it."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple, Self, TypeAlias

from sqlalchemy import Connection, select

from service.clock import now_ms
from service.storage.database import DATABASE_ERRORS, Database, upsert
from service.storage.tables import jobs
from stream_calc.times import MINUTE_MS, SECOND_MS

Kind: TypeAlias = Literal[
    "issuing", "upload", "withdrawal", "calculation", "readings.csv", "proposed.csv", "segments.csv", "tables.xlsx"
]
Progress: TypeAlias = Callable[[str, float], None]
"""A callback that takes the current step in words, and the share of it that is done."""

_NOTED_EVERY_MS = SECOND_MS
_SHOWN_FOR_MS = 15 * SECOND_MS  # after its last note, since a crash or a cancelled download leaves its row behind
ABANDONED_AFTER_MS = 10 * MINUTE_MS


def no_progress(step: str, share: float) -> None:
    """For a caller that shows none."""


class RunningJob(NamedTuple):
    kind: Kind
    started_ms: int
    step: str
    share: float


class Job:
    """A context manager that stores a job's progress while it runs. One that ends within a second writes nothing."""

    def __init__(self, database: Database, turbine: str, kind: Kind) -> None:
        self.id, self._database, self._noted_ms, self._has_row = uuid.uuid4().hex, database, now_ms(), False
        self._about = {"id": self.id, "turbine": turbine, "kind": kind, "started_ms": self._noted_ms}

    def progress(self, step: str, share: float) -> None:
        if abs(now_ms() - self._noted_ms) >= _NOTED_EVERY_MS:
            with suppress(*DATABASE_ERRORS), self._database.writing() as connection:  # exports work on a full disk
                self.note(connection, step, share)
            self._noted_ms = now_ms()

    def note(self, connection: Connection, step: str, share: float) -> None:
        self._has_row = True
        upsert(connection, jobs, [self._about | {"touched_ms": now_ms(), "step": step, "share": share}])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        # The garbage collector ends a cancelled download, on any thread: even one that holds the write lock.
        if self._has_row and error is not GeneratorExit:
            is_over = (jobs.c.id == self.id) | (jobs.c.touched_ms < now_ms() - ABANDONED_AFTER_MS)
            with suppress(*DATABASE_ERRORS), self._database.writing() as connection:
                connection.execute(jobs.delete().where(is_over))


def running_jobs(connection: Connection, turbine: str) -> list[RunningJob]:
    """Oldest first."""
    query = select(*jobs.c[RunningJob._fields]).filter_by(turbine=turbine).order_by(jobs.c.started_ms)
    return [RunningJob(*row) for row in connection.execute(query.where(jobs.c.touched_ms > now_ms() - _SHOWN_FOR_MS))]
