"""Issued bundles in the database, so that a backup holds them and any worker can serve them. None is ever changed."""

from collections.abc import Iterator
from hashlib import sha256
from typing import IO, Any, NamedTuple

from sqlalchemy import JSON, BigInteger, Column, Connection, Integer, LargeBinary, Table, Text, func, select

from service.storage.database import Store, upsert
from service.storage.schema import metadata

_PART_BYTES = 2**21  # a transaction this small keeps no acknowledgement waiting

issued = Table(
    "issued",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("issued_ms", BigInteger, nullable=False),
    Column("author", Text, nullable=False),
    Column("note", Text),
    Column("sha256", Text, nullable=False),
    Column("size_bytes", BigInteger, nullable=False),
    Column("summary", JSON, nullable=False),
    Column("report", LargeBinary, nullable=False),
    comment="Issued results",
)

bundle_parts = Table(
    "bundle_parts",
    metadata,
    Column("sha256", Text, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
    comment="The zip files of issued results, in pieces",
)


class Shelved(NamedTuple):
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


def store_parts(store: Store, file: IO[bytes]) -> tuple[str, int]:
    """The file's hash and size. Nothing refers to its parts until `shelve`."""

    def parts() -> Iterator[bytes]:
        file.seek(0)
        return iter(lambda: file.read(_PART_BYTES), b"")

    hashed = sha256()
    for content in parts():
        hashed.update(content)
    for part, content in enumerate(parts()):
        with store.writing() as connection:
            upsert(connection, bundle_parts, [{"sha256": hashed.hexdigest(), "part": part, "content": content}])
    return hashed.hexdigest(), file.tell()


def shelve(connection: Connection, result: Shelved, report: bytes) -> None:
    connection.execute(issued.insert(), result._asdict() | {"report": report})


def shelved(connection: Connection, turbine: str, number: int | None = None) -> list[Shelved]:
    """Newest first."""
    query = select(*issued.c[Shelved._fields]).filter_by(turbine=turbine).order_by(issued.c.number.desc())
    return [Shelved(*row) for row in connection.execute(query if number is None else query.filter_by(number=number))]


def shelved_report(connection: Connection, result: Shelved) -> bytes:
    query = select(issued.c.report).filter_by(turbine=result.turbine, number=result.number)
    return bytes(connection.execute(query).scalar_one())


def bundle_bytes(store: Store, result: Shelved) -> Iterator[bytes]:
    """A slow reader holds no connection."""
    part = 0
    while True:
        with store.reading() as connection:
            content = connection.scalar(select(bundle_parts.c.content).filter_by(sha256=result.sha256, part=part))
        if content is None:
            return
        yield bytes(content)
        part += 1
