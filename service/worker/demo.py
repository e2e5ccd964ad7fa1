"""The demo: two simulated tests that go on at 1 Hz over MQTT, and a small farm that sends ten-minute records."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from ingest.plans import load_plan, load_turbine_plans
from ingest.replay import encoded_rows
from ingest.simulator import CupFault, Scenario, records, samples, write_plan
from ingest.simulator.farm import GRID, SERVICE, Change, Event, SimulatedFarm
from ingest.simulator.logger import RECORD_MS
from service.clock import now_ms
from service.state import Service
from service.storage.database import Database
from service.storage.imports import import_rows
from service.storage.raw import extent
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

NOTICE = "Simulated data"
_HISTORY_DAYS = 400
_SAMPLED_MS = 2 * HOUR_MS  # older history is ten-minute records
_AGEING = Scenario(seed=16, stops_a_month=1.5, grid_outages_a_month=0.5)  # its wind is good when the history ends

SCENARIOS = (
    replace(
        _AGEING,
        turbine_id="demo-1",
        energy_ratio=1.0,
        loss_percent_a_year=3,
        faults=(CupFault(210, 213), CupFault(_HISTORY_DAYS - 0.05, gain=0.85)),
    ),
    replace(_AGEING, turbine_id="demo-2", energy_ratio=1.02, loss_percent_a_year=0.5, faults=(CupFault(120, 122),)),
)

_FARM_DAYS = 180
_GRID_OUTAGE = Event(96.2, 96.9, GRID)
FARM = SimulatedFarm(
    id="ridge",
    seed=3,
    events={
        1: (Event(31.3, 35.6), Event(140.3, 140.7, SERVICE), _GRID_OUTAGE),
        2: (Event(60, 64, limit_kw=800), Event(141.3, 141.7, SERVICE), _GRID_OUTAGE),
        3: (Event(142.3, 142.7, SERVICE), _GRID_OUTAGE),
        4: (Event(162.1, 164.4), Event(143.3, 143.7, SERVICE), _GRID_OUTAGE),
    },
    changes={3: Change(step_day=110, step_percent=-5)},
)

_DESCRIPTION = """
[test]
title = "Simulated performance test"
object = "To show windwatch at work. Nothing here was measured."
location = "A simulated site"
parties = ["Buyer", "Maker"]

[rules]
min_hours = 8000
min_hours_by_wind = [{ from_mps = 0, hours = 2000 }, { from_mps = 8, hours = 2000 }, { from_mps = 14, hours = 500 }]
"""


def prepare(database_url: str, folder: Path) -> tuple[list[Scenario], list[Path], int]:
    """Write the plans and store the history. Gives the time from which samples must stream."""
    until_ms = now_ms() // SECOND_MS * SECOND_MS
    sampled_from_ms = until_ms // RECORD_MS * RECORD_MS - _SAMPLED_MS
    scenarios, paths = [], []
    with Database.open(database_url) as database:
        for planted in SCENARIOS:
            with database.reading() as connection:
                stored = extent(connection, planted.turbine_id)  # an earlier demo's, which this one continues
            start_ms = stored.first_ms if stored else sampled_from_ms + _SAMPLED_MS - _HISTORY_DAYS * DAY_MS
            scenario = replace(planted, start_ms=start_ms)
            path = write_plan(scenario, folder, _DESCRIPTION)
            plan = load_plan(path)
            next_ms = stored.last_ms + SECOND_MS if stored else start_ms
            for rows in (
                records(scenario, next_ms // RECORD_MS * RECORD_MS, sampled_from_ms),
                samples(scenario, max(next_ms, sampled_from_ms), until_ms),
            ):
                if len(rows):
                    import_rows(database, plan, rows.source, "simulated history", [rows])
            scenarios.append(scenario)
            paths.append(path)
        paths.append(_prepare_farm(database, folder, until_ms))
    return scenarios, paths, until_ms


def _prepare_farm(database: Database, folder: Path, until_ms: int) -> Path:
    path = FARM.write_plan(folder)
    for number, plan in enumerate(load_turbine_plans(path), 1):
        with database.reading() as connection:
            farm, next_ms = _farm_so_far(connection, number, until_ms)
        if len(rows := _farm_records(farm, number, next_ms, until_ms)):
            import_rows(database, plan, rows.source, "simulated history", [rows])
    return path


def _farm_so_far(connection: Connection, number: int, until_ms: int) -> tuple[SimulatedFarm, int]:
    """The farm with its start, and the stamp of that turbine's next record."""
    first, own = extent(connection, FARM.name(1)), extent(connection, FARM.name(number))
    start_ms = first.first_ms if first else until_ms // RECORD_MS * RECORD_MS - _FARM_DAYS * DAY_MS
    return replace(FARM, start_ms=start_ms), own.last_ms + RECORD_MS if own else start_ms


def _farm_records(farm: SimulatedFarm, number: int, from_ms: int, until_ms: int) -> Rows:
    """Those that have ended by `until_ms`."""
    rows = farm.records(number, (until_ms // RECORD_MS * RECORD_MS - farm.start_ms) / DAY_MS).rows
    return rows.take(rows.time_ms >= from_ms)


async def _publish_farm(service: Service, publisher: Publisher, until_ms: int) -> None:
    for number in range(1, FARM.turbines + 1):
        plan = service.turbines.own[FARM.name(number)].plan
        farm, _ = await service.read(_farm_so_far, number, until_ms)
        rows = _farm_records(farm, number, until_ms // RECORD_MS * RECORD_MS - RECORD_MS, until_ms)
        for _, payload in encoded_rows(plan.source(), [rows]):
            await publisher.publish(plan.topic(plan.source()), payload)


async def stream(service: Service, scenarios: Sequence[Scenario], from_ms: int) -> None:
    """Publish each second's sample as a device would, for ever."""
    plans = [service.turbines.own[each.turbine_id].plan for each in scenarios]
    async with Publisher(_broker(service)) as publisher:
        while True:
            minute = [
                list(encoded_rows(plan.source("samples"), [samples(scenario, from_ms, from_ms + MINUTE_MS)]))
                for scenario, plan in zip(scenarios, plans, strict=True)
            ]
            for second in zip(*minute, strict=True):
                await asyncio.sleep((second[0][0] - now_ms()) / SECOND_MS)
                for plan, (_, payload) in zip(plans, second, strict=True):
                    await publisher.publish(plan.topic(plan.source("samples")), payload)
            from_ms += MINUTE_MS
            if from_ms % RECORD_MS < MINUTE_MS:
                await _publish_farm(service, publisher, from_ms)


def _broker(service: Service) -> Broker:
    settings = service.settings
    if settings.broker:
        return settings.brokers()[0]
    own = Broker.from_url(service.mqtt_url, ca=settings.broker_ca or settings.tls_cert)
    return replace(own, username="demo", password=settings.mqtt_password) if settings.mqtt_password else own
