"""Where each turbine's calculation stands. It is committed with every step, so any process can answer for it."""

from sqlalchemy import JSON, BigInteger, Column, Float, Integer, Table, Text

from service.storage.schema import metadata

calculations = Table(
    "calculations",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("steps", BigInteger, nullable=False, server_default="0"),
    Column("plan_version", Integer),
    Column("layout", Integer),
    Column("revision", BigInteger),
    Column("due_ms", BigInteger),
    Column("ter", Float),
    Column("valid_hours", Float),
    Column("availability_percent", Float),
    Column("heard_in_ms", JSON),
    comment="Where each calculation stands, its running figures, and the last segment that had each channel",
)
