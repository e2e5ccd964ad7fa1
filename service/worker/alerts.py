"""Background tasks for alerts: watch devices and degradation, deliver notices, and send the heartbeat."""

import asyncio
import logging
import time
from collections.abc import Mapping

from sqlalchemy import select

from service.alerts.monitor import Memory, Monitor, News
from service.calculation.views import view_of
from service.clock import now_ms
from service.notices.announcing import AlertChange, apply_changes, due_changes
from service.notices.delivery import NoticeSender
from service.notices.receiver import NotDelivered, subject
from service.notices.receivers import receivers_of
from service.notices.webhooks import checked_url, request
from service.state import Service
from service.storage import outbox
from service.storage.alerts import record_alerts
from service.storage.database import DATABASE_ERRORS
from service.storage.plans import ServedTurbine
from service.storage.tables import calculations
from stream_calc.times import DAY_MS, SECOND_MS

_SHARE_OF_A_CORE = 0.003
_DEGRADATION_INTERVAL_S = 0.05
_PAUSE_S = (1, 30)
_SHORTEST_MS = 28 * DAY_MS
"""A shorter test cannot touch the three months that a verdict needs."""


async def follow_verdicts(service: Service) -> None:
    """A few turbines at a time, the longest unseen first. In a large fleet, a round takes hours."""
    seen: dict[str, int] = {}
    while True:
        spent_s = await asyncio.to_thread(_review_some, service, seen)
        await asyncio.sleep(min(max(spent_s / _SHARE_OF_A_CORE, _PAUSE_S[0]), _PAUSE_S[1]))


def _review_some(service: Service, seen: dict[str, int]) -> float:
    """Gives the CPU time that it took. `seen` holds the revisions that were reviewed, the oldest first."""
    began_s = time.thread_time()
    with service.store.reading() as connection:
        revisions = dict(connection.execute(select(calculations.c.turbine, calculations.c.revision)).all())
    for turbine in [*(revisions.keys() - seen.keys()), *seen]:
        is_ready = turbine in service.turbines.own and service.calculator.is_idle(turbine)
        if is_ready and (revision := revisions.get(turbine)) not in (None, seen.get(turbine)):
            seen.pop(turbine, None)
            seen[turbine] = -1  # if its results cannot be built, the others come first
            _review(service, turbine)
            seen[turbine] = revision or 0
            if time.thread_time() - began_s > _DEGRADATION_INTERVAL_S:
                break
    return time.thread_time() - began_s


def _review(service: Service, turbine: str) -> None:
    with service.store.reading() as connection:
        view = view_of(connection, turbine)
        is_long = view and view.extent and view.extent.to_ms - view.extent.from_ms >= _SHORTEST_MS
        alerts = view.results(now_ms()).alerts if view and is_long else []
    with service.store.writing() as connection:
        record_alerts(connection, turbine, [each for each in alerts if each.kind == "degradation"], "results")


log = logging.getLogger(__name__)

_TURN_S = 0.25
_RETURN_MS = 3 * SECOND_MS
"""After a start, senders take about so long to reconnect and go on with their backlog."""
_HEARTBEAT_S = 60


class _Watch:
    def __init__(self, service: Service) -> None:
        self._service, self._began_ms, self._checked_ms = service, now_ms(), 0
        self._own: Mapping[str, ServedTurbine] | None = None
        self._unstored: list[News] = []
        self.monitor = Monitor(self._began_ms)
        self.couriers = [
            NoticeSender(service.store, service.settings.worker, each) for each in receivers_of(service.settings)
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

    def follow_plans(self, own: Mapping[str, ServedTurbine], memory: Memory) -> None:
        self._own = own
        self.monitor.set_plans({name: turbine.plan for name, turbine in own.items()}, memory, now_ms())

    def _store_and_announce(self) -> list[AlertChange]:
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

    def _tell(self, change: AlertChange) -> None:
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
