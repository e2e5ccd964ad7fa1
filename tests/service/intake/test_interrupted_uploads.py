"""An upload that meets a limit, an outage or the end of its process."""

import asyncio
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
from starlette.requests import Request

from ingest.simulator import Scenario, records
from service.api.backfill import Upload
from service.errors import Problem
from service.intake import uploads
from service.intake.intake import Intake
from service.storage.counts import Counts, counts
from service.storage.database import Database
from service.storage.imports import StagedRows, begin_import, imports_of
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, MINUTE_MS
from tests.support.simulated import START_MS

PLAN = Plan.model_validate({"turbine": {"id": "t1"}})


@pytest.fixture
def begun(tmp_path, monkeypatch):
    monkeypatch.setattr("service.storage.database._BUSY_TIMEOUT_S", 0.05)
    with Database.open(f"sqlite:///{tmp_path}/db") as database, StagedRows("segments") as staged:
        staged.add(records(Scenario(), START_MS, START_MS + 2 * DAY_MS))
        yield database, begin_import(database, PLAN, staged, "file.csv"), staged


def outcome(database):
    with database.reading() as connection:
        return imports_of(connection, "t1")[0].state, counts(connection, "t1")


@pytest.mark.parametrize(("is_stopped", "expected"), [(False, ("done", Counts(288))), (True, ("failed", Counts()))])
def test_storing_waits_for_a_locked_database_unless_the_service_stops(begun, monkeypatch, is_stopped, expected):
    database, entry, staged = begun

    async def session(other_program):
        waiting = asyncio.Event()

        async def pause(_):
            other_program.rollback()
            waiting.set()
            if is_stopped:
                await asyncio.Event().wait()

        monkeypatch.setattr(uploads, "asyncio", SimpleNamespace(sleep=pause, to_thread=asyncio.to_thread))
        intake = Intake(database, [PLAN], "main")
        task = asyncio.create_task(
            uploads.store_upload(database, intake, lambda: asyncio.sleep(0), PLAN, entry, staged, ExitStack())
        )
        await waiting.wait()
        if is_stopped:
            task.cancel()
        await asyncio.wait([task])

    with closing(sqlite3.connect(database.file)) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        asyncio.run(session(other_program))
    assert outcome(database) == expected


def test_an_import_whose_process_has_died_is_shown_as_failed(begun):
    entry = begun[1]
    shown = Upload.of(replace(entry, touched_ms=entry.touched_ms - 2 * MINUTE_MS))
    assert (shown.state, shown.problem) == ("failed", uploads.INTERRUPTED)


@pytest.mark.parametrize(
    ("message", "status"),
    [({"type": "http.request", "body": b"x" * 400, "more_body": True}, 413), ({"type": "http.disconnect"}, 408)],
)
def test_a_body_of_no_stated_length_that_never_ends_or_breaks_off(monkeypatch, message, status):
    async def receive():
        return message

    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 1000)
    with pytest.raises(Problem) as raised:
        asyncio.run(uploads.receive(Request({"type": "http", "headers": []}, receive), pytest.fail))
    assert raised.value.status_code == status
