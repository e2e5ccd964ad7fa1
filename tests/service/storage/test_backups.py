import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import select

from ingest.simulator import Scenario, records
from service.storage.backups import back_up, restore_backup
from service.storage.database import Database
from service.storage.imports import import_rows
from service.storage.tables import metadata
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS

PLAN = Plan.model_validate({"turbine": {"id": "t1"}})


def fill(url, day=0):
    start_ms = Scenario().start_ms + day * DAY_MS
    with Database.open(url) as database:
        return import_rows(
            database, PLAN, "segments", "file.csv", [records(Scenario(), start_ms, start_ms + 3 * DAY_MS)]
        )


def contents(url):
    with Database.open(url) as database, database.reading() as connection:
        tables = metadata.sorted_tables
        return {each.name: connection.execute(select(each).order_by(*each.primary_key)).all() for each in tables}


@pytest.fixture
def backup(tmp_path):
    fill(f"sqlite:///{tmp_path}/original.db")
    back_up(f"sqlite:///{tmp_path}/original.db", tmp_path / "backup")
    return tmp_path / "backup"


def test_a_backup_moves_every_table_between_the_kinds_of_database(backup, database_url, tmp_path):
    restore_backup(backup, database_url)
    back_up(database_url, tmp_path / "second")
    restore_backup(tmp_path / "second", f"sqlite:///{tmp_path}/again.db")
    original = contents(f"sqlite:///{tmp_path}/original.db")
    assert len(original["blocks"]) == 3
    assert contents(database_url) == contents(f"sqlite:///{tmp_path}/again.db") == original
    assert fill(database_url, day=5).id == 2


def test_nothing_is_overwritten(backup, database_url):
    fill(database_url, day=9)
    before, saved = contents(database_url), backup.read_bytes()
    with pytest.raises(InputError, match="is not empty"):
        restore_backup(backup, database_url)
    with pytest.raises(InputError, match="exists already"):
        back_up(database_url, backup)
    assert (contents(database_url), backup.read_bytes()) == (before, saved)


@pytest.mark.parametrize("spoil", [lambda data: data[: len(data) // 2], lambda data: b"time,power_kw\n" * 100])
def test_a_damaged_backup_is_refused(backup, tmp_path, spoil):
    backup.write_bytes(spoil(backup.read_bytes()))
    with pytest.raises(InputError, match="is damaged, or no backup"):
        restore_backup(backup, f"sqlite:///{tmp_path}/new.db")
    assert not (tmp_path / "new.db").exists()


def test_a_backup_from_a_newer_version_is_refused(backup, tmp_path):
    with closing(sqlite3.connect(backup)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="from a newer version"):
        restore_backup(backup, f"sqlite:///{tmp_path}/new.db")


def test_a_failed_backup_leaves_no_file(backup, tmp_path):
    (tmp_path / "empty.db").touch()
    before = set(tmp_path.iterdir())
    for source, target, message in [
        ("mistyped.db", "new", "there is no such file"),
        ("empty.db", "new", "holds no windwatch data"),
        ("original.db", "nowhere/new", "No such file or directory"),
    ]:
        with pytest.raises(InputError, match=message):
            back_up(f"sqlite:///{tmp_path / source}", tmp_path / target)
    assert set(tmp_path.iterdir()) == before
