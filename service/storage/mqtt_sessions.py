"""The sessions that devices have with a worker's MQTT listener. They are committed together with the messages."""

from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, select

from service.storage.database import upsert
from service.storage.tables import mqtt_sessions

_DELETE = mqtt_sessions.delete().filter_by(worker=bindparam("of_worker"), key=bindparam("ended"))


def read_sessions(connection: Connection, worker: str) -> dict[str, bytes]:
    return {row.key: row.state for row in connection.execute(select(mqtt_sessions).filter_by(worker=worker))}


def write_sessions(connection: Connection, worker: str, sessions: Mapping[str, bytes | None]) -> None:
    """A session that is None has ended."""
    kept = [{"worker": worker, "key": key, "state": state} for key, state in sessions.items() if state]
    upsert(connection, mqtt_sessions, kept)
    if ended := [{"of_worker": worker, "ended": key} for key, state in sessions.items() if not state]:
        connection.execute(_DELETE, ended)
