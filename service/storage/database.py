"""Opening SQLite or PostgreSQL, and transactions that behave alike on both."""

import errno
import os
import re
import sqlite3
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, Self

import orjson
from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Engine, Executable, Table, create_engine, event, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from service.storage import migrations
from service.storage.tables import identity
from service.storage.workers import require_worker_lock
from stream_calc.errors import InputError

DATABASE_ERRORS = (SQLAlchemyError, sqlite3.Error)
"""What a database that is down, locked or full raises."""

_BUSY_TIMEOUT_S = 5
POSTGRES_TIMEOUTS = {  # a cut link is noticed in about 20 s
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_POSTGRES_DISK_FULL = "53100"
_PROBE_BYTES = 2**20

ACTING_WORKER: ContextVar[str | None] = ContextVar("ACTING_WORKER", default=None)
"""Set in the tasks that only a leading worker may run. Their writes fail once this process has lost its lock."""


class DiskFull(SQLAlchemyError):
    """There is no room for the database to grow."""


class Database:
    """An open database. Any thread may use it."""

    def __init__(self, url: str | URL) -> None:
        """Connect only. `Database.open` also locks a SQLite file for this process, and migrates the schema."""
        self.url = url if isinstance(url, URL) else _parse_url(url)
        self.file = Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        self.name = str(self.file or self.url.set(query={}).render_as_string(hide_password=True))
        self.engine = _sqlite_engine(self.url) if self.file else _postgres_engine(self.url)
        event.listen(self.engine, "handle_error", self._name_full_disk)
        self.uuid = ""
        self.hung_after_s: float | None = None
        """PostgreSQL ends a `writing` transaction that is idle for so long, since other workers may wait for it."""
        self._write_lock, self._next_to_write = threading.Lock(), threading.Lock()
        self._held = ExitStack()

    @classmethod
    def open(cls, url: str) -> Self:
        database = cls(url)
        try:
            with database.explaining_errors():
                database.lock_file()
                database._prepare()
        except BaseException:
            database.close()
            raise
        return database

    @classmethod
    def of_file(cls, path: Path) -> Self:
        return cls(URL.create("sqlite", database=str(path)))

    def close(self) -> None:
        self.engine.dispose()
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A transaction that sees one moment of the database and blocks nobody."""
        with self.engine.connect() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that commits on leaving. Keep it short: on SQLite, acknowledgements wait for it."""
        with self.engine.connect() as connection, self.writing_on(connection):
            if not self.file and self.hung_after_s:
                limit_ms = round(self.hung_after_s * 1000)
                connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = {limit_ms}")
            if not self.file and (worker := ACTING_WORKER.get()):
                require_worker_lock(connection, worker)
            yield connection

    @contextmanager
    def writing_on(self, connection: Connection) -> Iterator[None]:
        with self._turn_to_write() if self.file else nullcontext(), connection.begin():
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """SQLite has one writer at a time. Waiting on a lock is quicker than its own sleeping and polling.

        With one lock alone, a job of many transactions would take it again before a waiting thread has woken.
        """
        with self._next_to_write:
            self._write_lock.acquire()
        try:
            yield
        finally:
            self._write_lock.release()

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (*DATABASE_ERRORS, OSError) as error:
            full = error if isinstance(error, DiskFull) else self._full_disk(error)
            cause = f"{full}. Make room, and start again" if full else f"{cause_of(error)}. Check --db"
            raise InputError(f"cannot use the database {self.name}: {cause}.") from None

    def _name_full_disk(self, context: ExceptionContext) -> None:
        if full := self._full_disk(context.original_exception):
            raise full

    def _full_disk(self, error: BaseException) -> DiskFull | None:
        if not self.file:
            is_full = getattr(error, "sqlstate", None) == _POSTGRES_DISK_FULL
            return DiskFull("the disk of the PostgreSQL server is full") if is_full else None
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_FULL:
            return DiskFull("the disk is full")
        if isinstance(error, OSError) or code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
            return _probe_for_room(self.file.parent)
        return None

    def lock_file(self) -> None:
        """Keep other processes out of a SQLite file. The system frees the lock however this process ends."""
        if not self.file:
            return
        try:
            self._held.enter_context(FileLock(f"{self.file.resolve()}.lock", timeout=0, thread_local=False))
        except Timeout:
            raise InputError(
                f"{self.name} is in use by another windwatch process. Stop that one, or give another --db. "
                "Several workers need PostgreSQL."
            ) from None

    def _prepare(self) -> None:
        with self.reading() as connection:
            is_current = migrations.is_current(connection, self.name)
        if self.file:
            with self.engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.writing() as connection:
            if not self.file:  # workers that start together take turns
                connection.exec_driver_sql("SELECT pg_advisory_xact_lock(0, 0)")
            if not is_current:
                migrations.upgrade(connection)
            self.uuid = connection.scalar(select(identity.c.uuid)) or ""
            if not self.uuid:
                self.uuid = str(uuid.uuid4())
                connection.execute(identity.insert(), {"uuid": self.uuid})


def _probe_for_room(folder: Path) -> DiskFull | None:
    """SQLite often says only "disk I/O error" or "unable to open". A write of our own gets the system's reason."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))  # a file system may compress zeros away
    except OSError as error:
        if error.errno in _NO_ROOM:
            return DiskFull(f"the disk is full ({error.strerror})")
    return None


def upsert(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows. Where the primary key is already there, set the given columns instead."""
    if rows:
        connection.execute(_upsert_statement(connection.dialect.name, table, tuple(rows[0])), rows)


@cache
def _upsert_statement(dialect: str, table: Table, columns: tuple[str, ...]) -> Executable:
    insert = (sqlite if dialect == "sqlite" else postgresql).insert(table)
    keys = table.primary_key.columns.keys()
    changes = {name: insert.excluded[name] for name in columns if name not in keys}
    statement: Executable = (
        insert.on_conflict_do_update(index_elements=keys, set_=changes) if changes else insert.on_conflict_do_nothing()
    )
    return statement


@contextmanager
def savepoint(connection: Connection) -> Iterator[None]:
    """Undo the block's writes if it raises, and keep the rest of the transaction. A database error loses it all."""
    connection.exec_driver_sql("SAVEPOINT part")
    try:
        yield
    except DATABASE_ERRORS:
        raise
    except Exception:
        connection.exec_driver_sql("ROLLBACK TO part")
        raise


def ping(connection: Connection) -> None:
    with connection.begin():
        connection.exec_driver_sql("SELECT 1")


def storable(text: str, most: int = 1000) -> str:
    """Text from outside, cut short and without the characters that a database refuses."""
    return text[:most].replace("\0", "\ufffd").encode(errors="replace").decode()


def cause_of(error: BaseException) -> str:
    """The first line of the driver's message, without the statement or its data."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    return (str(cause).strip() or type(cause).__name__).splitlines()[0]


def _parse_url(text: str) -> URL:
    advice = "Give sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE."
    try:
        url = make_url(text if re.match(r"[\w+]{2,}:", text) or "://" in text else f"sqlite:///{text}")
    except (ArgumentError, ValueError):
        raise InputError(f"--db is not a database URL. {advice}") from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"--db names {url.get_backend_name()}, which is not supported. {advice}")
    if url.database in (None, "", ":memory:"):
        raise InputError(f"--db names a database in memory, which would lose acknowledged rows. {advice}")
    return url.set(drivername="sqlite")


def _engine(url: URL, **options: Any) -> Engine:
    return create_engine(
        url,
        hide_parameters=True,
        json_serializer=lambda value: orjson.dumps(value, option=orjson.OPT_NON_STR_KEYS).decode(),
        json_deserializer=orjson.loads,
        pool_size=8,
        pool_use_lifo=True,
        **options,
    )


def _sqlite_engine(url: URL) -> Engine:
    engine = _engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S, "isolation_level": None}, max_overflow=-1)

    @event.listens_for(engine, "connect")
    def set_up(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA synchronous = FULL")  # a commit outlives a power cut
        connection.execute("PRAGMA secure_delete = OFF")  # some builds would write every freed page again
        connection.execute("PRAGMA journal_size_limit = 16777216")

    return engine


def _postgres_engine(url: URL) -> Engine:
    timeouts = {name: value for name, value in POSTGRES_TIMEOUTS.items() if name not in url.query}
    name = {"application_name": f"windwatch {uuid.uuid4().hex}"}  # by which a standby finds a hung worker's connections
    try:
        return _engine(url, connect_args=timeouts | name, pool_pre_ping=True, max_overflow=16)
    except ImportError:
        raise InputError("PostgreSQL needs its driver. Install it with: pip install 'psycopg[binary]'") from None
