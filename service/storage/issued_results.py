"""Store issued bundles, so that a backup holds them and any worker can serve them. None is ever changed."""

from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from typing import IO, Any, NamedTuple

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import IntegrityError

from service.storage.database import Database, upsert
from service.storage.tables import bundle_parts, issued, signing_key

_PART_BYTES = 2**21  # a transaction this small keeps no acknowledgement waiting


class StoredResult(NamedTuple):
    turbine: str
    number: int
    issued_ms: int
    author: str
    note: str | None
    sha256: str
    size_bytes: int
    summary: dict[str, Any]
    """What later states of the test are compared with."""


def next_number(connection: Connection, turbine: str) -> int:
    return (connection.scalar(select(func.max(issued.c.number)).where(issued.c.turbine == turbine)) or 0) + 1


def store_parts(database: Database, file: IO[bytes]) -> tuple[str, int]:
    """Store a bundle's file in parts, and give its hash and size. Nothing refers to them until `store_result`."""

    def parts() -> Iterator[bytes]:
        file.seek(0)
        return iter(lambda: file.read(_PART_BYTES), b"")

    hashed = sha256()
    for content in parts():
        hashed.update(content)
    for part, content in enumerate(parts()):
        with database.writing() as connection:
            upsert(connection, bundle_parts, [{"sha256": hashed.hexdigest(), "part": part, "content": content}])
    return hashed.hexdigest(), file.tell()


def store_result(connection: Connection, result: StoredResult, report: bytes) -> None:
    connection.execute(issued.insert(), result._asdict() | {"report": report})


def stored_results(connection: Connection, turbine: str, number: int | None = None) -> list[StoredResult]:
    """Newest first."""
    query = select(*issued.c[StoredResult._fields]).filter_by(turbine=turbine).order_by(issued.c.number.desc())
    return [
        StoredResult(*row) for row in connection.execute(query if number is None else query.filter_by(number=number))
    ]


def stored_report(connection: Connection, result: StoredResult) -> bytes:
    query = select(issued.c.report).filter_by(turbine=result.turbine, number=result.number)
    return bytes(connection.execute(query).scalar_one())


def bundle_bytes(database: Database, result: StoredResult) -> Iterator[bytes]:
    """The bundle's parts, each read in its own transaction, so that a slow download holds no connection."""
    part = 0
    while True:
        with database.reading() as connection:
            content = connection.scalar(select(bundle_parts.c.content).filter_by(sha256=result.sha256, part=part))
        if content is None:
            return
        yield bytes(content)
        part += 1


def stored_signing_key(database: Database, new_key: bytes) -> bytes:
    """The database's private key. If it has none it gets `new_key`; of workers that start together, the first wins."""
    with database.reading() as connection:
        stored: bytes | None = connection.scalar(select(signing_key.c.private_key))
    if stored:
        return stored
    with suppress(IntegrityError), database.writing() as connection:
        connection.execute(signing_key.insert(), {"number": 1, "private_key": new_key})
    return stored_signing_key(database, new_key)
