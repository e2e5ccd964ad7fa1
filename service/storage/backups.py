"""Back up and restore. A backup is a SQLite file whichever database it came from, so both are the same table copy."""

import tempfile
from pathlib import Path

from sqlalchemy import JSON, Connection, MetaData, Table, func, inspect, select

from service.storage import migrations
from service.storage.database import DATABASE_ERRORS, Database, cause_of
from service.storage.tables import signing_key
from stream_calc.errors import InputError

_NOT_COPIED = (
    "alembic_version",
    "logins",  # a restored session might be one that was ended since
    "signing_key",  # whoever is handed a backup could sign bundles
)
_ROWS_AT_A_TIME = 50  # a row may hold a megabyte


def back_up(url: str, path: Path) -> None:
    """Copy one moment of a database that may be in use. The file appears only when it is whole."""
    if path.exists():
        raise InputError(f"{path} exists already. Give the backup a new name.")
    with Database(url) as source:
        _check_exists(source)
        try:
            with tempfile.TemporaryDirectory(prefix=f"{path.name}.part-", dir=path.parent) as folder:
                with Database.of_file(Path(folder, "backup")) as target:
                    _copy(source, target)
                Path(folder, "backup").replace(path)
        except (*DATABASE_ERRORS, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else cause_of(error)
            raise InputError(f"cannot copy {source.name} to {path}: {cause}. No backup was written.") from None


def private_signing_key(url: str) -> bytes:
    """The key that the database holds, which no backup has."""
    with Database(url) as database:
        _check_exists(database)
        with database.explaining_errors(), database.reading() as connection:
            has_table = inspect(connection).has_table(signing_key.name)
            key: bytes | None = connection.scalar(select(signing_key.c.private_key)) if has_table else None
        if not key:
            raise InputError(f"{database.name} holds no signing key. `serve` makes one, unless it is given a file.")
        return key


def restore_backup(path: Path, url: str) -> None:
    """Fill a new database, in one transaction."""
    with Database.of_file(path) as source, Database(url) as target:
        _check_exists(source)
        _check_integrity(source)
        with target.explaining_errors():
            target.lock_file()
            _copy(source, target)


def _check_exists(database: Database) -> None:
    if database.file and not database.file.is_file():  # connecting would create it
        raise InputError(f"{database.name}: there is no such file. Check the name and the folder.")


def _check_integrity(backup: Database) -> None:
    try:
        with backup.reading() as connection:
            verdict = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()
    except DATABASE_ERRORS as error:
        verdict = cause_of(error)
    if verdict != "ok":
        raise InputError(f"{backup.name} is damaged, or no backup ({verdict}). Copy it again, or use an earlier one.")


def _copy(source: Database, target: Database) -> None:
    """Copy under the source's own schema revision, so that a backup can be taken before an upgrade."""
    with source.reading() as reading:
        revision = migrations.revision_of(reading)
        migrations.is_current(reading, source.name)
        if revision is None:
            raise InputError(f"{source.name} holds no windwatch data. Check the name.")
        with target.writing() as writing:
            if inspect(writing).get_table_names():
                raise InputError(f"{target.name} is not empty, and was left untouched. Give a new database as --db.")
            migrations.upgrade(writing, revision)
            tables = MetaData()
            tables.reflect(writing, only=lambda name, _: name not in _NOT_COPIED)
            for table in tables.sorted_tables:
                _copy_table(reading, writing, table)


def _copy_table(reading: Connection, writing: Connection, table: Table) -> None:
    for column in table.columns:
        if isinstance(column.type, JSON):
            column.type.none_as_null = bool(column.nullable)  # or NULL would become JSON's null
    original = Table(table.name, MetaData(), autoload_with=reading)
    for rows in reading.execute(select(original).execution_options(yield_per=_ROWS_AT_A_TIME)).partitions():
        writing.execute(table.insert(), [row._asdict() for row in rows])
    if writing.dialect.name == "postgresql" and (serial := table.autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(table.name, serial.name)
        writing.execute(select(func.setval(sequence, func.max(serial))))
