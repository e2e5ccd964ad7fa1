"""Group the alerts that one faulty sensor raises into an incident, which one notice and one silence cover.

An incident's id is that of its first alert. An alert is given its incident when it is stored, and keeps it
in its stored finding.
"""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import orjson
from sqlalchemy import Connection, Row, select

from service.storage.tables import alerts
from stream_calc.alerts.model import Alert
from stream_calc.alerts.segments.window import CUPS

SENSOR_KINDS = ("dead_sensor", "stuck_sensor", "biased_sensor", "anemometer_disagreement", "anemometer_drift")
_SAME_ONSET = timedelta(hours=1)
_FAILED = 2


def incident_of(row: Row[Any]) -> str:
    return str(orjson.loads(row.finding).get("incident") or row.id)


def find_incident(connection: Connection, turbine: str, alert: Alert) -> str | None:
    """The incident to which a new alert belongs. None if it begins one."""
    if alert.kind not in SENSOR_KINDS:
        return None
    query = select(alerts).where(alerts.c.turbine == turbine, alerts.c.kind.in_(SENSOR_KINDS))
    rows = connection.execute(query.where(alerts.c.state != "retracted").order_by(alerts.c.opened_ms.desc())).all()
    return next((incident_of(row) for row in rows if _explains(Alert.model_validate_json(row.finding), alert)), None)


def members(connection: Connection, rows: Iterable[Row[Any]]) -> dict[str, list[Row[Any]]]:
    """By incident, all the alerts of the incidents that these rows belong to."""
    rows = list(rows)
    found = {row.id: [row] for row in rows if row.kind not in SENSOR_KINDS}
    if turbines := {row.turbine for row in rows if row.kind in SENSOR_KINDS}:
        query = select(alerts).where(alerts.c.turbine.in_(turbines), alerts.c.kind.in_(SENSOR_KINDS))
        for row in connection.execute(query):
            found.setdefault(incident_of(row), []).append(row)
    return {incident: found[incident] for incident in map(incident_of, rows)}


def _explains(known: Alert, new: Alert) -> bool:
    """A graver fault that begins later is news: a cup that has drifted for months, and then dies, is notified again."""
    overlap = all(one.resolved is None or other.opened < one.resolved for one, other in ((known, new), (new, known)))
    is_news = _gravity(new) > _gravity(known) and abs(new.since - known.since) > _SAME_ONSET
    return overlap and not is_news and _is_same_sensor(known, new)


def _is_same_sensor(one: Alert, other: Alert) -> bool:
    if one.channel == other.channel:
        return one.channel is not None
    # A disagreement names the low cup, which is the sound one while the other is frozen at a higher value.
    pair = {one.channel, other.channel} == set(CUPS) and _gravity(one) == _gravity(other) == _FAILED
    return pair and [one.kind, other.kind].count("anemometer_disagreement") == 1


def _gravity(alert: Alert) -> int:
    if alert.kind == "anemometer_drift":
        return 0
    still_works = alert.kind in ("anemometer_disagreement", "biased_sensor")
    return 1 if still_works and alert.cause not in ("dead_sensor", "icing") else _FAILED
