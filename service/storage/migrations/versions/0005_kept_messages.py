"""Keep messages as they came, what is needed to read them again, and Sparkplug births."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("journal", sa.Column("originals", sa.LargeBinary(), nullable=True))
    op.add_column("bookmarks", sa.Column("originals_through", sa.BigInteger(), server_default="0", nullable=False))
    op.create_table(
        "message_blocks",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.Integer(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("unread", sa.Integer(), nullable=False),
        sa.Column("unread_bytes", sa.BigInteger(), nullable=False),
        sa.Column("unread_ms", sa.BigInteger(), nullable=True),
        sa.Column("cause", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("message_blocks_pk")),
        comment="Messages of one stream as they came, and the time, cause and reason of the last that is unread",
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("message_blocks_worker_stream_last_ms_ix"), "message_blocks", ["worker", "stream", "last_ms"])
    op.create_index(op.f("message_blocks_unread_ms_ix"), "message_blocks", ["unread_ms"])
    op.create_table(
        "streams",
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("discarded_ms", sa.BigInteger(), server_default="0", nullable=False),
        sa.PrimaryKeyConstraint("worker", "stream", name=op.f("streams_pk")),
        comment="The topics and Sparkplug nodes heard, and up to when messages that others need were discarded",
    )
    op.create_table(
        "source_settings",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("since_ms", sa.BigInteger(), nullable=False),
        sa.Column("former", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "source", name=op.f("source_settings_pk")),
        comment="Who reads each source's messages, under which keys of its plan, and its former topics and fields",
    )
    op.create_table(
        "reread_marks",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("from_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("reread_marks_pk")),
        comment="Sources that must read again the messages received from a time on",
        sqlite_autoincrement=True,
    )
    op.create_table(
        "sparkplug_births",
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("births", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("stream", name=op.f("sparkplug_births_pk")),
        comment="The metrics that each Sparkplug edge node and its devices have declared",
    )
