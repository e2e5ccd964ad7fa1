"""Store issued bundles, so that a backup holds them and any worker can serve them. None is ever changed.

A bundle's file is stored in parts. Where it holds a block of raw rows, the part refers to the stored block.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import file_digest, sha256
from io import BufferedRandom
from typing import IO, Any, NamedTuple

from sqlalchemy import Connection, exists, func, select
from sqlalchemy.exc import IntegrityError

from service.clock import now_ms
from service.storage.database import Database, upsert
from service.storage.jobs import ABANDONED_AFTER_MS, Job
from service.storage.tables import blocks, bundle_parts, issued, jobs, signing_key

_PART_BYTES = 2**20  # a transaction this small keeps no acknowledgement waiting
_PARTS_AT_A_TIME = 32


class BlockInFile(NamedTuple):
    block_id: int
    offset: int
    size_bytes: int


class StoredFile(NamedTuple):
    sha256: str
    size_bytes: int
    parts: int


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


def store_parts(database: Database, file: BufferedRandom, file_blocks: Sequence[BlockInFile], job: Job) -> StoredFile:
    """Store a bundle's file, which holds those blocks. Nothing refers to its parts until `store_result`."""
    _delete_abandoned_parts(database, job)
    file.seek(0)
    digest, size_bytes, count = file_digest(file, "sha256").hexdigest(), file.tell(), 0
    for parts in _batches_of_parts(file, file_blocks):
        with database.writing() as connection:
            job.note(connection, "Storing the bundle", file.tell() / size_bytes)
            # A block may have changed since the file was written. The lock keeps it as it is until the trigger
            # can see the part.
            query = select(blocks.c.id, blocks.c.packed).where(blocks.c.id.in_(each["block_id"] for each in parts))
            stored = dict(connection.execute(query.with_for_update(read=True)).all())
            for part in parts:
                is_shared = stored.get(part["block_id"]) == part["block_copy"]
                part.update({"sha256": digest, "part": count, "block_copy" if is_shared else "block_id": None})
                count += 1
            upsert(connection, bundle_parts, parts)
    return StoredFile(digest, size_bytes, count)


def _batches_of_parts(file: IO[bytes], file_blocks: Sequence[BlockInFile]) -> Iterator[list[dict[str, Any]]]:
    """Rows of `bundle_parts`, a transaction's worth at a time. A part is some bytes, and then perhaps one block."""
    end = file.seek(0, 2)
    batch, batch_start = [], file.seek(0)
    for block in (*file_blocks, None):
        until = block.offset if block else end
        while True:
            part: dict[str, Any] = {"content": file.read(min(until - file.tell(), _PART_BYTES))}
            is_last = file.tell() == until
            part["block_id"] = block.block_id if block and is_last else None
            part["block_copy"] = file.read(block.size_bytes) if block and is_last else None
            batch.append(part)
            if len(batch) == _PARTS_AT_A_TIME or file.tell() >= min(batch_start + _PART_BYTES, end):
                yield batch
                batch, batch_start = [], file.tell()
            if is_last:
                break


def _delete_abandoned_parts(database: Database, job: Job) -> None:
    """Those that a crash or a refusal left behind. They may be in use while any other result is being issued."""
    is_busy = exists().where(
        jobs.c.kind == "issuing", jobs.c.id != job.id, jobs.c.touched_ms > now_ms() - ABANDONED_AFTER_MS
    )
    is_abandoned = ~is_busy & bundle_parts.c.sha256.not_in(select(issued.c.sha256))
    with database.reading() as connection:
        query = select(bundle_parts.c.sha256, func.max(bundle_parts.c.part)).where(is_abandoned)
        found = connection.execute(query.group_by(bundle_parts.c.sha256)).all()
    for digest, last in found:
        for first in range(0, last + 1, _PARTS_AT_A_TIME):
            some = bundle_parts.delete().filter_by(sha256=digest).where(bundle_parts.c.part < first + _PARTS_AT_A_TIME)
            with database.writing() as connection:
                connection.execute(some.where(is_abandoned))


def is_whole(connection: Connection, file: StoredFile) -> bool:
    """False if issuing stalled for so long that its parts were taken for abandoned."""
    return connection.scalar(select(func.count()).where(bundle_parts.c.sha256 == file.sha256)) == file.parts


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
    """The bundle's file. Each piece is read in its own transaction, so that a slow download holds no connection."""
    query = (
        select(bundle_parts.c.content, func.coalesce(bundle_parts.c.block_copy, blocks.c.packed))
        .outerjoin_from(bundle_parts, blocks, blocks.c.id == bundle_parts.c.block_id)
        .where(bundle_parts.c.sha256 == result.sha256)
    )
    hashed, part, sent_bytes = sha256(), 0, 0
    while sent_bytes < result.size_bytes:
        piece = b""
        with database.reading() as connection:
            while len(piece) < _PART_BYTES:
                if not (row := connection.execute(query.where(bundle_parts.c.part == part)).first()):
                    break
                piece, part = piece + row[0] + (row[1] or b""), part + 1
        hashed.update(piece)
        sent_bytes += len(piece)
        if not piece or (sent_bytes >= result.size_bytes and hashed.hexdigest() != result.sha256):
            raise RuntimeError(f"The stored bundle of {result.turbine}'s result {result.number} is damaged.")
        yield piece


def stored_signing_key(database: Database, new_key: bytes) -> bytes:
    """The database's private key. If it has none it gets `new_key`; of workers that start together, the first wins."""
    with database.reading() as connection:
        stored: bytes | None = connection.scalar(select(signing_key.c.private_key))
    if stored:
        return stored
    with suppress(IntegrityError), database.writing() as connection:
        connection.execute(signing_key.insert(), {"number": 1, "private_key": new_key})
    return stored_signing_key(database, new_key)
