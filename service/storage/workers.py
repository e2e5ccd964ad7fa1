"""The PostgreSQL advisory locks that give each worker's name to one process, and show which workers are running."""

import hashlib
from collections.abc import Collection

from sqlalchemy import Connection, func, select, text
from sqlalchemy.exc import SQLAlchemyError

_LOCKS = (
    "SELECT (classid::bigint << 32) | objid::bigint AS key, pid FROM pg_locks "
    "WHERE locktype = 'advisory' AND objsubid = 1 AND granted "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)
_HELD = text(_LOCKS)
_HOLDER = f"SELECT application_name FROM ({_LOCKS}) locks JOIN pg_stat_activity USING (pid) WHERE key = :key"
"""All the connections of one process share an `application_name` that no other process has."""
_IS_OURS = text(f"SELECT current_setting('application_name') IN ({_HOLDER})")
_DISCONNECT = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() "
    f"AND application_name LIKE 'windwatch %' AND application_name IN ({_HOLDER} "
    "AND state_change < clock_timestamp() - make_interval(secs => :limit_s))"
)

_SERVER_SETTINGS = {  # the server frees the lock of a worker that has vanished in about 10 s
    "tcp_keepalives_idle": 4,
    "tcp_keepalives_interval": 2,
    "tcp_keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}


class LockLost(SQLAlchemyError):
    """This process tried to write as a worker whose lock it no longer holds."""


def _lock_key(worker: str) -> int:
    return int.from_bytes(hashlib.sha256(f"windwatch {worker}".encode()).digest()[:8], signed=True)


def try_worker_lock(connection: Connection, worker: str) -> bool:
    """Take the worker's lock for as long as this connection lasts. False if another process has it."""
    with connection.begin():
        is_ours = bool(connection.scalar(select(func.pg_try_advisory_lock(_lock_key(worker)))))
        if is_ours:
            for name, value in _SERVER_SETTINGS.items():
                connection.exec_driver_sql(f"SET {name} = {value}")
            if connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "off":
                connection.exec_driver_sql("SET synchronous_commit = on")  # or a crash would undo acknowledged commits
    return is_ours


def leading_workers(connection: Connection, names: Collection[str]) -> set[str]:
    """Which of these other workers are running, that is, have their lock held. On SQLite there are no others."""
    if not names or connection.dialect.name != "postgresql":
        return set()
    held = set(connection.scalars(_HELD))
    return {name for name in names if _lock_key(name) in held}


def require_worker_lock(connection: Connection, worker: str) -> None:
    if not connection.scalar(_IS_OURS, {"key": _lock_key(worker)}):
        raise LockLost(f'this process no longer holds the lock of the worker "{worker}"')


def disconnect_if_hung(connection: Connection, worker: str, limit_s: float) -> bool:
    """Close every connection of the process that holds the lock, if it has not used the lock's connection for so long.

    A working process uses it every two seconds, from its event loop and through its writer's thread. Closing the others
    too undoes the transactions in which it hangs, whose locks would block its standby.
    """
    return any(connection.scalars(_DISCONNECT, {"key": _lock_key(worker), "limit_s": limit_s}).all())
