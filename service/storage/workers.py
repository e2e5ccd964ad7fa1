"""Which workers are at work, as PostgreSQL's own table of locks shows it."""

import hashlib
from collections.abc import Collection

from sqlalchemy import Connection, text


def lock_key(worker: str) -> int:
    return int.from_bytes(hashlib.sha256(f"windwatch {worker}".encode()).digest()[:8], signed=True)


_HELD = text(
    "SELECT (classid::bigint << 32) | objid::bigint FROM pg_locks "
    "WHERE locktype = 'advisory' AND objsubid = 1 AND granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


def leading_workers(connection: Connection, names: Collection[str]) -> set[str]:
    """Those of these other workers whose lock some process holds. On SQLite there are no others."""
    if not names or connection.dialect.name != "postgresql":
        return set()
    held = set(connection.scalars(_HELD))
    return {name for name in names if lock_key(name) in held}
