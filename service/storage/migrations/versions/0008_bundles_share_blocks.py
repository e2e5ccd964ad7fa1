"""Issued bundles refer to blocks of raw rows instead of copying them, and long jobs note their progress."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

# The database itself gives a bundle its own copy of a block that changes or goes, so that no writer can forget to.
_COPY = "UPDATE bundle_parts SET block_copy = OLD.packed, block_id = NULL WHERE block_id = OLD.id;"
_EVENTS = {"blocks_changed": "UPDATE OF packed", "blocks_deleted": "DELETE"}


def upgrade() -> None:
    op.add_column("bundle_parts", sa.Column("block_id", sa.BigInteger(), nullable=True))
    op.add_column("bundle_parts", sa.Column("block_copy", sa.LargeBinary(), nullable=True))
    op.create_index("bundle_parts_block_id_ix", "bundle_parts", ["block_id"])
    action = f"BEGIN {_COPY} END"
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE FUNCTION copy_block() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {_COPY} RETURN NULL; END'")
        action = "EXECUTE FUNCTION copy_block()"
    for name, event in _EVENTS.items():
        op.execute(f"CREATE TRIGGER {name} AFTER {event} ON blocks FOR EACH ROW {action}")
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("started_ms", sa.BigInteger(), nullable=False),
        sa.Column("touched_ms", sa.BigInteger(), nullable=False),
        sa.Column("step", sa.Text(), nullable=False),
        sa.Column("share", sa.Float(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("jobs_pk")),
        comment="How far each result that is being issued, and each long export, has come",
    )
