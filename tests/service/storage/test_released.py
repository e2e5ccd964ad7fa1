"""A database of each released schema still opens, and still gives the printed result."""

import gzip

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from service.report.verification import verify_bundle
from service.storage.backups import restore_backup
from service.storage.database import Database
from service.storage.tables import metadata
from tests.service.storage.make_released import FOLDER, PATH, PLAN, TURBINE
from tests.support.service import Service


@pytest.fixture(params=sorted(path.name.partition(".")[0] for path in FOLDER.glob("*.db.gz")))
def released(request, tmp_path):
    path = tmp_path / "released.db"
    path.write_bytes(gzip.decompress((FOLDER / f"{request.param}.db.gz").read_bytes()))
    return path


def test_it_migrates_to_the_tables_that_the_code_declares(released, database_url):
    restore_backup(released, database_url)
    with Database.open(database_url) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_the_service_carries_on_with_it(released, tmp_path):
    with Service(tmp_path, PLAN, db=f"sqlite:///{released}") as service:
        assert service.calculated(TURBINE, rows=20)["ter"]["value"] == pytest.approx(1.0761, abs=0.00005)
        assert [each["state"] for each in service.get(f"{PATH}/imports")["items"]] == ["done", "withdrawn"]
        assert service.get(f"{PATH}/conflicts")["total"] == service.status(TURBINE)["ingest"]["refused"] == 1
        assert [each["reason"] for each in service.get(f"{PATH}/logbook")["items"]] == ["Clear sky"]
        assert service.get(f"{PATH}/issued/1")["note"] == "Run 1"
        (tmp_path / "bundle.zip").write_bytes(service.http.get(f"{PATH}/issued/1/bundle").content)
    assert verify_bundle(tmp_path / "bundle.zip").faults == []
