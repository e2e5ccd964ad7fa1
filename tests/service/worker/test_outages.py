"""A real service meets real faults. It must acknowledge nothing meanwhile, say so, and recover unaided."""

import resource
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.support.command import windwatch
from tests.support.link import Link
from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

START_S = 1_700_000_400
TURBINES = ("locked", "full", "stopped", "crashed", "no-database", "no-broker", "forgotten")


def rows(first, last):
    return [{"time": START_S + second, "power_kw": second} for second in range(first, last)]


def plans(folder):
    for turbine in TURBINES:
        write_plan(folder / "plans", turbine)
    return folder / "plans"


@contextmanager
def sending(service, turbine, payloads):
    """Publishes in the background, and on leaving waits for the last acknowledgement."""
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(service.publish, f"wind/{turbine}/samples", *payloads)
        yield sent
        sent.result()


def until_health_says(service, words):
    def says():
        response = service.http.get("/health")
        return response.status_code == 503 and words in response.json()["problem"]

    eventually(says)


def until_recovered(service, turbine, count):
    def is_stored():
        status = service.status(turbine)
        assert (status["ingest"]["rows"], status["ingest"]["conflicts"]) == (count, 0)
        return status["calculation"]["caught_up"]

    eventually(is_stored)
    eventually(lambda: service.get("/health")["status"] == "ok")


@pytest.fixture(scope="module")
def on_sqlite(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sqlite")
    with Service(folder, plans(folder), PYTHONDONTWRITEBYTECODE="1") as service:  # a full disk cuts that short
        yield service


class TestOnSqlite:
    def test_a_locked_database(self, on_sqlite):
        service = on_sqlite
        service.publish("wind/locked/samples", *rows(0, 10))
        with closing(sqlite3.connect(service.folder / "windwatch.db", timeout=90)) as other_program:
            other_program.execute("BEGIN IMMEDIATE")
            with sending(service, "locked", rows(10, 700)) as sent:
                try:
                    until_health_says(service, "database is locked")
                    assert not sent.done()
                finally:
                    other_program.rollback()
        until_recovered(service, "locked", 700)

    @pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit another process's files")
    def test_a_disk_that_takes_no_more(self, on_sqlite):
        service, unlimited = on_sqlite, resource.getrlimit(resource.RLIMIT_FSIZE)
        service.publish("wind/full/samples", *rows(0, 10))
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (service.log.stat().st_size + 8192, unlimited[1]))
        with sending(service, "full", rows(10, 700)) as sent:
            try:
                until_health_says(service, "cannot be written")
                assert not sent.done()
            finally:
                resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)
        until_recovered(service, "full", 700)

    def test_sigterm_under_load_leaves_every_acknowledged_row_packed(self, on_sqlite):
        service, process = on_sqlite, on_sqlite.process
        with sending(service, "stopped", rows(0, 5000)):
            eventually(lambda: service.status("stopped")["ingest"]["rows"])
            service.publish("wind/stopped/segments", *rows(0, 1))
            service.stop()
            with closing(sqlite3.connect(service.folder / "windwatch.db")) as database:
                (unpacked,) = database.execute("SELECT count(*) FROM journal").fetchone()
            service.start()
        assert (process.returncode, unpacked) == (0, 0)
        until_recovered(service, "stopped", 5001)

    def test_a_second_process_is_refused(self, on_sqlite):
        second = windwatch("serve", on_sqlite.folder / "plans", "--db", on_sqlite.db, "--port", 0, "--mqtt-port", 0)
        assert second.returncode == 1
        assert "is in use by another windwatch process" in second.stderr
        eventually(lambda: on_sqlite.get("/health"))


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    """The service reaches its database and its broker over links. Devices reach the broker directly."""
    folder = tmp_path_factory.mktemp("remote")
    with (
        Postgres() as database,
        Mosquitto(folder / "broker", persistent=False) as broker,
        Link(database.port) as to_database,
        Link(broker.port) as to_broker,
    ):
        db = database.new_database().replace(f":{database.port}/", f":{to_database.port}/")
        with Service(folder, plans(folder), db=db, broker=f"mqtt://127.0.0.1:{to_broker.port}") as service:
            service.mqtt_url = broker.url
            yield service, database, broker, to_database, to_broker


class TestOnPostgresAndMosquitto:
    def test_a_database_that_crashes(self, remote):
        service, database, *_ = remote
        service.publish("wind/crashed/samples", *rows(0, 300))
        database.kill()
        try:
            service.publish("wind/crashed/samples", *rows(300, 700))
            until_health_says(service, "database")
            assert service.http.get("/turbines/crashed/results").status_code == 503
        finally:
            database.start()
        until_recovered(service, "crashed", 700)

    def test_a_cut_link_to_the_database(self, remote):
        service, _, _, link, _ = remote
        service.publish("wind/no-database/samples", *rows(0, 300))
        link.cut()
        try:
            service.publish("wind/no-database/samples", *rows(300, 700))
            until_health_says(service, "database")
        finally:
            link.mend()
        until_recovered(service, "no-database", 700)

    def test_a_cut_link_to_the_broker(self, remote):
        service, *_, link = remote
        service.publish("wind/no-broker/samples", *rows(0, 300))
        link.cut()
        try:
            service.publish("wind/no-broker/samples", *rows(300, 700))
            eventually(lambda: link.lost_bytes > 500)
        finally:
            link.mend()
        until_recovered(service, "no-broker", 700)

    def test_a_broker_that_restarts_and_has_forgotten_the_session(self, remote):
        service, _, broker, *_ = remote
        service.publish("wind/forgotten/samples", *rows(0, 300))
        until_recovered(service, "forgotten", 300)
        broker.kill()
        try:
            until_health_says(service, "not connected to the broker")
        finally:
            broker.start()
        eventually(lambda: service.get("/health"))
        service.publish("wind/forgotten/samples", *rows(300, 700))
        until_recovered(service, "forgotten", 700)
