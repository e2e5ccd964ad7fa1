"""A worker's journal: one entry for each commit, however many messages it holds. Messages are acknowledged from here.

An entry holds the messages as they came, and their rows. Rows move on into blocks turbine by turbine, so an entry can
be partly packed. The worker's bookmark says which part, and is committed together with the blocks.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import orjson
from sqlalchemy import Connection, bindparam, select

from service.storage.database import upsert
from service.storage.tables import bookmarks, journal

_APPEND = journal.insert()
_OWN = journal.c.worker == bindparam("worker")
_ENTRIES = select(journal.c.number, journal.c.messages, journal.c.originals).where(
    _OWN, journal.c.number > bindparam("after")
)
_NEXT_ENTRIES = _ENTRIES.order_by(journal.c.number).limit(50)
_TRIM = journal.delete().where(_OWN, journal.c.number < bindparam("before"))
_UNPACKED = select(bookmarks.c.unpacked)


@dataclass(frozen=True)
class PackingProgress:
    through: int
    """No row of a later entry is in a block."""
    unpacked: Mapping[str, Sequence[int]]
    """By turbine: the first entry with rows that are in no block, and how many of those rows are certainly new."""
    originals_through: int
    """The last entry whose messages, as they came, are in message blocks."""

    def is_packed(self, turbine: str, number: int) -> bool:
        return number <= self.through and (turbine not in self.unpacked or number < self.unpacked[turbine][0])

    @cached_property
    def first_needed(self) -> int:
        return min([self.originals_through + 1, *(first for first, _ in self.unpacked.values())])


def append(connection: Connection, worker: str, number: int, messages: bytes, originals: bytes) -> None:
    connection.execute(_APPEND, {"worker": worker, "number": number, "messages": messages, "originals": originals})


def entries(connection: Connection, worker: str, first: int) -> Iterator[tuple[int, bytes, bytes | None]]:
    after = first - 1
    while some := connection.execute(_NEXT_ENTRIES, {"worker": worker, "after": after}).all():
        yield from ((number, messages, originals) for number, messages, originals in some)
        after = some[-1].number


def trim(connection: Connection, worker: str, before: int) -> None:
    connection.execute(_TRIM, {"worker": worker, "before": before})


def workers_with_entries(connection: Connection) -> list[str]:
    has_entries = select(journal.c.number).where(journal.c.worker == bookmarks.c.worker).exists()
    return list(connection.scalars(select(bookmarks.c.worker).where(has_entries)))


def read_bookmark(connection: Connection, worker: str) -> PackingProgress:
    row = connection.execute(select(bookmarks).where(bookmarks.c.worker == worker)).first()
    return (
        PackingProgress(row.through, orjson.loads(row.unpacked), row.originals_through)
        if row
        else PackingProgress(0, {}, 0)
    )


def write_bookmark(connection: Connection, worker: str, bookmark: PackingProgress) -> None:
    row = {"worker": worker, "through": bookmark.through, "originals_through": bookmark.originals_through}
    upsert(connection, bookmarks, [row | {"unpacked": orjson.dumps(bookmark.unpacked)}])


def unpacked_rows(connection: Connection) -> Counter[str]:
    rows: Counter[str] = Counter()
    for unpacked in connection.scalars(_UNPACKED):
        rows.update({turbine: new for turbine, (_, new) in orjson.loads(unpacked).items()})
    return rows
