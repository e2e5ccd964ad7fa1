"""Turn changes of alerts into notices in the outbox, and send them.

Receivers are told of an alert only if it is still open once its turbine's backlog has been calculated, and of its end
only if they were told of its opening. That is stored with the notice, so no restart or replay tells them twice.
Of an incident, they are told of one alert, and of its end once all have ended.
"""

import asyncio
import logging
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from service.clock import now_ms
from service.notices.common import NotDelivered, Receiver
from service.storage import outbox
from service.storage.alerts import ACTIVE, StoredAlert, alerts_from_rows, mark_announced, pending_alerts
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.imports import importing_turbines
from service.storage.incidents import incident_of, members
from service.storage.outbox import DueNotice, Notice
from service.storage.stale import stale_turbines
from stream_calc.times import MINUTE_MS, to_ms

log = logging.getLogger(__name__)

_RECENT_MS = 5 * MINUTE_MS
"""A change this recent is notified at once, even while a backlog is being calculated."""
_IMPORT_GIVEN_UP_MS = 5 * MINUTE_MS
"""An import without progress for so long no longer counts as a backlog."""
_MAX_CHANGES_AT_ONCE = 200
_POLL_S = 1
_FINISH_S = 5
"""How long a stop waits for a notice that is being sent."""


class AlertChange(NamedTuple):
    row: Row[Any]
    alert: StoredAlert
    notice: Notice | None
    is_held: bool
    """A notice is needed, but waits for the end of a silence, a backlog or the rest of its incident."""


def due_changes(
    connection: Connection, own: Container[str], has_backlog: Callable[[str, int], bool], now_ms: int
) -> list[AlertChange]:
    """The alerts of this worker's turbines that viewers have not seen, or that need a notice now.

    `has_backlog` is asked with a turbine and the time at which its alert changed.
    """
    rows = [row for row in pending_alerts(connection) if row.turbine in own]
    if not rows:
        return []
    busy = set(stale_turbines(connection))
    busy |= importing_turbines(connection, now_ms - _IMPORT_GIVEN_UP_MS)
    incidents, changes = members(connection, rows), []
    told = {incident_of(row) for each in incidents.values() for row in each if _was_told_open(row)}
    for row, alert in zip(rows, alerts_from_rows(connection, rows), strict=True):
        is_ongoing = any(each.state in ACTIVE for each in incidents[alert.incident])
        if alert.incident in told and is_ongoing:
            changes.append(AlertChange(row, alert, None, is_held=_was_told_open(row) and alert.state not in ACTIVE))
            continue
        changes.append(_decide(row, alert, row.turbine in busy or has_backlog(row.turbine, row.changed_ms), now_ms))
        if changes[-1].notice and alert.state in ACTIVE:
            told.add(alert.incident)
    due = [each for each in changes if not (each.is_held and each.row.shown)]
    return sorted(due, key=lambda each: each.notice is None)[:_MAX_CHANGES_AT_ONCE]


def _was_told_open(row: Row[Any]) -> bool:
    """An alert's notices alternate between opened and resolved, so an odd count means that the last said open."""
    return bool(row.notices % 2)


def _decide(row: Row[Any], alert: StoredAlert, has_backlog: bool, now_ms: int) -> AlertChange:
    is_open, was_told_open = alert.state in ACTIVE, _was_told_open(row)
    if is_open == was_told_open:
        return AlertChange(row, alert, None, is_held=False)
    is_recent = to_ms(alert.resolved or alert.opened) > now_ms - _RECENT_MS
    if alert.silenced or (has_backlog and not is_recent):
        return AlertChange(row, alert, None, is_held=True)
    notice = Notice(id=f"{alert.id}-{row.notices + 1}", event="opened" if is_open else "resolved", alert=alert)
    return AlertChange(row, alert, notice, is_held=False)


def apply_changes(
    connection: Connection, changes: Sequence[AlertChange], receivers: Sequence[str], worker: str, now_ms: int
) -> list[AlertChange]:
    """Put the changes' notices in the outbox, and give the changes that took effect.

    An alert that has changed again since it was read is left for the next call.
    """
    applied = []
    for change in changes:
        if mark_announced(connection, change.row, notified=bool(change.notice), still_pending=change.is_held):
            applied.append(change)
            if change.notice:
                outbox.enqueue(connection, change.notice, receivers, worker, now_ms)
    return applied


class NoticeSender:
    """Sends one receiver's notices from the outbox. Each has its own task, so a slow one delays no other."""

    def __init__(self, database: Database, worker: str, receiver: Receiver) -> None:
        self._database, self._worker, self.receiver = database, worker, receiver
        self._problem: str | None = None
        self.wake = asyncio.Event()

    async def run(self) -> None:
        while not await asyncio.to_thread(self._write, self._retry_refused):
            await asyncio.sleep(_POLL_S)
        while True:
            self.wake.clear()
            attempt = asyncio.create_task(self.attempt())
            try:
                is_delivered = await asyncio.shield(attempt)
            except asyncio.CancelledError:  # a notice cut short by a clean stop would come twice
                await asyncio.wait([attempt], timeout=_FINISH_S)
                attempt.cancel()
                raise
            if not is_delivered:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.wake.wait(), _POLL_S)

    async def attempt(self) -> bool:
        """Try the notice that has been due the longest. True if there was one, and it is delivered."""
        due = None
        with suppress(*DATABASE_ERRORS):  # the intake reports it
            due = await asyncio.to_thread(self._take)
        if due is None:
            return False
        failure = None
        try:
            await self.receiver.send(Notice.model_validate_json(due.body))
        except NotDelivered as error:
            failure = error
        except Exception as error:  # it must not stop the notices behind it, and its message may hold a secret
            failure = NotDelivered(f"sending failed ({type(error).__name__})")
        self._log(failure)
        while not await asyncio.to_thread(self._write, partial(self._record_attempt, due, failure)):
            await asyncio.sleep(_POLL_S)  # or the notice would be sent again
        return failure is None

    def _take(self) -> DueNotice | None:
        """Claim the next due notice, unless another worker is quicker."""
        with self._database.reading() as connection:
            due = outbox.next_due(connection, self.receiver.name, self._worker, now_ms())
        if due is None:
            return None
        with self._database.writing() as connection:
            return due if outbox.take(connection, due, self._worker, now_ms()) else None

    def _retry_refused(self, connection: Connection) -> None:
        outbox.retry_refused(connection, self.receiver.name, self.receiver.fingerprint, self._worker, now_ms())

    def _record_attempt(self, due: DueNotice, failure: NotDelivered | None, connection: Connection) -> None:
        if failure is None:
            outbox.record_attempt(connection, due, None, now_ms())
        elif failure.is_permanent:
            outbox.record_refusal(connection, due, str(failure), self.receiver.fingerprint)
        else:
            outbox.record_attempt(connection, due, str(failure), now_ms(), failure.retry_after_s)

    def _write(self, change: Callable[[Connection], None]) -> bool:
        """False while the database is down."""
        with suppress(*DATABASE_ERRORS):
            with self._database.writing() as connection:
                change(connection)
            return True
        return False

    def _log(self, failure: NotDelivered | None) -> None:
        problem = str(failure) if failure else None
        if failure and failure.is_permanent:
            log.error("A notice to %s was refused, and is not tried again: %s", self.receiver.name, problem)
        elif problem and problem != self._problem:
            log.warning("A notice to %s is kept and will be tried again: %s", self.receiver.name, problem)
        elif self._problem and not problem:
            log.info("Notices reach %s again", self.receiver.name)
        self._problem = problem
