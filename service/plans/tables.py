"""The fleet's turbines, and every plan that each has had."""

from sqlalchemy import JSON, BigInteger, Column, Integer, Table, Text

from service.storage.schema import metadata

turbines = Table(
    "turbines",
    metadata,
    Column("id", Text, primary_key=True),
    Column("worker", Text),
    Column("version", Integer, nullable=False),
    Column("plan_problem", Text),
    comment="Who serves each turbine (nobody, once its plan is removed), and under which version of its plan",
)

plan_versions = Table(
    "plan_versions",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("stored_ms", BigInteger, nullable=False),
    Column("plan", Text, nullable=False),
    Column("changes", JSON, nullable=False),
    Column("moved", JSON(none_as_null=True)),
    comment="Each plan with the files that it names, how it differs from the one before, and what it moved",
)
