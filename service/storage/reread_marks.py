"""Which sources must read their messages again. A mark is committed with its cause, and cleared once that is done."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import Connection, Row, bindparam, select

from service.storage.database import upsert
from service.storage.tables import reread_marks, source_settings, turbines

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
    """Another turbine has this topic and `where`: now, or when the parties agreed the plan."""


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
            former = _former_after(old, new, since_ms)
            has_moved = old is None or _selecting_keys(old.settings) != _selecting_keys(new)
            keys_since_ms = old.since_ms if old and not has_moved else since_ms
            changed_topics |= {new["topic"], *([old.settings["topic"]] if old and has_moved else [])}
            columns = {"worker": worker, "settings": new, "since_ms": keys_since_ms, "former": former}
            rows.append({"turbine": key[0], "source": key[1]} | columns)
    upsert(connection, source_settings, rows)
    for (turbine, source), row in sorted(stored.items()):
        if row.worker == worker and (turbine, source) not in settings:
            own = source_settings.update().filter_by(turbine=turbine, source=source, worker=worker)
            connection.execute(own.values(worker=None))
    agreed = set(connection.scalars(select(turbines.c.id).where(turbines.c.plan_agreed))) if rows else set()
    for turbine in sorted(agreed & {each["turbine"] for each in rows}):
        freeze_other_readers(connection, turbine)
    due = {(each["turbine"], each["source"]) for each in rows}
    due |= {key for key, row in stored.items() if any(keys["topic"] in changed_topics for keys, *_ in row.former)}
    return [RereadMark(*key, 0) for key in sorted(due & settings.keys())]


def _selecting_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in _SELECTING_KEYS}


def _former_after(old: Row[Any] | None, new: Mapping[str, Any], since_ms: int) -> list[list[Any]]:
    """The column `former` once the source has these settings. An item is a `FormerKeys`, or its first three fields."""
    if old is None:
        return []
    keys = _selecting_keys(old.settings)
    former = [*([] if keys == _selecting_keys(new) else [[keys, old.since_ms, since_ms]]), *old.former]
    if len(former) > _MOST_FORMER:
        del former[_MOST_FORMER // 2]
    return former


class _ServedSources:
    def __init__(self, connection: Connection) -> None:
        self.rows = connection.execute(select(source_settings).where(source_settings.c.worker.is_not(None))).all()
        self._by_topic = defaultdict(list)
        for row in self.rows:
            self._by_topic[row.settings["topic"]].append(row)

    def former_keys(self, turbine: str, former: Iterable[Sequence[Any]]) -> list[FormerKeys]:
        return [
            FormerKeys(keys, since_ms, until_ms, frozen[0] if frozen else self._has_other_reader(turbine, keys))
            for keys, since_ms, until_ms, *frozen in former
        ]

    def _has_other_reader(self, turbine: str, keys: Mapping[str, Any]) -> bool:
        readers = self._by_topic[keys["topic"]]
        return any(row.turbine != turbine and row.settings["where"] == keys["where"] for row in readers)


def former_settings(connection: Connection, worker: str) -> FormerSettings:
    served = _ServedSources(connection)
    own = (row for row in served.rows if row.worker == worker)
    return {(row.turbine, row.source): served.former_keys(row.turbine, row.former) for row in own}


def former_settings_after(
    connection: Connection, turbine: str, settings: Mapping[str, Mapping[str, Any]], since_ms: int
) -> FormerSettings:
    """As they would be if the turbine's sources, by name, had these settings."""
    served = _ServedSources(connection)
    stored = {row.source: row for row in connection.execute(select(source_settings).filter_by(turbine=turbine))}
    return {
        (turbine, name): served.former_keys(turbine, _former_after(stored.get(name), new, since_ms))
        for name, new in settings.items()
    }


def freeze_other_readers(connection: Connection, turbine: str) -> None:
    """Store `has_other_reader` as it is now, so that no other turbine's plan can move this one's agreed results."""
    served = _ServedSources(connection)
    for row in served.rows:
        if row.turbine == turbine and row.former:
            former = [list(each) for each in served.former_keys(turbine, row.former)]
            own = source_settings.update().filter_by(turbine=turbine, source=row.source)
            connection.execute(own.values(former=former))


def topics_of_sources(connection: Connection) -> list[tuple[str, str]]:
    """Each source that is being read, as its worker and its topic."""
    query = select(*source_settings.c["worker", "settings"]).where(source_settings.c.worker.is_not(None))
    return [(worker, settings["topic"]) for worker, settings in connection.execute(query)]
