"""Every table of the database."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Float,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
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
    Column("originals", LargeBinary),
    comment="The messages of one commit, kept until all their rows are in blocks",
)

bookmarks = Table(
    "bookmarks",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("through", BigInteger, nullable=False),
    Column("unpacked", LargeBinary, nullable=False),
    Column("originals_through", BigInteger, nullable=False, server_default="0"),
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
    Column("size", BigInteger, nullable=False, server_default="0"),
    Index(None, "turbine", "day", "last_ms", "first_ms"),
    comment="Raw rows of one source, UTC day and import (0 for messages), as compressed columns",
)

message_blocks = Table(
    "message_blocks",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("worker", Text, nullable=False),
    Column("stream", Text, nullable=False),
    Column("first_ms", BigInteger, nullable=False),
    Column("last_ms", BigInteger, nullable=False),
    Column("messages", Integer, nullable=False),
    Column("size_bytes", BigInteger, nullable=False),
    Column("unread", Integer, nullable=False),
    Column("unread_bytes", BigInteger, nullable=False),
    Column("unread_ms", BigInteger),
    Column("cause", Text),
    Column("reason", Text),
    Column("packed", LargeBinary, nullable=False),
    Index(None, "worker", "stream", "last_ms"),
    Index(None, "unread_ms"),
    sqlite_autoincrement=True,
    comment="Messages of one stream as they came, and the time, cause and reason of the last that is unread",
)

streams = Table(
    "streams",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("stream", Text, primary_key=True),
    Column("discarded_ms", BigInteger, nullable=False, server_default="0"),
    comment="The topics and Sparkplug nodes heard, and up to when messages that others need were discarded",
)

source_settings = Table(
    "source_settings",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("source", Text, primary_key=True),
    Column("worker", Text),
    Column("settings", JSON, nullable=False),
    Column("since_ms", BigInteger, nullable=False),
    Column("former", JSON, nullable=False),
    comment="Who reads each source's messages, under which keys of its plan, and its former topics and fields",
)

reread_marks = Table(
    "reread_marks",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("turbine", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("from_ms", BigInteger, nullable=False),
    sqlite_autoincrement=True,
    comment="Sources that must read again the messages received from a time on",
)

sparkplug_births = Table(
    "sparkplug_births",
    metadata,
    Column("stream", Text, primary_key=True),
    Column("births", LargeBinary, nullable=False),
    comment="The metrics that each Sparkplug edge node and its devices have declared",
)

turbine_counts = Table(
    "ledgers",  # the stored name, kept so that no migration is needed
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

neighbours = Table(
    "neighbours",
    metadata,
    Column("neighbour", Text, primary_key=True),
    Column("turbine", Text, primary_key=True),
    comment="Whose rows each turbine's plan in force reads, besides its own",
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
    Column("replaces", BigInteger),
    sqlite_autoincrement=True,
    comment="Uploaded files",
)


turbines = Table(
    "turbines",
    metadata,
    Column("id", Text, primary_key=True),
    Column("worker", Text),
    Column("version", Integer, nullable=False),
    Column("plan_problem", Text),
    Column("plan_agreed", Boolean, nullable=False, server_default=false()),
    Column("proposed_version", Integer),
    Column("plan_file", Text),
    Column("plan_missing", Boolean, nullable=False, server_default=false()),
    comment="Who serves each turbine (nobody, once its plan is removed), and under which version of its plan",
)

refused_plan_files = Table(
    "refused_plan_files",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("turbine", Text, primary_key=True),
    Column("path", Text, primary_key=True),
    comment="Files that gave the id of another file's turbine. They do not inherit it when that file goes",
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
    Column("based_on", Integer),
    comment="Each plan with the files that it names, how it differs from the one before, and what it moved",
)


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
    Column("retry_after_ms", BigInteger),
    Column("refused_under", Text),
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

history = Table(
    "history",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("step", Text, nullable=False),
    Column("time_ms", BigInteger, nullable=False),
    Column("author", Text),
    Column("party", Text),
    Column("reason", Text),
    Column("holds", Boolean, nullable=False),
    Column("terms", JSON(none_as_null=True)),
    Column("effect", JSON(none_as_null=True)),
    Column("entry", Text),
    comment="Who did what to a test, when and why. Rows are only ever added",
)

proposed_rows = Table(
    "proposed_rows",
    metadata,
    Column("import_id", BigInteger, primary_key=True),
    Column("first_ms", BigInteger, primary_key=True),
    Column("last_ms", BigInteger, nullable=False),
    Column("packed", LargeBinary, nullable=False),
    Column("size", BigInteger, nullable=False, server_default="0"),
    comment="One day's rows of an upload that waits for consent, or was declined",
)

issued = Table(
    "issued",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("issued_ms", BigInteger, nullable=False),
    Column("author", Text, nullable=False),
    Column("note", Text),
    Column("sha256", Text, nullable=False),
    Column("size_bytes", BigInteger, nullable=False),
    Column("summary", JSON, nullable=False),
    Column("report", LargeBinary, nullable=False),
    comment="Issued results",
)

bundle_parts = Table(
    "bundle_parts",
    metadata,
    Column("sha256", Text, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
    Column("block_id", BigInteger, index=True),  # the block whose bytes follow `content`
    Column("block_copy", LargeBinary),  # a trigger on `blocks` puts them here if that block changes or goes
    comment="The zip files of issued results, in pieces",
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("turbine", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("started_ms", BigInteger, nullable=False),
    Column("touched_ms", BigInteger, nullable=False),
    Column("step", Text, nullable=False),
    Column("share", Float, nullable=False),
    comment="How far each result that is being issued, and each long export, has come",
)

signing_key = Table(
    "signing_key",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("private_key", LargeBinary, nullable=False),
    comment="The one Ed25519 key that signs bundles, unless a file gives it",
)

logins = Table(
    "logins",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("expires_ms", BigInteger, nullable=False),
    comment="The dashboard's sessions, by the SHA-256 of their cookie",
)

mqtt_sessions = Table(
    "mqtt_sessions",
    metadata,
    Column("worker", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("state", LargeBinary, nullable=False),
    comment="The sessions that devices have asked the MQTT listener to keep",
)

derived = Table(
    "derived",
    metadata,
    Column("turbine", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
)
