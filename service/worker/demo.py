"""The demo: two simulated tests with over a year of history, which then go on at 1 Hz over MQTT."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from ingest.plans import load_plan
from ingest.replay import encoded_rows
from ingest.simulator import CupFault, Scenario, records, samples, write_plan
from ingest.simulator.logger import RECORD_MS
from service.clock import now_ms
from service.state import Service
from service.storage.database import Database
from service.storage.imports import import_rows
from service.storage.raw import extent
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
    return scenarios, paths, until_ms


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


def _broker(service: Service) -> Broker:
    settings = service.settings
    if settings.broker:
        return settings.brokers()[0]
    own = Broker.from_url(service.mqtt_url, ca=settings.broker_ca or settings.tls_cert)
    return replace(own, username="demo", password=settings.mqtt_password) if settings.mqtt_password else own
