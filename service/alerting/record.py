"""Keeping the stored alerts in step with what the detectors find, so that one fault keeps one identity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sqlalchemy import ColumnElement, Connection, Row, select

from service.alerting.stored import ACTIVE, IS_ACTIVE
from service.alerting.tables import alerts
from service.state import now_ms
from stream_calc.alerts.faults import Fault
from stream_calc.alerts.model import Alert, Finding
from stream_calc.times import FOREVER_MS, Span, to_datetime, to_ms

Origin: TypeAlias = Literal["segments", "results", "service"]
"""Who found an alert. Only the service's own cannot be found again from the record, so none of those is retracted."""

_IN_SAMPLES = ("dead_sensor", "stuck_sensor")


@dataclass(frozen=True, eq=False)
class _Kept:
    row: Row[Any]
    alert: Alert

    def overlaps(self, other: Alert) -> bool:
        if (self.alert.kind, self.alert.channel) != (other.kind, other.channel):
            return False
        own, others = _period(self.alert), _period(other)
        if self.row.origin == "service":  # an earlier, shorter stall is another fault
            return own.from_ms < others.to_ms and own.to_ms >= to_ms(other.opened)
        if self.row.state == "retracted" and self.alert.resolved is None:
            own = Span(own.from_ms, self.row.opened_ms)
        return own.from_ms < others.to_ms and others.from_ms < own.to_ms


def record_alerts(connection: Connection, turbine: str, found: Sequence[Alert], origin: Origin = "segments") -> None:
    """`found` is all that this origin finds. An alert that it found before and no longer does is retracted."""
    kept = _load(connection, turbine, alerts.c.origin.in_([origin, "service"]))
    matches = _match(kept, found)
    for alert in found:
        match = matches.get(alert.id)
        if match is None:
            _insert(connection, turbine, origin, alert, computed_id=alert.id)
        elif match.row.origin == "service" and not (match.row.state in ACTIVE and alert.resolved):
            if match.row.computed_id != alert.id:  # the samples gave its times more exactly
                connection.execute(alerts.update().filter_by(id=match.row.id).values(computed_id=alert.id))
        elif match.alert != alert or match.row.state == "retracted":
            _update(connection, match.row, alert, computed_id=alert.id)
    for each in set(kept) - set(matches.values()):
        if each.row.origin == origin and each.row.state != "retracted":
            _update(connection, each.row, each.alert, state="retracted", computed_id=None)


def open_alert(connection: Connection, turbine: str, finding: Finding) -> None:
    """One of the service's own, unless that fault is already known."""
    alert = finding.alert(turbine)
    for each in _load(connection, turbine, *_is(Fault(finding.kind, finding.channel, finding.source))):
        period = _period(each.alert)
        is_known = each.row.state in ACTIVE or each.row.opened_ms <= finding.opened_ms < period.to_ms
        if finding.kind in _IN_SAMPLES:  # a replay may date the same stall a few seconds differently
            is_known |= period.from_ms < finding.opened_ms and finding.since_ms < period.to_ms
        if each.row.id == alert.id or (is_known and each.row.state != "retracted"):
            return
    _insert(connection, turbine, "service", alert, source=finding.source)


def resolve_alert(connection: Connection, turbine: str, fault: Fault, time_ms: int) -> None:
    """One of the service's own, if it is open and began before this time."""
    for each in _load(connection, turbine, *_is(fault), alerts.c.origin == "service", IS_ACTIVE):
        if each.row.opened_ms <= time_ms:
            end = to_datetime(time_ms)
            resolved = each.alert.model_copy(update={"state": "resolved", "resolved": end, "until": end})
            _update(connection, each.row, resolved)


def _is(fault: Fault) -> list[ColumnElement[bool]]:
    return [alerts.c[name] == value for name, value in fault._asdict().items()]


def _load(connection: Connection, turbine: str, *wanted: ColumnElement[bool]) -> list[_Kept]:
    query = select(alerts).where(alerts.c.turbine == turbine, *wanted).order_by(alerts.c.opened_ms, alerts.c.id)
    return [_Kept(row, Alert.model_validate_json(row.finding)) for row in connection.execute(query.with_for_update())]


def _match(kept: list[_Kept], found: Sequence[Alert]) -> dict[str, _Kept]:
    """By id where that is unchanged, else by overlap. Of several, the one that people know of keeps its id."""
    free = dict.fromkeys(sorted(kept, key=lambda each: (each.row.state == "retracted", each.row.notices % 2 == 0)))
    wanted = {alert.id for alert in found}
    matches: dict[str, _Kept] = {}
    for column in ("id", "computed_id"):
        for each in list(free):
            if (name := getattr(each.row, column)) in wanted and name not in matches:
                matches[name] = each
                del free[each]
    for alert in found:
        if alert.id not in matches and (match := next((each for each in free if each.overlaps(alert)), None)):
            matches[alert.id] = match
            del free[match]
    return matches


def _period(alert: Alert) -> Span:
    return Span(to_ms(alert.since), to_ms(alert.resolved) if alert.resolved else FOREVER_MS)


def _insert(connection: Connection, turbine: str, origin: Origin, alert: Alert, **more: str | None) -> None:
    names = {"id": alert.id, "turbine": turbine, "origin": origin, "kind": alert.kind, "channel": alert.channel}
    connection.execute(alerts.insert(), names | _columns(alert) | more)


def _update(connection: Connection, row: Row[Any], alert: Alert, **more: str | None) -> None:
    columns = _columns(alert)
    if alert.state == "open" and row.state == "acknowledged":
        columns["state"] = "acknowledged"
    elif alert.state == "open" and row.state == "resolved":
        columns |= {"acknowledged_ms": None, "acknowledged_by": None}
    connection.execute(alerts.update().filter_by(id=row.id).values(columns | more))


def _columns(alert: Alert) -> dict[str, object]:
    return {
        "state": alert.state,
        "opened_ms": to_ms(alert.opened),
        "finding": alert.model_dump_json(),
        "changed_ms": now_ms(),
        "shown": False,
        "pending": True,
    }
