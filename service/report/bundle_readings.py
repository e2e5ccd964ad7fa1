"""The readings in a bundle: write them, and load them into a scratch database from which results are calculated.

A few readings are CSV. Many are the database's own blocks, byte for byte, so that it need not store them twice.
"""

import sqlite3
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple
from urllib.parse import quote

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection, NullPool, create_engine

from service.report.readings_csv import from_csv, to_csv
from service.storage import raw
from service.storage.appending import insert_packed, write_blocks
from service.storage.blocks import MESSAGES, Arrivals, unpack
from service.storage.database import DATABASE_ERRORS, cause_of
from service.storage.derived import TurbineStore, in_order_of_arrival
from service.storage.jobs import Progress
from service.storage.tables import blocks
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.rows import NEIGHBOUR_MARK, Rows
from stream_calc.times import DAY_MS, Span, to_iso

MOST_CSV_ROWS = 150_000  # nearly three years of ten-minute records
_MOST_CSV_PACKED_BYTES = 2**23
BLOCKS_SUFFIX = ".blocks"
_LENGTH = struct.Struct(">I")
_LARGEST_BLOCK_BYTES = 2**28
_WRITING = "Writing the readings"
_BAD_BLOCK = (struct.error, zlib.error, ValueError, LookupError, TypeError, OverflowError, StopIteration, MemoryError)


class ReadingsFile(BaseModel):
    path: str
    source: str
    rows: int
    import_id: int | None = Field(default=None, ge=0, lt=2**63)
    """Of a file of blocks: the upload that gave its rows, or 0 for messages."""


class Piece(NamedTuple):
    """Some bytes of a file."""

    content: bytes
    block_id: int | None = None
    """The stored block that has just these bytes, if any."""


def readings_files(
    connection: Connection, plan: Plan, progress: Progress
) -> Iterator[tuple[ReadingsFile, Iterable[Piece]]]:
    """Each file of the turbine's and its neighbours' readings, with its content."""
    stored = [each for turbine in _turbines(plan) for each in raw.stored_blocks(connection, turbine)]
    rows, size_bytes = sum(each.rows for each in stored), sum(each.size_bytes for each in stored)
    if rows <= MOST_CSV_ROWS and size_bytes <= _MOST_CSV_PACKED_BYTES:
        return _csv_files(connection, plan, progress)
    return _block_files(connection, plan, stored, progress)


def _turbines(plan: Plan) -> list[str]:
    return [plan.turbine.id, *(each.id for each in plan.neighbours)]


def _source_name(plan: Plan, turbine: str, source: str) -> str:
    return source if turbine == plan.turbine.id else f"{turbine}{NEIGHBOUR_MARK}{source}"


def _path(files_by_day: Counter[int], day: int, source: str, suffix: str) -> str:
    files_by_day[day] += 1
    return f"readings/{to_iso(day * DAY_MS)[:10]}_{files_by_day[day]}_{source}{suffix}"


def _csv_files(
    connection: Connection, plan: Plan, progress: Progress
) -> Iterator[tuple[ReadingsFile, Iterable[Piece]]]:
    windows = [(turbine, each) for turbine in _turbines(plan) for each in raw.daily_windows(connection, turbine)]
    files_by_day: Counter[int] = Counter()
    for done, (turbine, window) in enumerate(windows):
        progress(_WRITING, done / len(windows))
        for rows in filter(len, in_order_of_arrival(raw.read_arrivals(connection, turbine, *window))):
            source = _source_name(plan, turbine, rows.source)
            path = _path(files_by_day, int(rows.time_ms[0]) // DAY_MS, source, ".csv")
            pieces = (Piece(text.encode(errors="replace")) for text in to_csv(rows))
            yield ReadingsFile(path=path, source=source, rows=len(rows)), pieces


def _block_files(
    connection: Connection, plan: Plan, stored: list[raw.StoredBlock], progress: Progress
) -> Iterator[tuple[ReadingsFile, Iterable[Piece]]]:
    def pieces(numbered: list[tuple[int, raw.StoredBlock]]) -> Iterator[Piece]:
        for done, block in numbered:
            progress(_WRITING, done / len(stored))
            yield Piece(_LENGTH.pack(block.size_bytes))
            yield Piece(raw.packed_block(connection, block.id), block.id)

    files_by_day: Counter[int] = Counter()
    for (turbine, day, name, import_id), group in groupby(enumerate(stored), key=lambda each: each[1][:4]):
        numbered, source = list(group), _source_name(plan, turbine, name)
        path, rows = _path(files_by_day, day, source, BLOCKS_SUFFIX), sum(block.rows for _, block in numbered)
        yield ReadingsFile(path=path, source=source, rows=rows, import_id=import_id), pieces(numbered)


class ScratchError(InputError):
    """A fault of this computer, which says nothing of the bundle."""


class LoadedReadings:
    """A bundle's readings in a table like the service's, so that the same code reads them, a piece at a time."""

    def __init__(self, connection: Connection, plan: Plan) -> None:
        self._connection, self._plan, self._csv_rows = connection, plan, 0

    def load(self, file: ReadingsFile, content: IO[bytes]) -> Iterator[int]:
        """Load files in the manifest's order. Yields the number of rows in each piece."""
        turbine, _, source = file.source.rpartition(NEIGHBOUR_MARK)
        if turbine not in _turbines(self._plan)[1:]:
            turbine, source = self._plan.turbine.id, file.source
        if file.path.endswith(BLOCKS_SUFFIX):
            return self._load_blocks(turbine, source, file.import_id or MESSAGES, content)
        return self._load_csv(turbine, source, content)

    def _load_csv(self, turbine: str, source: str, content: IO[bytes]) -> Iterator[int]:
        for rows in from_csv(TextIOWrapper(content, "utf-8", errors="replace", newline=""), source):
            order, unknown = np.arange(len(rows)) + self._csv_rows, np.zeros(len(rows), np.int64)
            for day, arrivals in Arrivals(rows, order, unknown, unknown).by_day().items():
                write_blocks(self._connection, turbine, day, arrivals)
            self._csv_rows += len(rows)
            yield len(rows)

    def _load_blocks(self, turbine: str, source: str, import_id: int, content: IO[bytes]) -> Iterator[int]:
        while head := content.read(_LENGTH.size):
            try:
                packed = content.read(min(_LENGTH.unpack(head)[0], _LARGEST_BLOCK_BYTES))
                arrivals = unpack(packed, source, import_id)
                (day,) = arrivals.by_day()
                if {len(arrivals.rows.fields[name]) for name in arrivals.rows.fields} - {len(arrivals)}:
                    raise ValueError("its columns differ in length")
            except _BAD_BLOCK as error:
                raise InputError(f"it holds something that is no block of readings ({error})") from None
            insert_packed(self._connection, turbine, day, arrivals, packed)
            yield len(arrivals)

    def store(self, progress: Progress) -> TurbineStore:
        """The rows for the calculation, which reads each turbine's in order of time."""
        turbines = _turbines(self._plan)

        class ReportingStore(TurbineStore):
            def __init__(self, connection: Connection, turbine: str) -> None:
                super().__init__(connection, turbine)
                self._first_ms, self._last_ms = raw.extent(connection, turbine) or (0, 0)

            def rows(self, span: Span) -> Iterable[Rows]:
                share = min(max((span.from_ms - self._first_ms) / (self._last_ms + 1 - self._first_ms), 0), 1)
                progress("Calculating", (turbines.index(self._turbine) + share) / len(turbines))
                return super().rows(span)

            def of_neighbour(self, turbine: str) -> TurbineStore:
                return ReportingStore(self._connection, turbine)

        return ReportingStore(self._connection, self._plan.turbine.id)

    def save_as_csv(self, folder: Path, progress: Progress) -> None:
        """As the files of a small bundle."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for file, pieces in _csv_files(self._connection, self._plan, progress):
                with (folder / quote(file.path.removeprefix("readings/"), safe=NEIGHBOUR_MARK)).open("xb") as saved:
                    saved.writelines(each.content for each in pieces)
        except OSError as error:
            raise ScratchError(f"{error.filename or folder} cannot be written: {error.strerror}.") from None


@contextmanager
def scratch_readings(plan: Plan) -> Iterator[LoadedReadings]:
    """SQLite keeps a database without a name in a temporary file, which goes however the process ends."""
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(""), poolclass=NullPool, hide_parameters=True)
    try:
        with engine.connect() as connection:
            blocks.create(connection)
            yield LoadedReadings(connection, plan)
    except DATABASE_ERRORS as error:
        raise ScratchError(
            f"The readings cannot be kept in a temporary file: {cause_of(error)}. Set TMPDIR to a folder with room."
        ) from None
