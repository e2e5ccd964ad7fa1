"""Silences: while one lasts, matching alerts are recorded and shown, but send no notice."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection, Row, select

from service.alerting.tables import silences
from stream_calc.alerts.model import Alert, Kind
from stream_calc.times import to_datetime


class Silence(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    id: int
    turbine: str
    kind: Kind | None = Field(description="Null matches every kind.")
    channel: str | None = Field(description="Null matches every channel.")
    from_: datetime = Field(validation_alias="from", serialization_alias="from")
    to: datetime
    author: str | None
    reason: str
    state: Literal["pending", "active", "expired"]

    def covers(self, turbine: str, alert: Alert) -> bool:
        return self.turbine == turbine and self.kind in (None, alert.kind) and self.channel in (None, alert.channel)


def add_silence(connection: Connection, now_ms: int, **columns: Any) -> Silence:
    return _silence(connection.execute(silences.insert().returning(silences), columns).one(), now_ms)


def end_silence(connection: Connection, silence_id: int, now_ms: int) -> Silence | None:
    """It stays in the list, with the period that it really had."""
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
