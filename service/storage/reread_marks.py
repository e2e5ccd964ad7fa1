"""Which sources must read their messages again. A mark is committed with its cause, and cleared once that is done."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import Connection, bindparam, select

from service.storage.database import upsert
from service.storage.tables import reread_marks, source_settings

SourceKey: TypeAlias = tuple[str, str]
"""A turbine's id and a source's name."""

_SELECTING_KEYS = ("topic", "time_column", "where")
"""These may change because the logger did, and then its earlier messages still need the former values."""
_MOST_FORMER = 20


class RereadMark(NamedTuple):
    turbine: str
    source: str
    from_ms: int
    """A time of receipt."""


def mark_for_rereading(connection: Connection, marks: Iterable[RereadMark]) -> None:
    if rows := [each._asdict() for each in set(marks)]:
        connection.execute(reread_marks.insert(), rows)


def marks_by_id(connection: Connection) -> dict[int, RereadMark]:
    return {number: RereadMark(*rest) for number, *rest in connection.execute(select(reread_marks))}


def clear_marks(connection: Connection, ids: Sequence[int]) -> None:
    if ids:
        connection.execute(reread_marks.delete().filter_by(id=bindparam("mark")), [{"mark": each} for each in ids])


def note_settings(
    connection: Connection, worker: str, settings: Mapping[SourceKey, Mapping[str, Any]], since_ms: int
) -> list[RereadMark]:
    """Make these the worker's sources, and mark each that is new to it, has changed, or has been away."""
    stored = {(row.turbine, row.source): row for row in connection.execute(select(source_settings))}
    rows: list[dict[str, Any]] = []
    for key, new in sorted(settings.items()):
        old = stored.get(key)
        if old is None or (old.worker, old.settings) != (worker, new):
            former = old.former if old else []
            if old and any(old.settings[name] != new[name] for name in _SELECTING_KEYS):
                former = [{name: old.settings[name] for name in _SELECTING_KEYS} | {"until_ms": since_ms}, *former]
            if len(former) > _MOST_FORMER:
                del former[_MOST_FORMER // 2]
            rows.append({"turbine": key[0], "source": key[1], "worker": worker, "settings": new, "former": former})
    upsert(connection, source_settings, rows)
    for (turbine, source), row in sorted(stored.items()):
        if row.worker == worker and (turbine, source) not in settings:
            own = source_settings.update().filter_by(turbine=turbine, source=source, worker=worker)
            connection.execute(own.values(worker=None))
    return [RereadMark(each["turbine"], each["source"], 0) for each in rows]


def former_settings(connection: Connection, worker: str) -> dict[SourceKey, list[dict[str, Any]]]:
    """For each of the worker's sources, newest first: the selecting keys that it had, and `until_ms`."""
    query = select(*source_settings.c["turbine", "source", "former"]).filter_by(worker=worker)
    return {(turbine, source): former for turbine, source, former in connection.execute(query)}


def topics_of_sources(connection: Connection) -> list[tuple[str, str]]:
    """Each source that is being read, as its worker and its topic."""
    query = select(*source_settings.c["worker", "settings"]).where(source_settings.c.worker.is_not(None))
    return [(worker, settings["topic"]) for worker, settings in connection.execute(query)]
