"""The background tasks: watching devices, announcing changes, delivering notices, and the heartbeat."""

import asyncio
import logging
from collections.abc import Mapping

from service.alerting import outbox
from service.alerting.announce import Change, apply_changes, due_changes
from service.alerting.delivery import Courier
from service.alerting.monitor import Memory, Monitor, News
from service.alerting.receivers import receivers_of
from service.alerting.receivers.base import NotDelivered, subject
from service.alerting.receivers.web import checked_url, request
from service.state import Service, now_ms
from service.storage.database import DATABASE_ERRORS
from service.turbines import Turbine
from stream_calc.times import SECOND_MS

log = logging.getLogger(__name__)

_TURN_S = 0.25
_RETURN_MS = 3 * SECOND_MS
"""After a start, senders take about so long to reconnect and go on with their backlog."""
_HEARTBEAT_S = 60


class _Watch:
    def __init__(self, service: Service) -> None:
        self._service, self._began_ms, self._checked_ms = service, now_ms(), 0
        self._own: Mapping[str, Turbine] | None = None
        self._unstored: list[News] = []
        self.monitor = Monitor(self._began_ms)
        self.couriers = [
            Courier(service.store, service.settings.worker, each) for each in receivers_of(service.settings)
        ]

    async def run(self) -> None:
        while True:
            try:
                await self.turn()
            except DATABASE_ERRORS:  # the intake reports it; what was found is kept until it can be stored
                self.monitor.was_deaf(now_ms())
                await asyncio.sleep(1)
            await asyncio.sleep(_TURN_S)

    async def turn(self) -> None:
        service, monitor = self._service, self.monitor
        if (own := service.turbines.own) is not self._own:
            self.follow_plans(own, await service.read(Memory.read))
        if service.intake.problem:
            monitor.was_deaf(now_ms())
        if abs(now_ms() - self._checked_ms) >= 2 * SECOND_MS:
            self._checked_ms = now_ms()
            monitor.check(service.problem, self._checked_ms)
        if any(news := monitor.take_news()):
            self._unstored.append(news)
        for change in await asyncio.to_thread(self._store_and_announce):
            self._tell(change)

    def follow_plans(self, own: Mapping[str, Turbine], memory: Memory) -> None:
        self._own = own
        self.monitor.set_plans({name: turbine.plan for name, turbine in own.items()}, memory, now_ms())

    def _store_and_announce(self) -> list[Change]:
        store, worker = self._service.store, self._service.settings.worker
        while self._unstored:
            with store.writing() as connection:
                self._unstored[0].write(connection)
            del self._unstored[0]
        with store.reading() as connection:
            changes = due_changes(connection, self.monitor.plans, self._has_backlog, now_ms())
        if not changes:
            return []
        with store.writing() as connection:
            return apply_changes(connection, changes, [each.receiver.name for each in self.couriers], worker, now_ms())

    def _has_backlog(self, turbine: str, changed_ms: int) -> bool:
        time_ms = now_ms()
        return changed_ms < self._began_ms > time_ms - _RETURN_MS or self.monitor.has_backlog(turbine, time_ms)

    def _tell(self, change: Change) -> None:
        if not change.row.shown:
            self._service.live.publish(change.alert.turbine, "alert", change.alert)
        if change.notice:
            log.info("%s", subject(change.notice))
            for courier in self.couriers:
                courier.wake.set()


async def watch_alerts(service: Service) -> None:
    watch = _Watch(service)
    with service.store.reading() as connection:  # not in a thread, so that no message is taken in before it listens
        watch.follow_plans(service.turbines.own, Memory.read(connection))
    service.intake.on_committed.append(watch.monitor.take)
    try:
        async with asyncio.TaskGroup() as group:
            group.create_task(watch.run())
            for courier in watch.couriers:
                group.create_task(courier.run())
    finally:
        service.intake.on_committed.remove(watch.monitor.take)


async def beat(service: Service) -> None:
    """It stops when the service is unhealthy, or cannot get a notice out: then only the watchdog can tell anyone."""
    settings, last_problem = service.settings, None
    if not settings.heartbeat:
        return
    url, names = checked_url(settings.heartbeat, "--heartbeat"), [each.name for each in receivers_of(settings)]
    while True:
        is_jammed = await service.read(outbox.is_jammed, names, settings.worker, now_ms())
        if service.problem or is_jammed:
            await asyncio.sleep(1)
            continue
        try:
            await request("GET", url)
            last_problem = None
        except NotDelivered as error:
            if str(error) != last_problem:
                log.warning("The heartbeat did not reach the watchdog: %s", error)
            last_problem = str(error)
        await asyncio.sleep(_HEARTBEAT_S / 6 if last_problem else _HEARTBEAT_S)
