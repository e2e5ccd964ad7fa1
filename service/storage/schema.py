"""The metadata that every table joins, and the tables of the raw record.

Other subjects declare their tables in their own modules, which `TABLE_MODULES` lists for the migrations.
"""

from importlib import import_module

from sqlalchemy import JSON, BigInteger, Boolean, Column, Index, Integer, LargeBinary, MetaData, Table, Text

TABLE_MODULES: tuple[str, ...] = (
    "service.issuing.shelf",
    "service.alerting.tables",
    "service.calculation.table",
    "service.plans.tables",
    "service.storage.derived",
    "service.logbook.stored",
)

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_pk",
        "ix": "%(table_name)s_%(column_0_N_name)s_ix",
        "uq": "%(table_name)s_%(column_0_N_name)s_uq",
        "fk": "%(table_name)s_%(column_0_N_name)s_fk",
    }
)

Serial = BigInteger().with_variant(Integer(), "sqlite")
"""A key that counts up by itself. SQLite does that only for a plain INTEGER."""

identity = Table("identity", metadata, Column("uuid", Text, primary_key=True))

journal = Table(
    "journal",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("messages", LargeBinary, nullable=False),
    comment="The messages of one commit, kept until all their rows are in blocks",
)

bookmarks = Table(
    "bookmarks",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("through", BigInteger, nullable=False),
    Column("unpacked", LargeBinary, nullable=False),
    comment="Whose rows in a worker's journal, up to a number, are not yet in blocks",
)

blocks = Table(
    "blocks",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("turbine", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("day", Integer, nullable=False),
    Column("first_ms", BigInteger, nullable=False),
    Column("last_ms", BigInteger, nullable=False),
    Column("widest_step_ms", Integer, nullable=False),
    Column("rows", Integer, nullable=False),
    Column("import_id", BigInteger, nullable=False),
    Column("withdrawn", Boolean, nullable=False),
    Column("packed", LargeBinary, nullable=False),
    Index(None, "turbine", "day", "last_ms", "first_ms"),
    comment="Raw rows of one source, UTC day and import (0 for messages), as compressed columns",
)

ledgers = Table(
    "ledgers",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("rows", BigInteger, nullable=False, server_default="0"),
    Column("duplicates", BigInteger, nullable=False, server_default="0"),
    Column("conflicts", BigInteger, nullable=False, server_default="0"),
    Column("refused", BigInteger, nullable=False, server_default="0"),
    Column("arrivals", BigInteger, nullable=False, server_default="0"),
    Column("newest_ms", JSON, nullable=False, default={}),
    comment="A turbine's running counts, and the newest stamp in the blocks of each source",
)

stale_spans = Table(
    "stale_spans",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("turbine", Text, nullable=False, index=True),
    Column("from_ms", BigInteger, nullable=False),
    Column("to_ms", BigInteger, nullable=False),
    sqlite_autoincrement=True,
    comment="Stamps whose segments have to be calculated again",
)

conflict_days = Table(
    "conflict_days",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("day", Integer, primary_key=True),
    Column("source", Text, primary_key=True),
    Column("conflicts", BigInteger, nullable=False),
    comment="Where to look for conflicting rows",
)

refusals = Table(
    "refusals",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("source", Text, nullable=False),
    Column("received_ms", BigInteger, nullable=False),
    Column("topic", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("reason", Text, nullable=False),
    comment="The newest messages that could not be read",
)

imports = Table(
    "imports",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("turbine", Text, nullable=False, index=True),
    Column("source", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("author", Text),
    Column("state", Text, nullable=False),
    Column("problem", Text),
    Column("received_ms", BigInteger, nullable=False),
    Column("touched_ms", BigInteger, nullable=False),
    Column("first_ms", BigInteger),
    Column("last_ms", BigInteger),
    Column("notes", JSON, nullable=False),
    Column("total", BigInteger, nullable=False),
    Column("new", BigInteger, nullable=False),
    Column("merged", BigInteger, nullable=False),
    Column("repeated", BigInteger, nullable=False),
    Column("conflicting", BigInteger, nullable=False),
    sqlite_autoincrement=True,
    comment="Uploaded files",
)


def whole_metadata() -> MetaData:
    for module in TABLE_MODULES:
        import_module(module)
    return metadata
