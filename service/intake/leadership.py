"""Who may write a worker's journal. On SQLite the lock on the file has settled it; PostgreSQL has advisory locks.

The lock belongs to the very connection that writes, so a worker that has lost the one has lost the other.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from sqlalchemy import Connection, func, select

from service.intake.writer import Writer
from service.storage import journal
from service.storage.database import Store
from stream_calc.plan import Plan

_SERVER_SETTINGS = {  # the server frees the lock of a worker that has vanished in about 10 s
    "tcp_keepalives_idle": 4,
    "tcp_keepalives_interval": 2,
    "tcp_keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}


@contextmanager
def writer_for(store: Store, worker: str, plans: Mapping[str, Plan]) -> Iterator[Writer | None]:
    """None while another process is this worker."""
    with store.engine.connect() as connection:
        if not store.file and not _try_lock(connection, worker):
            yield None
            return
        try:
            yield Writer(store, connection, worker, plans)
        finally:
            connection.invalidate()  # back in the pool it would keep the lock


def pack_abandoned_journals(store: Store, own_name: str, plans: Mapping[str, Plan]) -> bool:
    """Our turbines' rows may wait in the journal of a worker that crashed and never came back under that name.

    False if some are in a journal that is locked: its holder may yet end without packing them.
    """
    with store.reading() as connection:
        others = [each for each in journal.workers_with_entries(connection) if each != own_name]
    locked = []
    for other in others:
        with writer_for(store, other, plans) as writer:
            if writer is None:
                locked.append(other)
            elif ours := [turbine for turbine in writer.tails if turbine in plans]:
                writer.pack(ours)
    with store.reading() as connection:
        return all(plans.keys().isdisjoint(journal.read_bookmark(connection, other).unpacked) for other in locked)


def lock_key(worker: str) -> int:
    return int.from_bytes(hashlib.sha256(f"windwatch {worker}".encode()).digest()[:8], signed=True)


def _try_lock(connection: Connection, worker: str) -> bool:
    with connection.begin():
        is_ours = bool(connection.scalar(select(func.pg_try_advisory_lock(lock_key(worker)))))
        if is_ours:
            for name, value in _SERVER_SETTINGS.items():
                connection.exec_driver_sql(f"SET {name} = {value}")
            if connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "off":
                connection.exec_driver_sql("SET synchronous_commit = on")  # or a crash would undo acknowledged commits
    return is_ours
