"""Background tasks for alerts: watch devices, deliver notices, and send the heartbeat."""

import asyncio
import logging
import time
from collections.abc import Mapping

from service.alerts.monitor import LiveAlertMonitor, MonitorUpdates, SavedState
from service.clock import now_ms
from service.notices.common import NotDelivered, subject
from service.notices.delivery import AlertChange, NoticeSender, apply_changes, due_changes
from service.notices.receivers import receivers_of
from service.notices.webhooks import checked_url, request
from service.state import Service
from service.storage import outbox
from service.storage.alerts import record_worker_fault
from service.storage.database import DATABASE_ERRORS
from service.storage.plans import ServedTurbine, retired_ids
from stream_calc.plan import Plan
from stream_calc.times import SECOND_MS

log = logging.getLogger(__name__)

_POLL_S = 0.25
_RECONNECT_MS = 3 * SECOND_MS
"""After a start, senders take about so long to reconnect and go on with their backlog."""
_HEARTBEAT_S = 60
_PASSING_S = 10
"""A calculation that only the database fails is tried again each second, and alerts after so long."""


class _CalculationAlerts:
    """Keeps the alert `calculation_failed` open for as long as a turbine's calculation fails."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._failing_since_s: dict[str, float] = {}
        self._stored: dict[str, str | None] = {}

    def restart_timers(self) -> None:
        """Call it while the database is down, which fails every calculation and is reported as itself."""
        self._failing_since_s.clear()

    async def check(self) -> None:
        calculator, own, now_s = self._service.calculator, self._service.turbines.own, time.monotonic()
        since_s = self._failing_since_s = {each: self._failing_since_s.get(each, now_s) for each in calculator.problems}
        changed: dict[str, str | None] = {}
        for turbine in filter(calculator.has_tried, own):
            may_pass = turbine in since_s and turbine not in calculator.steps.logged_faults
            if may_pass and now_s - since_s[turbine] < _PASSING_S:
                continue
            problem = calculator.problems.get(turbine) or calculator.result_problems.get(turbine)
            if self._service.intake.cannot_pack(turbine):
                problem = "New rows are kept, but cannot be taken into the results. The service's log has the details."
            if problem != self._stored.get(turbine, ""):
                changed[turbine] = problem
        if changed:
            await asyncio.to_thread(self._store, {turbine: own[turbine].plan for turbine in changed}, changed)
            self._stored |= changed

    def _store(self, plans: Mapping[str, Plan], problems: Mapping[str, str | None]) -> None:
        evidence = {turbine: problem for turbine, problem in problems.items() if problem}
        with self._service.database.writing() as connection:
            record_worker_fault(connection, "calculation_failed", plans, evidence)


class _AlertWatcher:
    """Stores what the monitor finds, and passes each changed alert on to viewers and to the outbox."""

    def __init__(self, service: Service) -> None:
        self._service, self._began_ms, self._checked_ms = service, now_ms(), 0
        self._own: Mapping[str, ServedTurbine] | None = None
        self._unstored: list[MonitorUpdates] = []
        self._calculations = _CalculationAlerts(service)
        self.monitor = LiveAlertMonitor(self._began_ms)
        self.senders = [
            NoticeSender(service.database, service.settings.worker, each) for each in receivers_of(service.settings)
        ]

    async def run(self) -> None:
        while True:
            try:
                await self.run_once()
            except DATABASE_ERRORS:  # the intake reports it; what was found is kept until it can be stored
                self.monitor.restart_silence_timers(now_ms())
                self._calculations.restart_timers()
                await asyncio.sleep(1)
            await asyncio.sleep(_POLL_S)

    async def run_once(self) -> None:
        service, monitor = self._service, self.monitor
        if (own := service.turbines.own) is not self._own:
            self.follow_plans(own, await service.read(SavedState.read))
        if service.intake.problem:
            monitor.restart_silence_timers(now_ms())
            self._calculations.restart_timers()
        if abs(now_ms() - self._checked_ms) >= 2 * SECOND_MS:
            self._checked_ms = now_ms()
            monitor.check(service.problem, self._checked_ms)
            await self._calculations.check()
        if any(updates := monitor.take_updates()):
            self._unstored.append(updates)
        for change in await asyncio.to_thread(self._store_and_announce):
            self._publish(change)

    def follow_plans(self, own: Mapping[str, ServedTurbine], saved: SavedState) -> None:
        self._own = own
        self.monitor.set_plans({name: turbine.plan for name, turbine in own.items()}, saved, now_ms())

    def _store_and_announce(self) -> list[AlertChange]:
        database, worker = self._service.database, self._service.settings.worker
        while self._unstored:
            with database.writing() as connection:
                self._unstored[0].write(connection)
            del self._unstored[0]
        with database.reading() as connection:
            ours = self.monitor.plans.keys() | retired_ids(connection)  # receivers are told that their alerts ended
            changes = due_changes(connection, ours, self._has_backlog, now_ms())
        if not changes:
            return []
        with database.writing() as connection:
            return apply_changes(connection, changes, [each.receiver.name for each in self.senders], worker, now_ms())

    def _has_backlog(self, turbine: str, changed_ms: int) -> bool:
        time_ms = now_ms()
        if turbine in self._service.intake.to_reread:  # its rows are moving
            return True
        return changed_ms < self._began_ms > time_ms - _RECONNECT_MS or self.monitor.has_backlog(turbine, time_ms)

    def _publish(self, change: AlertChange) -> None:
        if not change.row.shown:
            self._service.live.publish(change.alert.turbine, "alert", change.alert)
        if change.notice:
            log.info("%s", subject(change.notice))
            for sender in self.senders:
                sender.wake.set()


async def watch_alerts(service: Service) -> None:
    watcher = _AlertWatcher(service)
    with service.database.reading() as connection:  # not in a thread, so that no message is taken in before it listens
        watcher.follow_plans(service.turbines.own, SavedState.read(connection))
    service.intake.on_committed.append(watcher.monitor.take)
    try:
        async with asyncio.TaskGroup() as group:
            group.create_task(watcher.run())
            for sender in watcher.senders:
                group.create_task(sender.run())
    finally:
        service.intake.on_committed.remove(watcher.monitor.take)


async def send_heartbeats(service: Service) -> None:
    """Call the watchdog's URL, except while the service is unhealthy or a notice is stuck, so that it alarms."""
    settings, last_problem = service.settings, None
    if not settings.heartbeat:
        return
    url, names = checked_url(settings.heartbeat, "--heartbeat"), [each.name for each in receivers_of(settings)]
    while True:
        is_stuck = await service.read(outbox.is_stuck, names, settings.worker, now_ms())
        if service.problem or is_stuck:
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
