"""What each budget and target cost."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

from migrations.budget_views_0010 import VIEWS
from migrations.views import create_view, drop_views

revision = "0010"
down_revision = "0009"


def _run_id() -> sa.Column[Any]:
    run = sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    return sa.Column("run_id", sa.BigInteger, run, primary_key=True)


def upgrade() -> None:
    op.create_table(
        "budget_limits",
        _run_id(),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("category", sa.Text),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("limit_value", sa.Numeric, nullable=False),
        sa.Column("unbudgeted", sa.Double),
        sa.Column("shadow_price", sa.Double),
        sa.Column("cost", sa.Numeric, nullable=False),
        sa.Column("out_of_reach", sa.Boolean, nullable=False),
        sa.Column("store_changes", JSONB),
    )
    op.create_table(
        "budget_choices",
        _run_id(),
        sa.Column("value", sa.Double, nullable=False),
        sa.Column("dual_bound", sa.Double, nullable=False),
        sa.Column("measure", sa.Text, nullable=False),
        sa.Column("spends", sa.ARRAY(sa.Double), nullable=False),
        sa.Column("revenues", sa.ARRAY(sa.Double), nullable=False),
        sa.Column("leftovers", sa.ARRAY(sa.Double), nullable=False),
    )
    for name, view in VIEWS.items():
        create_view(name, *view)


def downgrade() -> None:
    drop_views(*reversed(VIEWS))
    op.drop_table("budget_choices")
    op.drop_table("budget_limits")
    # The earlier code cannot read a problem that has a commitment.
    for table in ("product_fits", "product_plans"):
        op.execute(
            f"UPDATE {table} SET problem = (problem::jsonb - 'commitment')::json "
            "WHERE problem -> 'commitment' IS NOT NULL"
        )
