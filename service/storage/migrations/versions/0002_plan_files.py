"""Remember which file gives each turbine's plan, and which files were refused."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("turbines", sa.Column("plan_file", sa.Text(), nullable=True))
    op.add_column("turbines", sa.Column("plan_missing", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "refused_plan_files",
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("worker", "turbine", "path", name=op.f("refused_plan_files_pk")),
        comment="Files that gave the id of another file's turbine. They do not inherit it when that file goes",
    )
