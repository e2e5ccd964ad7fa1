"""Keeps a small database of the current schema, which every later version must open.

Run it once when a schema is released: python -m tests.service.storage.make_released
"""

import gzip
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from service.storage.backups import back_up
from service.storage.migrations import REVISIONS
from tests.support.needs import ROOT
from tests.support.service import Service
from tests.support.waiting import eventually

FOLDER = ROOT / "tests/data/schemas"
PLAN = ROOT / "examples/ptc42/plan.toml"
TURBINE, TOPIC = "ptc42-sample", "wind/ptc42-sample/table-5-4"
PATH = f"/turbines/{TURBINE}"


def upload(service, body):
    number = service.http.post(f"{PATH}/imports", content=body).json()["id"]
    eventually(lambda: service.get(f"{PATH}/imports/{number}")["state"] == "done")
    return number


def fill(service):
    """The PTC's run 1, a withdrawn import, a conflict, a refusal, a note, an issued result and a journal entry."""
    wrong = upload(service, b"time,power_kw\n1982-07-01T16:20:00Z,9999\n")
    upload(service, PLAN.with_name("run-1.csv").read_bytes())
    service.post(f"{PATH}/imports/{wrong}/withdraw")
    service.publish(TOPIC, {"time": "1982-07-01T16:20:00Z", "power_kw": 1}, b"not a row")
    period = {"from": "1982-07-01T16:10:00Z", "to": "1982-07-01T16:20:00Z"}
    service.post(f"{PATH}/logbook", period | {"action": "note", "reason": "Clear sky", "author": "Test engineer"})
    service.calculated(TURBINE, rows=19)
    service.post(f"{PATH}/issued", {"author": "Test engineer", "note": "Run 1"})
    service.publish(TOPIC, {"time": "1982-07-01T12:00:00Z", "remark": "set up"})
    service.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, Service(Path(name), PLAN) as running:
        fill(running)
        back_up(running.db, Path(name, "backup"))
        with closing(sqlite3.connect(Path(name, "backup"))) as backup:  # the checkout's place is not published
            backup.executescript(f"UPDATE turbines SET plan_file = '/{PLAN.relative_to(ROOT)}'; VACUUM")
        (FOLDER / f"{REVISIONS[-1]}.db.gz").write_bytes(gzip.compress(Path(name, "backup").read_bytes(), mtime=0))
