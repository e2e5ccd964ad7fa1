"""Reading stored alerts, and acknowledging them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import orjson
from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, select

from service.alerting.silences import active_silences
from service.alerting.tables import alerts
from service.state import now_ms
from stream_calc.alerts.model import Alert
from stream_calc.times import to_datetime

ACTIVE = ("open", "acknowledged")
IS_ACTIVE = alerts.c.state.in_(ACTIVE)

_NEWEST_FIRST = select(alerts).order_by(alerts.c.opened_ms.desc(), alerts.c.id)
_OPEN = _NEWEST_FIRST.where(IS_ACTIVE, alerts.c.turbine == bindparam("turbine"))
_ACKNOWLEDGED = select(alerts.c.computed_id).filter_by(state="acknowledged", turbine=bindparam("turbine"))


class StoredAlert(Alert):
    """An alert with what people have done about it. It keeps its first id when late data moves it."""

    turbine: str
    source: str | None = Field(description="The device, for an alert about its messages.")
    acknowledged: datetime | None
    acknowledged_by: str | None
    silenced: bool = Field(description="It is open, and a silence covers it now.")


def described(connection: Connection, rows: Sequence[Row[Any]]) -> list[StoredAlert]:
    found = [_described(row) for row in rows]
    silences = active_silences(connection, now_ms()) if any(row.state in ACTIVE for row in rows) else []
    return [
        each.model_copy(update={"silenced": True})
        if each.state in ACTIVE and any(silence.covers(each.turbine, each) for silence in silences)
        else each
        for each in found
    ]


def _described(row: Row[Any]) -> StoredAlert:
    handling = {name: getattr(row, name) for name in ("id", "state", "turbine", "source", "acknowledged_by")}
    acknowledged = row.acknowledged_ms and to_datetime(row.acknowledged_ms)
    return StoredAlert(**orjson.loads(row.finding) | handling, acknowledged=acknowledged, silenced=False)


def open_alerts(connection: Connection, turbine: str) -> list[StoredAlert]:
    """Acknowledged ones too, newest first."""
    return described(connection, connection.execute(_OPEN, {"turbine": turbine}).all())


def open_counts(connection: Connection) -> dict[str, int]:
    query = select(alerts.c.turbine, func.count()).where(IS_ACTIVE).group_by(alerts.c.turbine)
    return dict(connection.execute(query).all())


def with_states(connection: Connection, turbine: str, computed: Sequence[Alert]) -> list[Alert]:
    """The calculation's alerts, with those marked that someone has acknowledged."""
    acknowledged = set(connection.scalars(_ACKNOWLEDGED, {"turbine": turbine}))
    return [
        each.model_copy(update={"state": "acknowledged"}) if each.id in acknowledged and each.state == "open" else each
        for each in computed
    ]


def find_alerts(
    connection: Connection, wanted: Sequence[ColumnElement[bool]], limit: int, offset: int
) -> tuple[list[StoredAlert], int]:
    """A page of them, newest first, and their number."""
    rows = connection.execute(_NEWEST_FIRST.where(*wanted).limit(limit).offset(offset)).all()
    return described(connection, rows), connection.scalar(select(func.count(alerts.c.id)).where(*wanted)) or 0


def acknowledge(connection: Connection, alert_id: str, author: str | None) -> StoredAlert | None:
    """The alert as it now stands: only an open one changes. The id may also be the one that the results give."""
    named = select(alerts.c.id).where((alerts.c.id == alert_id) | (alerts.c.computed_id == alert_id))
    this = alerts.c.id == connection.scalar(named.order_by(alerts.c.id != alert_id).limit(1))
    changes = {"acknowledged_ms": now_ms(), "acknowledged_by": author, "shown": False, "pending": True}
    connection.execute(alerts.update().where(this, alerts.c.state == "open").values(state="acknowledged", **changes))
    return next(iter(described(connection, connection.execute(select(alerts).where(this)).all())), None)
