"""The intake on real databases, without a transport."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

import pytest

from service.intake.intake import Intake
from service.intake.writer import writer_for
from service.storage.counts import Counts, counts, newest_refusals, total_rows
from service.storage.database import Database
from service.storage.derived import TurbineStore
from service.storage.imports import import_rows
from service.storage.raw import read_arrivals
from service.storage.stale import stale_marks
from stream_calc.plan import Plan
from stream_calc.rows import Row, Rows
from stream_calc.times import ALL_TIME
from tests.support.waiting import eventually

START_MS = 1_700_000_400_000  # the edge of a segment
PLANS = [Plan.model_validate({"turbine": {"id": turbine}}) for turbine in ("t1", "t2")]


@pytest.fixture
def database(database_url):
    with Database.open(database_url) as database:
        yield database


@asynccontextmanager
async def leading(database, worker="main", plans=PLANS):
    async with Intake(database, plans, worker) as intake:
        await intake.wait_to_lead()
        yield intake


async def send(intake, *payloads, topic="wind/t1/samples"):
    for payload in payloads:
        intake.take(topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), False)
    acknowledged = asyncio.Event()
    intake.after_commit(acknowledged.set)
    await acknowledged.wait()


async def packed(intake, turbine=None):
    while not await intake.pack_now(turbine):
        await asyncio.sleep(0.1)


def deliver(database, *payloads, **options):
    async def session():
        async with leading(database) as intake:
            await send(intake, *payloads, **options)

    asyncio.run(session())


def row(second, **fields):
    return {"time": START_MS + second * 1000, **(fields or {"power_kw": second})}


def stored(database, read, turbine="t1"):
    with database.reading() as connection:
        return read(connection, turbine)


def test_rows_are_kept_as_they_came(database):
    deliver(database, row(1, power_kw=-9999, note="iced", RECORD=7), row(0, power_kw=1 / 3, note=None, RECORD=8))
    (arrivals,) = stored(database, read_arrivals)
    assert arrivals.rows.time_ms.tolist() == [START_MS + 1000, START_MS]
    assert {name: each.tolist() for name, each in arrivals.rows.fields.items()} == {
        "power_kw": [-9999, 1 / 3],
        "note": ["iced", None],
        "RECORD": [7, 8],
    }
    assert (arrivals.order.tolist(), arrivals.import_id.tolist()) == ([0, 1], [0, 0])
    assert arrivals.received_ms.min() > START_MS


def test_repeats_conflicts_and_merges_are_told_apart_across_restarts(database):
    deliver(database, row(0, power_kw=5), row(1, power_kw=6), row(0, power_kw=5))
    assert stored(database, counts) == Counts(rows=2, duplicates=1)
    deliver(database, row(1, wind_speed_1_mps=8), row(1, power_kw=7), b"nonsense")
    assert stored(database, counts) == Counts(rows=2, duplicates=1, conflicts=1, refused=1)
    deliver(database, row(1, power_kw=7), row(1, power_kw=6, wind_speed_1_mps=8), row(2))
    assert stored(database, counts) == Counts(rows=3, duplicates=3, conflicts=1, refused=1)


def test_broken_messages_in_a_batch_neither_join_nor_cost_their_neighbours(database):
    whole = json.dumps(row(9)).encode()
    broken = [whole[:-1] + b', "note": "', b'"}', b"[" + whole + b",", whole + b"]", whole + whole, b"", b"{"]
    deliver(database, *(each for second, payload in enumerate(broken) for each in (payload, row(second))))
    assert stored(database, counts) == Counts(rows=7, refused=7)
    assert stored(database, read_arrivals)[0].rows.fields["power_kw"].tolist() == list(range(7))


def test_a_message_is_read_under_the_plan_in_effect_when_it_came(database):
    async def session():
        async with leading(database) as intake:
            intake.take("wind/t1/samples", json.dumps(row(0)).encode(), False)
            intake.set_plans(PLANS[1:])
            await send(intake, row(1))

    asyncio.run(session())
    assert stored(database, counts) == Counts(rows=1)


@pytest.mark.parametrize(("payload", "defers"), [(b'{"time": 1700000400, "power_kw": 5}', True), (b"8.2", False)])
def test_sockets_are_read_at_once_while_values_come_that_take_the_time_of_arrival(
    tmp_path, monkeypatch, payload, defers
):
    monkeypatch.setattr("service.intake.batch.CommitDelay.defer_reading", lambda *_: True)
    intake = Intake(Database.of_file(tmp_path / "db"), PLANS, "main")
    intake.take("wind/t1/samples", payload, False)
    assert intake.defer_reading(lambda: None) is defers


def test_any_order_and_batching_stores_each_row_once(database):
    chance = random.Random(5)
    seconds = chance.sample(range(400_000), 900)
    sent = [*seconds, *chance.sample(seconds, 300)]
    chance.shuffle(sent)
    for start in range(0, len(sent), 150):
        deliver(database, *map(row, sent[start : start + 150]))
    (arrivals,) = stored(database, read_arrivals)
    assert arrivals.rows.fields["power_kw"].tolist() == list(dict.fromkeys(sent))
    assert stored(database, counts) == Counts(rows=900, duplicates=300)
    marks = stored(database, stale_marks)
    assert all(any(mark.from_ms <= each < mark.to_ms for mark in marks) for each in arrivals.rows.time_ms.tolist())


def test_rows_with_one_stamp_from_two_sources_are_read_in_order_of_arrival(database):
    async def session():
        async with leading(database) as intake:
            for number, (second, source) in enumerate(
                [(0, "samples"), (1, "segments"), (0, "segments"), (1, "samples")]
            ):
                await send(intake, row(second * 600, power_kw=number), topic=f"wind/t1/{source}")

    asyncio.run(session())
    chunks = stored(database, lambda connection, turbine: list(TurbineStore(connection, turbine).rows(ALL_TIME)))
    values = [value for chunk in chunks for value in chunk.fields["power_kw"].tolist()]
    assert [each for each in values if each in (0, 2)] == [0, 2]
    assert [each for each in values if each in (1, 3)] == [1, 3]


def test_the_next_stamp_is_never_too_late_and_skips_a_gap(database):
    deliver(database, row(0), row(50), row(900_000))

    def next_stamps(connection, turbine):
        return [TurbineStore(connection, turbine).first_stamp_ms(START_MS + ms) for ms in (-5, 1, 50_001, 10**9)]

    assert stored(database, next_stamps) == [START_MS, START_MS + 1, START_MS + 900_000_000, None]


def test_only_the_newest_refused_messages_are_kept(database):
    deliver(database, *(b"\0bad %d" % number for number in range(150)))
    deliver(database, b"x" * 100_000)
    kept = stored(database, lambda connection, turbine: newest_refusals(connection, turbine, 1000))
    assert stored(database, counts).refused == 151
    assert [each.payload for each in kept] == [b"x" * 2048, *(b"\0bad %d" % number for number in range(149, 50, -1))]


def test_old_rows_become_readable_unasked_and_counts_can_be_made_exact(database):
    async def session():
        async with leading(database) as intake:
            await send(intake, row(0), row(1))
            await asyncio.to_thread(eventually, lambda: stored(database, read_arrivals))
            await send(intake, row(3), row(2), row(3))
            await send(intake, row(0), topic="wind/t2/samples")
            await packed(intake)
            await asyncio.to_thread(eventually, lambda: stored(database, counts) == Counts(rows=4, duplicates=1))
            assert stored(database, lambda connection, _: total_rows(connection)) == 5

    asyncio.run(session())


def test_a_second_worker_of_one_name_stands_by_and_takes_over(postgres):
    async def session(database):
        async with Intake(database, PLANS, "main") as second:
            async with leading(database) as first:
                taking_over = asyncio.create_task(second.wait_to_lead())
                await second.wait_for_standby()
                await send(first, row(0))
                assert not second.leading
            await taking_over
            await send(second, row(0), row(1))

    with Database.open(postgres.new_database()) as database:
        asyncio.run(session(database))
        assert stored(database, counts) == Counts(rows=2, duplicates=1)


def test_a_server_that_would_answer_before_it_has_written_is_overruled(postgres):
    with Database.open(postgres.new_database() + "?options=-csynchronous_commit%3Doff") as database:
        with database.reading() as connection:
            assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "off"
        with writer_for(database, "main", {}) as writer:
            assert writer._connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_messages_that_repeat_an_import_are_never_counted_as_rows(database):
    async def session():
        async with leading(database) as intake:
            await send(intake, row(0))
            await packed(intake, "t1")
            file = Rows.of("samples", [Row(START_MS + second * 1000, {"power_kw": second}) for second in range(5)])
            await asyncio.to_thread(import_rows, database, PLANS[0], "samples", "file.csv", [file])
            await send(intake, row(3), row(4), row(5))
            await packed(intake)
            assert stored(database, counts) == Counts(rows=6, duplicates=3)

    asyncio.run(session())
