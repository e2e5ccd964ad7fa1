"""More comes than storage takes, or storage fails half way."""

import asyncio
import json
import sqlite3
from contextlib import closing

import pytest

from ingest.mqtt.broker import Broker
from ingest.mqtt.listener import Listener
from ingest.mqtt.publisher import Publisher
from service.intake import writer
from service.intake.buffers import TurbineBuffer
from service.intake.intake import Intake
from service.intake.writer import Writer
from service.storage.counts import Counts, all_counts
from service.storage.database import Database
from service.storage.raw import read_arrivals
from stream_calc.plan import Plan
from tests.support.waiting import eventually

PLANS = [Plan.model_validate({"turbine": {"id": turbine}}) for turbine in ("t1", "t2")]


def message(second, turbine="t1", padding=0):
    row = {"time": 1_700_000_400 + second, "power_kw": second}
    return f"wind/{turbine}/samples", json.dumps(row).encode() + b" " * padding


async def acknowledged(intake, *messages):
    for each in messages:
        intake.take(*each, False)
    done = asyncio.Event()
    intake.after_commit(done.set)
    await done.wait()


def never_pack(patch):
    patch.setattr(Writer, "_find_due", lambda _: [])
    patch.setattr(Writer, "finish", lambda _: None)


def counted(database):
    with database.reading() as connection:
        return all_counts(connection)


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.setattr("service.storage.database._BUSY_TIMEOUT_S", 1)
    with Database.open(f"sqlite:///{tmp_path}/db") as database:
        yield database


def test_a_burst_waits_with_its_sender_while_storage_is_locked_and_is_then_all_stored(database):
    async def session(other_program):
        async with Intake(database, PLANS, "main") as intake, Listener(intake, "127.0.0.1", 0) as listener:
            await intake.wait_to_lead()
            other_program.execute("BEGIN IMMEDIATE")
            async with Publisher(Broker.from_url(f"mqtt://127.0.0.1:{listener.port}"), window=3600) as publisher:
                for second in range(3600):
                    await publisher.publish(*message(second, padding=5000))
                await asyncio.to_thread(eventually, lambda: intake.problem and intake.decoder.heard())
                (heard,) = intake.decoder.heard()
                taken = heard.messages
                other_program.rollback()
        return taken

    with closing(sqlite3.connect(database.file, timeout=90)) as other_program:
        assert asyncio.run(session(other_program)) < 1000, "two batches of a megabyte, and one read of the socket"
    assert counted(database) == {"t1": Counts(rows=3600)}


def test_rows_that_cannot_be_packed_stop_no_other_turbine_and_wait_in_the_journal(database, monkeypatch):
    def add_rows(connection, stored_counts, *more, works=writer.add_rows):
        row_counts = works(connection, stored_counts, *more)
        return 1 / 0 if stored_counts.turbine == "t1" else row_counts

    async def session(*messages):
        async with Intake(database, PLANS, "main") as intake:
            await intake.wait_to_lead()
            await acknowledged(intake, *messages)

    with monkeypatch.context() as patch:
        patch.setattr(writer, "add_rows", add_rows)
        asyncio.run(session(message(0), message(0, "t2")))
        asyncio.run(session(message(1), message(1, "t2")))
    with database.reading() as connection:
        assert [list(map(len, read_arrivals(connection, each))) for each in ("t1", "t2")] == [[], [2]]
    asyncio.run(session())
    assert counted(database) == {"t1": Counts(rows=2), "t2": Counts(rows=2)}


def test_the_journal_of_a_worker_that_never_comes_back_is_taken_up_under_another_name(database_url, monkeypatch):
    async def session(database, worker, *messages):
        async with Intake(database, PLANS, worker) as intake:
            await intake.wait_to_lead()
            await acknowledged(intake, *messages)

    def has_all_rows():
        asyncio.run(session(database, "new"))  # PostgreSQL frees the old worker's lock in its own time
        with database.reading() as connection:
            return list(map(len, read_arrivals(connection, "t1"))) == [2]

    with Database.open(database_url) as database:
        with monkeypatch.context() as patch:
            never_pack(patch)
            asyncio.run(session(database, "old", message(0), message(1)))
        eventually(has_all_rows)
        assert counted(database) == {"t1": Counts(rows=2)}


def test_a_turbine_that_moves_to_a_running_worker_brings_its_unpacked_rows(database, monkeypatch):
    async def crashed():
        async with Intake(database, PLANS, "old") as intake:
            await intake.wait_to_lead()
            await acknowledged(intake, message(0), message(1))

    async def running():
        async with Intake(database, PLANS[1:], "new") as intake:
            await intake.wait_to_lead()
            intake.set_plans(PLANS)
            while not await intake.pack_now("t1"):
                await asyncio.sleep(0.1)
            with database.reading() as connection:
                return list(map(len, read_arrivals(connection, "t1")))

    with monkeypatch.context() as patch:
        never_pack(patch)
        asyncio.run(crashed())
    assert asyncio.run(running()) == [2]


def test_a_journal_that_was_locked_when_its_turbine_moved_is_taken_up_once_it_is_free(postgres, monkeypatch):
    def stored(database):
        with database.reading() as connection:
            return list(map(len, read_arrivals(connection, "t1")))

    async def session(database):
        async with Intake(database, PLANS[1:], "new") as new:
            await new.wait_to_lead()
            async with Intake(database, PLANS[:1], "old") as old:
                await old.wait_to_lead()
                await acknowledged(old, message(0), message(1))
                await asyncio.to_thread(eventually, lambda: counted(database) == {"t1": Counts(rows=2)})
                new.set_plans(PLANS)
                while not await new.pack_now("t2"):
                    await asyncio.sleep(0.1)
                assert stored(database) == []
            await asyncio.to_thread(eventually, lambda: stored(database) == [2])

    never_pack(monkeypatch)
    with Database.open(postgres.new_database()) as database:
        asyncio.run(session(database))


def test_a_worker_that_gives_up_a_turbine_does_not_sit_on_its_open_segment(database, monkeypatch):
    def stored():
        with database.reading() as connection:
            return read_arrivals(connection, "t1")

    async def session():
        async with Intake(database, PLANS, "main") as intake:
            await intake.wait_to_lead()
            await acknowledged(intake, message(0))
            intake.set_plans(PLANS[1:])
            await asyncio.to_thread(eventually, stored)

    monkeypatch.setattr(TurbineBuffer, "is_due", lambda *_: False)
    asyncio.run(session())


def test_the_journal_gives_rows_back_as_they_were_held(database, monkeypatch):
    rows = [{"a": 0.1, "b": "iced"}, {"b": None, "c": True}, {"a": "NAN", "b": -0.0}, {"a": 1e300, "b": "\0é"}]

    async def session(turbine=None):
        async with Intake(database, PLANS, "main") as intake:
            await intake.wait_to_lead()
            for some in (rows[:3], rows[3:]) if turbine else ():
                payloads = [json.dumps({"time": 1_700_000_400} | row).encode() for row in some]
                await acknowledged(intake, *((f"wind/{turbine}/samples", each) for each in payloads))

    def fields_of(turbine):
        with database.reading() as connection:
            return [repr(each.rows.fields) for each in read_arrivals(connection, turbine)]

    asyncio.run(session("t1"))
    with monkeypatch.context() as patch:
        never_pack(patch)
        asyncio.run(session("t2"))
    assert fields_of("t2") == []
    asyncio.run(session())
    assert fields_of("t2") == fields_of("t1") != []
