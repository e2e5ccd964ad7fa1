"""A worker's life: stand by, lead with its background tasks until it loses the lock, and stand by again."""

import asyncio
import hashlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import TypeAlias

from ingest.mqtt.broker import Broker
from ingest.mqtt.listener import Listener
from ingest.mqtt.subscriber import Subscriber
from service.api.server import url_of
from service.plans.files import PlanFiles, PlanUpdater
from service.state import Service
from service.storage.database import DATABASE_ERRORS, cause_of
from service.worker.alerts import beat, follow_verdicts, watch_alerts

log = logging.getLogger(__name__)

Task: TypeAlias = Callable[[Service], Awaitable[None]]

WHILE_LEADING: tuple[Task, ...] = (
    # Each starts once `service.turbines.own` is known, and is cancelled when this process stops or stands by.
    watch_alerts,
    follow_verdicts,
    beat,
)

_RESTART_S = 2


async def keep_running(task: Callable[[], Awaitable[None]]) -> None:
    """Start it again whenever it fails. One that returns is done."""
    last_cause = None
    while True:
        try:
            return await task()
        except Exception as error:
            if (cause := cause_of(error)) != last_cause:
                is_our_fault = not isinstance(error, DATABASE_ERRORS)
                log.error("A background task failed, and starts again: %s", cause, exc_info=is_our_fault)
            last_cause = cause
        await asyncio.sleep(_RESTART_S)


async def work(service: Service, files: PlanFiles, brokers: list[Broker], began: asyncio.Event) -> None:
    """Runs until it is cancelled. `began` is set when the process first takes in messages."""
    keeper = PlanUpdater(service, files)
    while True:
        await _until_leading(service)
        await keeper.begin()
        tasks = [partial(task, service) for task in WHILE_LEADING]
        async with in_background(keeper.follow, service.calculator.run, *tasks), _taking_messages(service, brokers):
            began.set()
            await service.intake.deposed()
        service.serve({})


async def _until_leading(service: Service) -> None:
    async def note_standing_by() -> None:
        await service.intake.deposed()
        service.standing_by = True
        log.info('Standing by: another process is the worker "%s"', service.settings.worker)

    async with in_background(note_standing_by):
        await service.intake.lead()
    if service.standing_by:
        log.info('Taking over as the worker "%s"', service.settings.worker)
    service.standing_by = False


@asynccontextmanager
async def in_background(*jobs: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(keep_running(job)) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def _taking_messages(service: Service, brokers: list[Broker]) -> AsyncIterator[None]:
    settings, intake, access = service.settings, service.intake, service.access
    transport: Listener | Subscriber
    if brokers:
        transport = Subscriber(intake, brokers[0], _client_id(service), service.topics, brokers[1:])
    else:
        transport = Listener(intake, settings.host, settings.mqtt_port, admit=access.admit_device, tls=access.tls)
    async with transport:
        service.transport, intake.decoder.publish = transport, transport.publish
        if isinstance(transport, Listener):
            service.mqtt_url = url_of("mqtt", settings.host, transport.port, secure=bool(access.tls))
            log.info("Listening for MQTT at %s", service.mqtt_url)
        try:
            yield
        finally:
            transport.stop_reading()
            await intake.flush()
            service.transport = None


def _client_id(service: Service) -> str:
    """The same for a worker and its standby, and within the 23 characters that every broker must accept."""
    return "windwatch" + hashlib.sha256(f"{service.store.uuid} {service.settings.worker}".encode()).hexdigest()[:14]
