"""An import may take the place of an earlier one."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("imports", sa.Column("replaces", sa.BigInteger(), nullable=True))
