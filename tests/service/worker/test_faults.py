"""A worker hangs, its calculation fails or its disk fills up. Each is a real process."""

import os
import signal
import subprocess
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path

import pytest
from sqlalchemy import select

from service.storage.database import ACTING_WORKER, DATABASE_ERRORS, Database
from service.storage.tables import identity
from service.storage.workers import LockLost, disconnect_if_hung, try_worker_lock
from tests.service.worker.test_outages import rows, sending, until_health_says, until_recovered
from tests.support.command import command_line, environment
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, program
from tests.support.receivers import WebReceiver
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

FAULTS = """
import os, signal, sys, time
import service.calculation.steps
from service.intake import writer
from stream_calc.running import step

def block_the_event_loop(*_):
    while os.path.exists("blocked"):
        time.sleep(0.05)

def advance(plan, *arguments, real=step.advance):
    if os.path.exists(f"failing-{plan.turbine.id}"):
        raise ZeroDivisionError
    return real(plan, *arguments)

def add_rows(connection, counts, plan, *arguments, real=writer.add_rows):
    if plan and os.path.exists(f"unpackable-{plan.turbine.id}"):
        raise ZeroDivisionError
    return real(connection, counts, plan, *arguments)

writer.add_rows = add_rows
signal.signal(signal.SIGUSR1, block_the_event_loop)
step.advance = sys.modules["service.calculation.steps"].advance = advance
"""


def with_faults(folder):
    """The variable with which a new interpreter plants `FAULTS` in itself."""
    (folder / "sitecustomize.py").write_text(FAULTS)
    return {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}


def status_of(service):
    return service.http.get("/health").json()["status"]


def test_a_hung_worker_is_replaced_and_stands_by_when_it_wakes(tmp_path, postgres):
    plans = [write_plan(tmp_path / name, "t1") for name in ("first", "second")]
    options, db = ("--takeover-seconds", 4), postgres.new_database()
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Service(plans[0].parent, plans[0], *options, db=db, broker=broker.url, **with_faults(tmp_path)) as first,
        Service(plans[1].parent, plans[1], *options, db=db, broker=broker.url) as second,
    ):
        first.publish("wind/t1/samples", *rows(0, 10))
        until_recovered(first, "t1", 10)

        (first.folder / "blocked").touch()
        first.process.send_signal(signal.SIGUSR1)
        try:
            write_plan(first.folder, "t1", "rated_power_kw = 5")  # on waking, it must not store this
            first.publish("wind/t1/samples", *rows(10, 20))
            until_recovered(second, "t1", 20)
        finally:
            (first.folder / "blocked").unlink()
        eventually(lambda: status_of(first) == "standby")
        assert "has hung for 4 s" in second.log.read_text()
        assert second.status("t1")["plan"]["version"] == 1

        second.process.send_signal(signal.SIGSTOP)
        try:
            first.publish("wind/t1/samples", *rows(20, 30))
            until_recovered(first, "t1", 30)
        finally:
            second.process.send_signal(signal.SIGCONT)
        eventually(lambda: status_of(second) == "standby")
        first.publish("wind/t1/samples", *rows(30, 40))
        until_recovered(first, "t1", 40)


def test_a_replaced_worker_can_neither_finish_a_write_nor_begin_one(postgres):
    def as_worker(database):
        ACTING_WORKER.set("main")
        with database.writing() as connection:
            connection.execute(identity.update().values(uuid="by the worker"))

    url = postgres.new_database()
    with Database.open(url) as hung, Database.open(url) as standby:
        holding = hung.engine.connect()
        assert try_worker_lock(holding, "main")
        copy_context().run(as_worker, hung)

        def hang_in_a_write():
            with hung.writing() as connection, standby.reading() as watching:
                connection.execute(identity.update().values(uuid="too late"))
                assert not disconnect_if_hung(watching, "main", 600)
                assert disconnect_if_hung(watching, "main", 0)
                with standby.engine.connect() as taking:
                    eventually(lambda: try_worker_lock(taking, "main"))
                with standby.writing() as waiting:  # for the hung transaction's lock on the row
                    waiting.execute(select(identity).with_for_update())

        with pytest.raises(DATABASE_ERRORS):
            hang_in_a_write()
        with pytest.raises(LockLost):
            copy_context().run(as_worker, hung)
        with standby.reading() as connection:
            assert connection.scalar(select(identity.c.uuid)) == "by the worker"
        holding.invalidate()


def test_a_failed_calculation_alerts_until_one_succeeds(tmp_path):
    plans = [write_plan(tmp_path, name) for name in ("t1", "t2")]
    (tmp_path / "failing-t1").touch()

    def notices():
        return [(each["event"], each["alert"]["turbine"], each["alert"]["kind"]) for each in webhook.notices()]

    with (
        WebReceiver() as webhook,
        Service(tmp_path, *plans, "--webhook", webhook.url, **with_faults(tmp_path)) as service,
    ):
        service.publish("wind/t1/samples", *rows(0, 10))
        eventually(lambda: notices() == [("opened", "t1", "calculation_failed")])
        (tmp_path / "failing-t1").unlink()
        service.calculated("t1", rows=10)
        eventually(lambda: notices()[1:] == [("resolved", "t1", "calculation_failed")])

        (tmp_path / "unpackable-t2").touch()
        service.publish("wind/t2/samples", *rows(0, 10))
        eventually(lambda: notices()[2:] == [("opened", "t2", "calculation_failed")])


class OnASmallDisk(Service):
    """Its database is on a file system of 4 MB, which only its own process has mounted."""

    def __init__(self, folder, before=":"):
        super().__init__(folder, write_plan(folder, "t1"), db="sqlite:///disk/windwatch.db")
        (folder / "disk").mkdir(exist_ok=True)
        self.unshare = [program("unshare", "util-linux"), "--map-root-user", "--mount", "sh", "-c"]
        self.mount = "mount -t tmpfs -o size=4m tmpfs disk"
        if subprocess.run([*self.unshare, self.mount], cwd=folder, check=False).returncode:
            pytest.skip("needs a system that lets a user mount a tmpfs")
        self.before = before

    def launch(self):
        command = [
            *self.unshare,
            f'{self.mount}; {self.before}; exec "$@"',
            "sh",
            *command_line("serve", *self.arguments),
        ]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, env=environment(), stdout=log, stderr=log)
        return self.process

    def start(self):
        self.launch()
        eventually(self.ready)
        return self


def test_a_full_disk_is_called_that_at_a_start(tmp_path):
    Database.open(f"sqlite:///{tmp_path / 'windwatch.db'}").close()
    service = OnASmallDisk(tmp_path, before="cp windwatch.db disk; cat /dev/zero >disk/filler 2>/dev/null")
    assert service.launch().wait(120) == 1
    assert "the disk is full" in service.log.read_text()
    assert "--db" not in service.log.read_text()


def test_a_disk_that_fills_up_is_called_full_and_nothing_is_lost(tmp_path):
    with OnASmallDisk(tmp_path) as service:
        filler = Path(f"/proc/{service.process.pid}/cwd/disk/filler")
        with suppress(OSError):
            filler.write_bytes(bytes(2**23))
        with sending(service, "t1", rows(0, 100)):
            try:
                until_health_says(service, "the disk is full")
                silence = {"turbine": "t1", "to": "2099-01-01T00:00:00Z", "reason": "Mast visit" * 100}
                answer = eventually(lambda: (got := service.http.post("/silences", json=silence)).is_error and got)
                assert (answer.status_code, "the disk is full" in answer.json()["detail"]) == (507, True)
            finally:
                filler.unlink()
        until_recovered(service, "t1", 100)
