"""The workbench's logins and jobs, and who made each load."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0011"
down_revision = "0010"

MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "workbench_users",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("password_hash", sa.Text, nullable=False),
        sa.Column("added_at", MOMENT, nullable=False, server_default=sa.func.now()),
        sa.CheckConstraint("role IN ('viewer', 'analyst', 'approver')", "role"),
    )
    op.create_table(
        "workbench_sessions",
        sa.Column("token_digest", sa.Text, primary_key=True),
        sa.Column(
            "name",
            sa.Text,
            sa.ForeignKey("workbench_users.name", ondelete="CASCADE"),
            nullable=False,
        ),
        sa.Column("expires_at", MOMENT, nullable=False),
    )
    # With no policy, only the owner sees any row, whatever other logins have been granted.
    for table in ("workbench_users", "workbench_sessions"):
        op.execute(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
    op.create_table(
        "workbench_jobs",
        sa.Column("job_id", sa.Uuid, primary_key=True),
        sa.Column("request", JSONB, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("asked_at", MOMENT, nullable=False, server_default=sa.func.now()),
        sa.Column("flow_run_id", sa.Uuid),
        sa.Column("status", sa.Text, nullable=False, server_default="waiting"),
        sa.Column("step", sa.Text),
        sa.Column("share_done", sa.Double),
        sa.Column("finished_at", MOMENT),
        sa.Column("message", sa.Text),
        sa.Column("run_id", sa.BigInteger),
        sa.Column("backtest_id", sa.BigInteger),
        sa.CheckConstraint("status IN ('waiting', 'running', 'done', 'failed')", "status"),
    )
    op.add_column("loads", sa.Column("loaded_by", sa.Text))
    op.add_column("loads", sa.Column("undone_by", sa.Text))


def downgrade() -> None:
    op.drop_column("loads", "undone_by")
    op.drop_column("loads", "loaded_by")
    for table in ("workbench_jobs", "workbench_sessions", "workbench_users"):
        op.drop_table(table)
