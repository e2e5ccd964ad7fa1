"""Alerts from a whole test's results do not wait for the slow round."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from ingest.simulator.farm import SimulatedFarm
from service.calculation.steps import StepRunner
from service.live import LiveHub
from service.storage.alerts import open_alerts, resolve_all
from service.storage.database import Database
from service.storage.imports import import_rows
from service.storage.plans import ServedTurbine
from service.worker import degradation
from service.worker.run import in_background
from tests.support.farms import plans_of, rows_of


class AlwaysEmpty(dict):
    """Keeps every turbine out of the slow round."""

    def __setitem__(self, key, value):
        pass


@pytest.fixture
def service(tmp_path, monkeypatch):
    """Of a farm of three, in which only the first turbine is calculated."""
    monkeypatch.setattr(degradation, "_SHORTEST_PAUSE_S", 0.01)
    monkeypatch.setattr(degradation, "_LONGEST_PAUSE_S", 0.01)
    plans = plans_of(SimulatedFarm(turbines=3), tmp_path, "[rules]\nsegment_minutes = 60\n")
    with Database.open(f"sqlite:///{tmp_path}/db") as database:
        yield SimpleNamespace(
            database=database,
            plans=plans,
            turbines=SimpleNamespace(own={"farm-1": ServedTurbine("farm-1", plans[0], 1, "main")}),
            calculator=SimpleNamespace(is_idle=lambda _: True, result_problems={}),
        )


def test_a_fall_in_output_alerts_at_once_and_again_after_a_retirement(service):
    def add(hours, power_share):
        for plan, rows in zip(service.plans, rows_of(SimulatedFarm(turbines=3), 150).values(), strict=True):
            rows = rows.take(slice(None, None, 6)).take(hours)
            power_kw = rows.fields["power_kw"] * (power_share if plan is service.plans[0] else 1)
            rows = replace(rows, fields={**rows.fields, "power_kw": power_kw})
            import_rows(service.database, plan, "scada", "records", [rows])
        StepRunner(service.database, LiveHub()).take(list(service.turbines.own.values()), large=True)

    def kinds():
        with service.database.reading() as connection:
            return {each.kind for each in open_alerts(connection, "farm-1")}

    async def until(is_so):
        while not is_so():
            await asyncio.sleep(0.01)

    async def check():
        watcher = degradation._Watcher(service, ())
        watcher._waiting = AlwaysEmpty()
        async with asyncio.timeout(120), in_background(watcher.run):
            add(slice(24 * 120), 1)
            await until(lambda: watcher._behind_alerts)
            assert not kinds() & {"degradation", "output_step"}
            add(slice(24 * 120, None), 0.8)
            await until(lambda: kinds() >= {"degradation", "output_step"})
            served, service.turbines.own = service.turbines.own, {}  # it is retired, and then its plan returns
            await until(lambda: not watcher._screened_revisions)
            with service.database.writing() as connection:
                resolve_all(connection, "farm-1")
            service.turbines.own = served
            await until(lambda: kinds() >= {"degradation", "output_step"})

    asyncio.run(check())
