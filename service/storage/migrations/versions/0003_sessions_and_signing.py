"""Sessions of devices and of the dashboard, the key that signs bundles, and receivers' answers to notices."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "mqtt_sessions",
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("worker", "key", name=op.f("mqtt_sessions_pk")),
        comment="The sessions that devices have asked the MQTT listener to keep",
    )
    op.create_table(
        "logins",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("expires_ms", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("logins_pk")),
        comment="The dashboard's sessions, by the SHA-256 of their cookie",
    )
    op.create_table(
        "signing_key",
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("private_key", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number", name=op.f("signing_key_pk")),
        comment="The one Ed25519 key that signs bundles, unless a file gives it",
    )
    op.add_column("outbox", sa.Column("retry_after_ms", sa.BigInteger(), nullable=True))
    op.add_column("outbox", sa.Column("refused_under", sa.Text(), nullable=True))
