"""The schema's history. Alembic is imported only when there is something to do, since it is slow to load."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from stream_calc.errors import InputError

_FOLDER = Path(__file__).parent
REVISIONS = sorted(path.name.partition("_")[0] for path in _FOLDER.glob("versions/[0-9]*.py"))


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def is_current(connection: Connection, name: str) -> bool:
    """Whether the schema is this version's. A database that no migration here can start from is refused."""
    revision = revision_of(connection)
    if revision is not None and revision not in REVISIONS:
        raise InputError(
            f"{name} has schema {revision}, from a newer version of windwatch or another program; this version knows "
            f"up to {REVISIONS[-1]}. It was left untouched. Upgrade windwatch, or give another --db."
        )
    return revision == REVISIONS[-1]


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Migrate within the caller's transaction, so that a crash leaves the old schema whole."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, revision)
