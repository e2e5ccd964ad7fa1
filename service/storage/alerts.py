"""Store alerts, silences, and when each source was last heard. One fault keeps one alert through recalculations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias

import orjson
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, select, true

from service.clock import now_ms
from service.storage.database import storable, upsert
from service.storage.incidents import find_incident, incident_of, members
from service.storage.tables import alerts, devices, silences
from stream_calc.alerts.model import WORDING, Alert, Fault, Finding
from stream_calc.plan import Plan
from stream_calc.plan.options import AlertKind
from stream_calc.times import FOREVER_MS, Span, to_datetime, to_ms

ACTIVE = ("open", "acknowledged")
_IS_ACTIVE = alerts.c.state.in_(ACTIVE)
_NEWEST_FIRST = select(alerts).order_by(alerts.c.opened_ms.desc(), alerts.c.id)
_OPEN = _NEWEST_FIRST.where(_IS_ACTIVE, alerts.c.turbine == bindparam("turbine"))
_PENDING = select(alerts).where(alerts.c.pending == true()).order_by(alerts.c.opened_ms, alerts.c.id)
_ACKNOWLEDGED = select(alerts.c.computed_id).filter_by(state="acknowledged", turbine=bindparam("turbine"))

Origin: TypeAlias = Literal["segments", "results", "service", "worker"]
"""What found an alert. "service" is the live monitor; the rows cannot reproduce its alerts, so none is retracted.
"worker" is a fault of the service itself, such as a missing plan.
"""

_SENSOR_FAULTS = ("dead_sensor", "stuck_sensor")


class Silence(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    id: int
    turbine: str
    kind: AlertKind | None = Field(description="Null matches every kind.")
    channel: str | None = Field(description="Null matches every channel.")
    from_: datetime = Field(validation_alias="from", serialization_alias="from")
    to: datetime
    author: str | None
    reason: str
    state: Literal["pending", "active", "expired"]

    def covers(self, alert: Row[Any]) -> bool:
        is_alike = self.kind in (None, alert.kind) and self.channel in (None, alert.channel)
        return is_alike and self.turbine == alert.turbine


def add_silence(connection: Connection, now_ms: int, **columns: Any) -> Silence:
    return _silence(connection.execute(silences.insert().returning(silences), columns).one(), now_ms)


def end_silence(connection: Connection, silence_id: int, now_ms: int) -> Silence | None:
    """End it now. It stays in the list, with the period that it really lasted."""
    this = silences.c.id == silence_id
    for edge in silences.c["from_ms", "to_ms"]:
        connection.execute(silences.update().where(this, edge > now_ms).values({edge: now_ms}))
    row = connection.execute(select(silences).where(this)).first()
    return _silence(row, now_ms) if row else None


def all_silences(connection: Connection, turbine: str | None, now_ms: int) -> list[Silence]:
    query = select(silences).order_by(silences.c.id.desc())
    return [_silence(row, now_ms) for row in connection.execute(query.filter_by(turbine=turbine) if turbine else query)]


def active_silences(connection: Connection, now_ms: int) -> list[Silence]:
    query = select(silences).where(silences.c.to_ms > now_ms, silences.c.from_ms <= now_ms)
    return [_silence(row, now_ms) for row in connection.execute(query)]


def _silence(row: Row[Any], now_ms: int) -> Silence:
    state = "expired" if row.to_ms <= now_ms else "pending" if now_ms < row.from_ms else "active"
    times = {"from": to_datetime(row.from_ms), "to": to_datetime(row.to_ms)}
    return Silence.model_validate({**row._asdict(), **times, "state": state})


class StoredAlert(Alert):
    """An alert with what people have done about it. It keeps its first id when late data moves it."""

    turbine: str
    source: str | None = Field(description="The device, for an alert about its messages.")
    acknowledged: datetime | None
    acknowledged_by: str | None
    incident: str = Field(description="The id of the first alert that the same fault raised, which may be this one.")
    silenced: bool = Field(description="It is open, and a silence now covers it or another alert of its incident.")


def alerts_from_rows(connection: Connection, rows: Sequence[Row[Any]]) -> list[StoredAlert]:
    active = [row for row in rows if row.state in ACTIVE]
    silences = active_silences(connection, now_ms()) if active else []
    incidents = members(connection, active) if silences else {}
    silenced = {name for name, own in incidents.items() if any(each.covers(row) for each in silences for row in own)}
    return [_alert_from_row(row, row.state in ACTIVE and incident_of(row) in silenced) for row in rows]


def _alert_from_row(row: Row[Any], silenced: bool) -> StoredAlert:
    handling = {name: getattr(row, name) for name in ("id", "state", "turbine", "source", "acknowledged_by")}
    handling |= {"acknowledged": row.acknowledged_ms and to_datetime(row.acknowledged_ms), "silenced": silenced}
    return StoredAlert(**{"incident": row.id} | orjson.loads(row.finding) | handling)


def open_alerts(connection: Connection, turbine: str) -> list[StoredAlert]:
    """The turbine's open and acknowledged alerts, newest first."""
    return alerts_from_rows(connection, connection.execute(_OPEN, {"turbine": turbine}).all())


class AlertInBrief(BaseModel):
    id: str
    incident: str
    kind: AlertKind
    channel: str | None
    title: str


def open_in_brief(connection: Connection) -> dict[str, list[AlertInBrief]]:
    """Each turbine's open and acknowledged alerts, newest first."""
    found: dict[str, list[AlertInBrief]] = {}
    for row in connection.execute(_NEWEST_FIRST.where(_IS_ACTIVE)):
        names = {"incident": incident_of(row), "title": WORDING[row.kind].title}
        found.setdefault(row.turbine, []).append(AlertInBrief(**row._asdict() | names))
    return found


def open_counts(connection: Connection) -> dict[str, int]:
    query = select(alerts.c.turbine, func.count()).where(_IS_ACTIVE).group_by(alerts.c.turbine)
    return dict(connection.execute(query).all())


def with_acknowledgements(connection: Connection, turbine: str, computed: Sequence[Alert]) -> list[Alert]:
    """The calculation's alerts, with the state "acknowledged" where someone has acknowledged one."""
    acknowledged = set(connection.scalars(_ACKNOWLEDGED, {"turbine": turbine}))
    return [
        each.model_copy(update={"state": "acknowledged"}) if each.id in acknowledged and each.state == "open" else each
        for each in computed
    ]


def find_alerts(
    connection: Connection,
    limit: int,
    offset: int,
    turbine: str | None = None,
    states: Sequence[str] | None = None,
    kinds: Sequence[str] | None = None,
) -> tuple[list[StoredAlert], int]:
    """One page of the matching alerts, newest first, and the number on all pages."""
    filters = {"turbine": [turbine] if turbine else None, "state": states, "kind": kinds}
    wanted = [alerts.c[name].in_(values) for name, values in filters.items() if values]
    rows = connection.execute(_NEWEST_FIRST.where(*wanted).limit(limit).offset(offset)).all()
    return alerts_from_rows(connection, rows), connection.scalar(select(func.count(alerts.c.id)).where(*wanted)) or 0


def acknowledge(connection: Connection, alert_id: str, author: str | None) -> StoredAlert | None:
    """Acknowledge the alert if it is open, and give it. The id may also be the one that the results give."""
    named = select(alerts.c.id).where((alerts.c.id == alert_id) | (alerts.c.computed_id == alert_id))
    this = alerts.c.id == connection.scalar(named.order_by(alerts.c.id != alert_id).limit(1))
    changes = {"acknowledged_ms": now_ms(), "acknowledged_by": author, "shown": False, "pending": True}
    connection.execute(alerts.update().where(this, alerts.c.state == "open").values(state="acknowledged", **changes))
    return next(iter(alerts_from_rows(connection, connection.execute(select(alerts).where(this)).all())), None)


def pending_alerts(connection: Connection) -> Sequence[Row[Any]]:
    """The rows of the alerts whose last change has yet to reach viewers or receivers, oldest first."""
    return connection.execute(_PENDING).all()


def mark_announced(connection: Connection, row: Row[Any], *, notified: bool, still_pending: bool) -> bool:
    """Record that a pending alert was shown to viewers. False if it has changed since `row` was read."""
    as_read = alerts.update().filter_by(id=row.id, state=row.state, finding=row.finding, notices=row.notices)
    announced = as_read.values(shown=True, pending=still_pending, notices=row.notices + notified)
    return bool(connection.execute(announced).rowcount)


def open_live_faults(connection: Connection) -> dict[str, dict[Fault, int]]:
    """By turbine, when each open alert of the live monitor was opened."""
    opened_ms: dict[str, dict[Fault, int]] = {}
    for row in connection.execute(select(alerts).where(_IS_ACTIVE, alerts.c.origin == "service")):
        opened_ms.setdefault(row.turbine, {})[Fault(row.kind, row.channel, row.source)] = row.opened_ms
    return opened_ms


def read_last_heard(connection: Connection) -> dict[tuple[str, str], int]:
    """By turbine and source, when current data last came."""
    return {(row.turbine, row.source): row.heard_ms for row in connection.execute(select(devices))}


def write_last_heard(connection: Connection, heard_ms: Mapping[tuple[str, str], int]) -> None:
    rows = [{"turbine": turbine, "source": source, "heard_ms": ms} for (turbine, source), ms in heard_ms.items()]
    upsert(connection, devices, rows)


@dataclass(frozen=True, eq=False)
class _AlertRow:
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
    """Make this origin's stored alerts match `found`. One that it no longer finds is retracted."""
    stored = _load(connection, turbine, alerts.c.origin.in_([origin, "service"]))
    matches = _match(stored, found)
    for alert in found:
        match = matches.get(alert.id)
        if match is None:
            _insert(connection, turbine, origin, alert, computed_id=alert.id)
        elif match.row.origin == "service" and not (match.row.state in ACTIVE and alert.resolved):
            if match.row.computed_id != alert.id:  # the samples gave its times more exactly
                connection.execute(alerts.update().filter_by(id=match.row.id).values(computed_id=alert.id))
        elif match.alert != alert or match.row.state == "retracted":
            _update(connection, match.row, alert, computed_id=alert.id)
    for each in set(stored) - set(matches.values()):
        if each.row.origin == origin and each.row.state != "retracted":
            _update(connection, each.row, each.alert, state="retracted", computed_id=None)


def turbines_with_open_alerts(connection: Connection, origin: Origin) -> set[str]:
    return set(connection.scalars(select(alerts.c.turbine).filter_by(origin=origin).where(_IS_ACTIVE)))


def open_alert(connection: Connection, turbine: str, finding: Finding) -> None:
    """Store an alert of the live monitor, unless that fault already has one."""
    alert = finding.alert(turbine)
    for each in _load(connection, turbine, *_same_fault(Fault(finding.kind, finding.channel, finding.source))):
        period = _period(each.alert)
        is_known = each.row.state in ACTIVE or each.row.opened_ms <= finding.opened_ms < period.to_ms
        if finding.kind in _SENSOR_FAULTS:  # a replay may date the same stall a few seconds differently
            is_known |= period.from_ms < finding.opened_ms and finding.since_ms < period.to_ms
        if each.row.id == alert.id or (is_known and each.row.state != "retracted"):
            return
    _insert(connection, turbine, "service", alert, source=finding.source)


def resolve_alert(connection: Connection, turbine: str, fault: Fault, time_ms: int) -> None:
    """Resolve an alert of the live monitor, if it is open and began before this time."""
    for each in _load(connection, turbine, *_same_fault(fault), alerts.c.origin == "service", _IS_ACTIVE):
        if each.row.opened_ms <= time_ms:
            _resolve(connection, each.row, time_ms)


def record_worker_fault(
    connection: Connection, kind: AlertKind, plans: Mapping[str, Plan], evidence: Mapping[str, str]
) -> None:
    """Of the turbines in `plans`, those in `evidence` have an open alert of this kind afterwards, and no others."""
    active = {row.turbine: row for row in connection.execute(select(alerts).filter_by(kind=kind).where(_IS_ACTIVE))}
    for turbine in plans.keys() & (active.keys() | evidence.keys()):
        row = active.get(turbine)
        if turbine in evidence and kind not in plans[turbine].alerts.off:
            opened_ms = row.opened_ms if row else now_ms()
            alert = Finding(kind, None, kind, storable(evidence[turbine]), opened_ms, opened_ms).alert(turbine)
            if not row:
                _insert(connection, turbine, "worker", alert)
            elif Alert.model_validate_json(row.finding) != alert:
                _update(connection, row, alert)
        elif row:
            _resolve(connection, row, now_ms())


def resolve_all(connection: Connection, turbine: str) -> None:
    for row in connection.execute(_OPEN, {"turbine": turbine}).all():
        _resolve(connection, row, now_ms())


def _resolve(connection: Connection, row: Row[Any], time_ms: int) -> None:
    end = to_datetime(time_ms)
    alert = Alert.model_validate_json(row.finding)
    _update(connection, row, alert.model_copy(update={"state": "resolved", "resolved": end, "until": end}))


def _same_fault(fault: Fault) -> list[ColumnElement[bool]]:
    return [alerts.c[name] == value for name, value in fault._asdict().items()]


def _load(connection: Connection, turbine: str, *wanted: ColumnElement[bool]) -> list[_AlertRow]:
    query = select(alerts).where(alerts.c.turbine == turbine, *wanted).order_by(alerts.c.opened_ms, alerts.c.id)
    return [
        _AlertRow(row, Alert.model_validate_json(row.finding)) for row in connection.execute(query.with_for_update())
    ]


def _match(stored: list[_AlertRow], found: Sequence[Alert]) -> dict[str, _AlertRow]:
    """Pair found alerts with stored ones: by id, or else by overlap. Of several, a notified one is preferred."""
    unmatched = dict.fromkeys(
        sorted(stored, key=lambda each: (each.row.state == "retracted", each.row.notices % 2 == 0))
    )
    wanted = {alert.id for alert in found}
    matches: dict[str, _AlertRow] = {}
    for column in ("id", "computed_id"):
        for each in list(unmatched):
            if (name := getattr(each.row, column)) in wanted and name not in matches:
                matches[name] = each
                del unmatched[each]
    for alert in found:
        if alert.id not in matches and (match := next((each for each in unmatched if each.overlaps(alert)), None)):
            matches[alert.id] = match
            del unmatched[match]
    return matches


def _period(alert: Alert) -> Span:
    return Span(to_ms(alert.since), to_ms(alert.resolved) if alert.resolved else FOREVER_MS)


def _insert(connection: Connection, turbine: str, origin: Origin, alert: Alert, **more: str | None) -> None:
    names = {"id": alert.id, "turbine": turbine, "origin": origin, "kind": alert.kind, "channel": alert.channel}
    connection.execute(alerts.insert(), names | _columns(alert, find_incident(connection, turbine, alert)) | more)


def _update(connection: Connection, row: Row[Any], alert: Alert, **more: str | None) -> None:
    incident = incident_of(row)
    columns = _columns(alert, None if incident == row.id else incident)
    if alert.state == "open" and row.state == "acknowledged":
        columns["state"] = "acknowledged"
    elif alert.state == "open" and row.state == "resolved":
        columns |= {"acknowledged_ms": None, "acknowledged_by": None}
    connection.execute(alerts.update().filter_by(id=row.id).values(columns | more))


def _columns(alert: Alert, incident: str | None) -> dict[str, object]:
    finding = alert.model_dump(mode="json") | ({"incident": incident} if incident else {})
    return {
        "state": alert.state,
        "opened_ms": to_ms(alert.opened),
        "finding": orjson.dumps(finding).decode(),
        "changed_ms": now_ms(),
        "shown": False,
        "pending": True,
    }
