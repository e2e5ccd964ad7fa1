"""The tables of alerts, silences and notices."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, Table, Text

from service.storage.schema import Serial, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("turbine", Text, nullable=False, index=True),
    Column("origin", Text, nullable=False),
    Column("computed_id", Text, index=True),
    Column("kind", Text, nullable=False),
    Column("channel", Text),
    Column("source", Text),
    Column("state", Text, nullable=False),
    Column("opened_ms", BigInteger, nullable=False),
    Column("finding", Text, nullable=False),
    Column("changed_ms", BigInteger, nullable=False),
    Column("acknowledged_ms", BigInteger),
    Column("acknowledged_by", Text),
    Column("notices", Integer, nullable=False, server_default="0"),
    Column("shown", Boolean, nullable=False),
    Column("pending", Boolean, nullable=False, index=True),
    Index(None, "state", "turbine"),
    comment="Alerts under their first id. After an odd number of notices, receivers believe that one is open",
)

silences = Table(
    "silences",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("turbine", Text, nullable=False),
    Column("kind", Text),
    Column("channel", Text),
    Column("from_ms", BigInteger, nullable=False),
    Column("to_ms", BigInteger, nullable=False, index=True),
    Column("author", Text),
    Column("reason", Text, nullable=False),
    sqlite_autoincrement=True,
    comment="Periods in which matching alerts send no notice",
)

outbox = Table(
    "outbox",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False),
    Column("receiver", Text, nullable=False),
    Column("worker", Text, nullable=False),
    Column("turbine", Text, nullable=False),
    Column("alert", Text, nullable=False, index=True),
    Column("event", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("created_ms", BigInteger, nullable=False),
    Column("due_ms", BigInteger, index=True),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("delivered_ms", BigInteger),
    Column("problem", Text),
    sqlite_autoincrement=True,
    comment="One notice for one receiver. It is due until it is delivered",
)

devices = Table(
    "devices",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("source", Text, primary_key=True),
    Column("heard_ms", BigInteger, nullable=False),
    comment="The sources that have sent current data, and so can fall silent",
)
