"""Record whose rows each turbine of a farm reads. A worker fills the table when it starts."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "neighbours",
        sa.Column("neighbour", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("neighbour", "turbine", name=op.f("neighbours_pk")),
        comment="Whose rows each turbine's plan in force reads, besides its own",
    )
