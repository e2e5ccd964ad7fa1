"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("computed_id", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=True),
        sa.Column("source", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("opened_ms", sa.BigInteger(), nullable=False),
        sa.Column("finding", sa.Text(), nullable=False),
        sa.Column("changed_ms", sa.BigInteger(), nullable=False),
        sa.Column("acknowledged_ms", sa.BigInteger(), nullable=True),
        sa.Column("acknowledged_by", sa.Text(), nullable=True),
        sa.Column("notices", sa.Integer(), server_default="0", nullable=False),
        sa.Column("shown", sa.Boolean(), nullable=False),
        sa.Column("pending", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("alerts_pk")),
        comment="Alerts under their first id. After an odd number of notices, receivers believe that one is open",
    )
    op.create_index(op.f("alerts_computed_id_ix"), "alerts", ["computed_id"], unique=False)
    op.create_index(op.f("alerts_pending_ix"), "alerts", ["pending"], unique=False)
    op.create_index(op.f("alerts_state_turbine_ix"), "alerts", ["state", "turbine"], unique=False)
    op.create_index(op.f("alerts_turbine_ix"), "alerts", ["turbine"], unique=False)
    op.create_table(
        "blocks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("widest_step_ms", sa.Integer(), nullable=False),
        sa.Column("rows", sa.Integer(), nullable=False),
        sa.Column("import_id", sa.BigInteger(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("blocks_pk")),
        comment="Raw rows of one source, UTC day and import (0 for messages), as compressed columns",
    )
    op.create_index(
        op.f("blocks_turbine_day_last_ms_first_ms_ix"),
        "blocks",
        ["turbine", "day", "last_ms", "first_ms"],
        unique=False,
    )
    op.create_table(
        "bookmarks",
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("through", sa.BigInteger(), nullable=False),
        sa.Column("unpacked", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("worker", name=op.f("bookmarks_pk")),
        comment="Whose rows in a worker's journal, up to a number, are not yet in blocks",
    )
    op.create_table(
        "bundle_parts",
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", "part", name=op.f("bundle_parts_pk")),
        comment="The zip files of issued results, in pieces",
    )
    op.create_table(
        "calculations",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("steps", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("plan_version", sa.Integer(), nullable=True),
        sa.Column("layout", sa.Integer(), nullable=True),
        sa.Column("revision", sa.BigInteger(), nullable=True),
        sa.Column("due_ms", sa.BigInteger(), nullable=True),
        sa.Column("ter", sa.Float(), nullable=True),
        sa.Column("valid_hours", sa.Float(), nullable=True),
        sa.Column("availability_percent", sa.Float(), nullable=True),
        sa.Column("heard_in_ms", sa.JSON(), nullable=True),
        sa.PrimaryKeyConstraint("turbine", name=op.f("calculations_pk")),
        comment="Where each calculation stands, its running figures, and the last segment that had each channel",
    )
    op.create_table(
        "conflict_days",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("conflicts", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "day", "source", name=op.f("conflict_days_pk")),
        comment="Where to look for conflicting rows",
    )
    op.create_table(
        "derived",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("value", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "key", name=op.f("derived_pk")),
    )
    op.create_table(
        "devices",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("heard_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "source", name=op.f("devices_pk")),
        comment="The sources that have sent current data, and so can fall silent",
    )
    op.create_table(
        "identity",
        sa.Column("uuid", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("uuid", name=op.f("identity_pk")),
    )
    op.create_table(
        "imports",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("author", sa.Text(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.Column("received_ms", sa.BigInteger(), nullable=False),
        sa.Column("touched_ms", sa.BigInteger(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=True),
        sa.Column("last_ms", sa.BigInteger(), nullable=True),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.Column("new", sa.BigInteger(), nullable=False),
        sa.Column("merged", sa.BigInteger(), nullable=False),
        sa.Column("repeated", sa.BigInteger(), nullable=False),
        sa.Column("conflicting", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("imports_pk")),
        comment="Uploaded files",
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("imports_turbine_ix"), "imports", ["turbine"], unique=False)
    op.create_table(
        "issued",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("issued_ms", sa.BigInteger(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("summary", sa.JSON(), nullable=False),
        sa.Column("report", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "number", name=op.f("issued_pk")),
        comment="Issued results",
    )
    op.create_table(
        "journal",
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("worker", "number", name=op.f("journal_pk")),
        comment="The messages of one commit, kept until all their rows are in blocks",
    )
    op.create_table(
        "ledgers",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("rows", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("duplicates", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("conflicts", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("refused", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("arrivals", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("newest_ms", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", name=op.f("ledgers_pk")),
        comment="A turbine's running counts, and the newest stamp in the blocks of each source",
    )
    op.create_table(
        "logbook_events",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("entry_id", sa.Text(), nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("author", sa.Text(), nullable=True),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "number", name=op.f("logbook_events_pk")),
        comment="What happened to each logbook entry, and the entry as that left it",
    )
    op.create_table(
        "outbox",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("alert", sa.Text(), nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_ms", sa.BigInteger(), nullable=False),
        sa.Column("due_ms", sa.BigInteger(), nullable=True),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("delivered_ms", sa.BigInteger(), nullable=True),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("number", name=op.f("outbox_pk")),
        comment="One notice for one receiver. It is due until it is delivered",
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("outbox_alert_ix"), "outbox", ["alert"], unique=False)
    op.create_index(op.f("outbox_due_ms_ix"), "outbox", ["due_ms"], unique=False)
    op.create_table(
        "plan_versions",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("stored_ms", sa.BigInteger(), nullable=False),
        sa.Column("plan", sa.Text(), nullable=False),
        sa.Column("changes", sa.JSON(), nullable=False),
        sa.Column("moved", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("turbine", "version", name=op.f("plan_versions_pk")),
        comment="Each plan with the files that it names, how it differs from the one before, and what it moved",
    )
    op.create_table(
        "refusals",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("received_ms", sa.BigInteger(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("turbine", "number", name=op.f("refusals_pk")),
        comment="The newest messages that could not be read",
    )
    op.create_table(
        "silences",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=True),
        sa.Column("channel", sa.Text(), nullable=True),
        sa.Column("from_ms", sa.BigInteger(), nullable=False),
        sa.Column("to_ms", sa.BigInteger(), nullable=False),
        sa.Column("author", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("silences_pk")),
        comment="Periods in which matching alerts send no notice",
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("silences_to_ms_ix"), "silences", ["to_ms"], unique=False)
    op.create_table(
        "stale_spans",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("from_ms", sa.BigInteger(), nullable=False),
        sa.Column("to_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("stale_spans_pk")),
        comment="Stamps whose segments have to be calculated again",
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("stale_spans_turbine_ix"), "stale_spans", ["turbine"], unique=False)
    op.create_table(
        "turbines",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("plan_problem", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("turbines_pk")),
        comment="Who serves each turbine (nobody, once its plan is removed), and under which version of its plan",
    )
