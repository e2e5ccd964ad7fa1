"""Which changes of alerts become notices, and when.

Receivers are told of an alert only if it is open once its turbine's backlog has drained, and of its end only if they
were told of its opening. What they were told is stored with the notice, so no restart or replay tells them twice.
"""

from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select, true

from service.storage.alerts import ACTIVE, StoredAlert, described
from service.storage.outbox import Notice, enqueue
from service.storage.stale import stale_turbines
from service.storage.tables import alerts, imports
from stream_calc.times import MINUTE_MS, to_ms

_NEWS_MS = 5 * MINUTE_MS
"""What happened so recently is no part of a backlog, and does not wait for one."""
_IMPORT_GIVEN_UP_MS = 5 * MINUTE_MS
_MOST_AT_ONCE = 200

_PENDING = select(alerts).where(alerts.c.pending == true()).order_by(alerts.c.opened_ms, alerts.c.id)
_IMPORTING = select(imports.c.turbine, imports.c.touched_ms).where(imports.c.state.in_(["storing", "withdrawing"]))


class AlertChange(NamedTuple):
    row: Row[Any]
    alert: StoredAlert
    notice: Notice | None
    is_held: bool
    """A notice is owed, but not yet."""


def due_changes(
    connection: Connection, own: Container[str], has_backlog: Callable[[str, int], bool], now_ms: int
) -> list[AlertChange]:
    """The alerts of this worker's turbines that viewers have not seen, or that need a notice now.

    `has_backlog` is asked with a turbine and the time at which its alert changed.
    """
    rows = [row for row in connection.execute(_PENDING) if row.turbine in own]
    if not rows:
        return []
    busy = set(stale_turbines(connection))
    busy |= {each.turbine for each in connection.execute(_IMPORTING) if each.touched_ms > now_ms - _IMPORT_GIVEN_UP_MS}
    changes = [
        _decide(row, alert, row.turbine in busy or has_backlog(row.turbine, row.changed_ms), now_ms)
        for row, alert in zip(rows, described(connection, rows), strict=True)
    ]
    due = [each for each in changes if not (each.is_held and each.row.shown)]
    return sorted(due, key=lambda each: each.notice is None)[:_MOST_AT_ONCE]


def _decide(row: Row[Any], alert: StoredAlert, has_backlog: bool, now_ms: int) -> AlertChange:
    is_open, was_told_open = alert.state in ACTIVE, row.notices % 2 == 1
    if is_open == was_told_open:
        return AlertChange(row, alert, None, is_held=False)
    is_news = to_ms(alert.resolved or alert.opened) > now_ms - _NEWS_MS
    if alert.silenced or (has_backlog and not is_news):
        return AlertChange(row, alert, None, is_held=True)
    notice = Notice(id=f"{alert.id}-{row.notices + 1}", event="opened" if is_open else "resolved", alert=alert)
    return AlertChange(row, alert, notice, is_held=False)


def apply_changes(
    connection: Connection, changes: Sequence[AlertChange], receivers: Sequence[str], worker: str, now_ms: int
) -> list[AlertChange]:
    """Gives those that took effect. An alert that has changed again since it was read waits for the next turn."""
    applied = []
    for change in changes:
        row = change.row
        as_read = alerts.update().filter_by(id=row.id, state=row.state, finding=row.finding, notices=row.notices)
        handled = as_read.values(shown=True, pending=change.is_held, notices=row.notices + bool(change.notice))
        if connection.execute(handled).rowcount:
            applied.append(change)
            if change.notice:
                enqueue(connection, change.notice, receivers, worker, now_ms)
    return applied
