"""The calculator over a real database, with faults and delays planted in single turbines."""

import asyncio
import threading
from contextlib import asynccontextmanager

import pytest

from ingest import simulator
from ingest.plans import load_plan
from service.calculation import steps
from service.calculation.calculator import Calculator
from service.calculation.views import ResultsCache, empty_view, stored_view
from service.live import LiveHub
from service.storage.database import Database
from service.storage.derived import TurbineStore
from service.storage.imports import import_rows, withdraw_import
from service.storage.jobs import Job, running_jobs
from service.storage.plans import ServedTurbine, Turbines
from service.storage.stale import stale_turbines
from service.storage.tables import blocks
from service.worker.run import in_background
from stream_calc.pieces import PIECE_VALUES
from stream_calc.rows import Row, Rows
from stream_calc.running.step import advance
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS
from tests.support.cases import NOON_MS, plan_of, records
from tests.support.simulated import START_MS, simulated_plan


@pytest.fixture
def database(database_url):
    with Database.open(database_url) as opened:
        yield opened


@pytest.fixture
def own(tmp_path):
    return {name: ServedTurbine(name, load_plan(simulated_plan(tmp_path, name)), 1, "main") for name in ("a", "b")}


def store_records(database, turbine, from_ms, to_ms):
    rows = simulator.records(simulator.Scenario(), START_MS + from_ms, START_MS + to_ms)
    import_rows(database, turbine.plan, "segments", "records", [rows])


def segment_count(database, turbine_id):
    with database.reading() as connection:
        view = stored_view(connection, turbine_id)
        return view and len(view.starts())


@asynccontextmanager
async def calculating(database, own):
    turbines = Turbines(database)
    turbines.own = own
    calculator = Calculator(database, turbines, LiveHub())
    async with asyncio.timeout(200), in_background(calculator.run):
        yield calculator


@pytest.mark.parametrize("failing", ["advance", "record_alerts"])
def test_one_turbines_failure_stops_no_other_and_loses_nothing(database, own, monkeypatch, failing):
    real = getattr(steps, failing)

    def fail_for_a(*arguments):
        if own["a"].plan in arguments or "a" in arguments:
            raise ZeroDivisionError
        return real(*arguments)

    async def check():
        async with calculating(database, own) as calculator:
            assert await asyncio.gather(calculator.catch_up("a"), calculator.catch_up("b")) == [False, True]
            assert (segment_count(database, "a"), segment_count(database, "b")) == (None, 6)
            assert list(calculator.problems) == ["a"]
            monkeypatch.setattr(steps, failing, real)
            while not await calculator.catch_up("a"):
                pass
            assert (segment_count(database, "a"), calculator.problems) == (6, {})

    for turbine in own.values():
        store_records(database, turbine, 0, HOUR_MS)
    monkeypatch.setattr(steps, failing, fail_for_a)
    asyncio.run(check())


def test_large_work_delays_no_other_turbine_and_rows_that_come_meanwhile_count(database, own, monkeypatch):
    began, may_end = threading.Event(), threading.Event()

    def slow_for_a(plan, *arguments):
        if plan.turbine.id == "a":
            began.set()
            may_end.wait(200)
        return advance(plan, *arguments)

    async def check():
        async with calculating(database, own) as calculator:
            assert await asyncio.to_thread(began.wait, 200)
            store_records(database, own["a"], 3 * DAY_MS, 3 * DAY_MS + HOUR_MS)
            store_records(database, own["b"], 0, HOUR_MS)
            assert await calculator.catch_up("b")
            assert (segment_count(database, "a"), segment_count(database, "b")) == (None, 6)
            assert not calculator.is_idle("a")
            may_end.set()
            assert await calculator.catch_up("a")
            assert segment_count(database, "a") == 3 * 144 + 6

    store_records(database, own["a"], 0, 3 * DAY_MS)
    monkeypatch.setattr(steps, "advance", slow_for_a)
    asyncio.run(check())


def test_a_step_that_another_process_overtook_is_not_saved(database, own, monkeypatch):
    def overtaken(*arguments):
        step = advance(*arguments)
        monkeypatch.setattr(steps, "advance", advance)
        store_records(database, own["a"], HOUR_MS, 2 * HOUR_MS)
        steps.StepRunner(database, live).take([own["a"]], large=False)
        return step

    async def new_hub():
        return LiveHub()

    live = asyncio.run(new_hub())
    store_records(database, own["a"], 0, HOUR_MS)
    monkeypatch.setattr(steps, "advance", overtaken)
    assert steps.StepRunner(database, live).take([own["a"]], large=False)["a"].problem
    assert segment_count(database, "a") == 12
    with database.reading() as connection:
        assert stale_turbines(connection) == []


def test_the_clock_alone_closes_a_segment_even_across_a_restart(database, own, monkeypatch):
    async def until(count):
        async with calculating(database, own):
            while segment_count(database, "a") != count:
                await asyncio.sleep(0.05)

    import_rows(database, own["a"].plan, "samples", "one", [Rows.of("samples", [Row(START_MS, {"power_kw": 5})])])
    for minutes, closed in ((11, 0), (12, 1)):
        monkeypatch.setattr(steps, "now_ms", lambda minutes=minutes: START_MS + minutes * MINUTE_MS)
        asyncio.run(until(closed))


def test_what_is_shown_before_the_first_calculation_is_not_kept_after_it(database, own):
    async def calculate():
        async with calculating(database, own) as calculator:
            await calculator.catch_up("a")

    cache = ResultsCache()
    store_records(database, own["a"], 0, HOUR_MS)
    assert cache.as_calculated("a", empty_view(own["a"].plan)).last_segment is None
    asyncio.run(calculate())
    with database.reading() as connection:
        assert cache.as_calculated("a", stored_view(connection, "a")).last_segment is not None


def test_a_long_calculation_and_a_withdrawal_show_their_progress(database, own, monkeypatch):
    def note_and_look(job, step, share):
        with database.writing() as connection:
            job.note(connection, step, share)
            seen.extend((each.kind, round(each.share, 2)) for each in running_jobs(connection, "a"))

    async def calculate():
        steps.StepRunner(database, LiveHub()).take([own["a"]], large=True)

    seen = []
    monkeypatch.setattr(Job, "progress", note_and_look)
    rows = simulator.records(simulator.Scenario(), START_MS, START_MS + 4 * DAY_MS)
    entry = import_rows(database, own["a"].plan, "segments", "records", [rows])
    with database.writing() as connection:
        connection.execute(blocks.update().values(size=PIECE_VALUES))  # as if each day were a piece
    asyncio.run(calculate())
    withdraw_import(database, own["a"].plan, entry)
    assert seen == [(kind, share) for kind in ("calculation", "withdrawal") for share in (0, 0.25, 0.5, 0.75)]
    with database.reading() as connection:
        assert running_jobs(connection, "a") == []


def test_the_fleets_verdict_follows_the_clock_when_a_logger_stops_before_the_end(database, monkeypatch):
    plan = plan_of(test={"end": "2026-03-14T18:00:00Z"}, acceptance={"min_ter": 0.95})
    import_rows(database, plan, "segments", "records", [records(12)])
    with database.writing() as connection:
        store = TurbineStore(connection, "t1")
        store.save(advance(plan, [], store, [], NOON_MS + 5 * HOUR_MS).writes)
    cache = ResultsCache()
    for hours, verdict in ((5, "in_progress"), (7, "accepted")):
        monkeypatch.setattr("service.calculation.views.now_ms", lambda hours=hours: NOON_MS + hours * HOUR_MS)
        with database.reading() as connection:
            revisions = {"t1": stored_view(connection, "t1").revision}
            assert cache.annual_figures(connection, revisions, None)["t1"].acceptance == verdict
