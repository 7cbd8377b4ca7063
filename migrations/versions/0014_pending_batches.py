"""The batches that a run in the making has yet to store."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    run = sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    op.create_table(
        "pending_batches",
        sa.Column("batch_id", sa.Uuid, primary_key=True),
        sa.Column("run_id", sa.BigInteger, run, nullable=False),
    )


def downgrade() -> None:
    op.drop_table("pending_batches")
