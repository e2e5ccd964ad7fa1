"""Which sources must read their messages again. A mark is committed with its cause, and cleared once that is done."""

from collections import defaultdict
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


class FormerKeys(NamedTuple):
    """The `topic`, `time_column` and `where` that a source had for a time."""

    keys: dict[str, Any]
    since_ms: int
    until_ms: int
    has_other_reader: bool
    """Another turbine has this topic and `where` now."""


FormerSettings: TypeAlias = Mapping[SourceKey, list[FormerKeys]]
"""Newest first."""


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
    """Make these the worker's sources, and mark each that is new to it, has changed, or has been away.

    Whether a former topic counts depends on who else reads it, so sources that once had a changed topic are marked too.
    """
    stored = {(row.turbine, row.source): row for row in connection.execute(select(source_settings))}
    rows: list[dict[str, Any]] = []
    changed_topics = set()
    for key, new in sorted(settings.items()):
        old = stored.get(key)
        if old is None or (old.worker, old.settings) != (worker, new):
            former, keys_since_ms = (old.former, old.since_ms) if old else ([], since_ms)
            if old and any(old.settings[name] != new[name] for name in _SELECTING_KEYS):
                keys = {name: old.settings[name] for name in _SELECTING_KEYS}
                former, keys_since_ms = [[keys, old.since_ms, since_ms], *former], since_ms
                changed_topics.add(keys["topic"])
            changed_topics.add(new["topic"])
            if len(former) > _MOST_FORMER:
                del former[_MOST_FORMER // 2]
            columns = {"worker": worker, "settings": new, "since_ms": keys_since_ms, "former": former}
            rows.append({"turbine": key[0], "source": key[1]} | columns)
    upsert(connection, source_settings, rows)
    for (turbine, source), row in sorted(stored.items()):
        if row.worker == worker and (turbine, source) not in settings:
            own = source_settings.update().filter_by(turbine=turbine, source=source, worker=worker)
            connection.execute(own.values(worker=None))
    due = {(each["turbine"], each["source"]) for each in rows}
    due |= {key for key, row in stored.items() if any(keys["topic"] in changed_topics for keys, *_ in row.former)}
    return [RereadMark(*key, 0) for key in sorted(due & settings.keys())]


def former_settings(connection: Connection, worker: str) -> FormerSettings:
    served = connection.execute(select(source_settings).where(source_settings.c.worker.is_not(None))).all()
    by_topic = defaultdict(list)
    for row in served:
        by_topic[row.settings["topic"]].append(row)

    def has_other_reader(turbine: str, keys: Mapping[str, Any]) -> bool:
        return any(row.turbine != turbine and row.settings["where"] == keys["where"] for row in by_topic[keys["topic"]])

    return {
        (row.turbine, row.source): [
            FormerKeys(keys, since_ms, until_ms, has_other_reader(row.turbine, keys))
            for keys, since_ms, until_ms in row.former
        ]
        for row in served
        if row.worker == worker
    }


def topics_of_sources(connection: Connection) -> list[tuple[str, str]]:
    """Each source that is being read, as its worker and its topic."""
    query = select(*source_settings.c["worker", "settings"]).where(source_settings.c.worker.is_not(None))
    return [(worker, settings["topic"]) for worker, settings in connection.execute(query)]
