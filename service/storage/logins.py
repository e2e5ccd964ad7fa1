"""The dashboard's sessions. They are in the database, so that every worker honours a log-out."""

from collections.abc import Collection

from sqlalchemy import Connection, select

from service.storage.tables import logins


def add_login(connection: Connection, digest: str, expires_ms: int, now_ms: int) -> None:
    connection.execute(logins.delete().where(logins.c.expires_ms <= now_ms))
    connection.execute(logins.insert(), {"digest": digest, "expires_ms": expires_ms})


def end_login(connection: Connection, digest: str) -> None:
    connection.execute(logins.delete().filter_by(digest=digest))


def current_logins(connection: Connection, digests: Collection[str], now_ms: int) -> set[str]:
    """Those of these sessions that have neither ended nor expired."""
    return set(
        connection.scalars(select(logins.c.digest).where(logins.c.digest.in_(digests), logins.c.expires_ms > now_ms))
    )
