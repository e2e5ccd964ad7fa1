import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from service.storage.database import Database
from service.storage.tables import metadata
from stream_calc.errors import InputError


def test_the_migrations_build_the_tables_that_the_code_declares(database_url):
    with Database.open(database_url) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_keeps_its_identity(database_url):
    with Database.open(database_url) as database:
        first = database.uuid
    with Database.open(database_url) as database:
        assert database.uuid == first != ""


def test_a_database_from_a_newer_version_is_refused_untouched(tmp_path):
    path = tmp_path / "newer.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')"
        )
    before = path.read_bytes()
    with pytest.raises(InputError, match="schema 9999, from a newer version"):
        Database.open(f"sqlite:///{path}")
    assert path.read_bytes() == before


def test_a_sqlite_file_in_use_is_refused_under_any_name(tmp_path):
    (tmp_path / "link.db").symlink_to(tmp_path / "one.db")
    with Database.open(f"sqlite:///{tmp_path}/one.db"), pytest.raises(InputError, match="in use by another windwatch"):
        Database.open(f"sqlite:///{tmp_path}/link.db")


@pytest.mark.parametrize(
    ("url", "message"),
    [("sqlite://", "in memory"), ("mysql://user:secret@localhost/x", "not supported"), ("://", "not a database URL")],
)
def test_a_wrong_url_is_explained(url, message):
    with pytest.raises(InputError, match=message) as raised:
        Database.open(url)
    assert "secret" not in str(raised.value)


def test_a_file_that_is_no_database_is_explained(tmp_path):
    (tmp_path / "data.csv").write_text("time,power_kw\n" * 100)
    with pytest.raises(InputError, match=r"data\.csv: file is not a database"):
        Database.open(f"sqlite:///{tmp_path}/data.csv")


def test_a_newer_postgresql_database_is_refused_untouched(postgres):
    url = postgres.new_database()
    with postgres.connect(url.rpartition("/")[2]) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
        with pytest.raises(InputError, match="schema 9999, from a newer version"):
            Database.open(url)
        assert connection.execute("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").fetchone() == (1,)
