"""Verdicts on prices and transfers apart, their undoing, and which stores have units to ticket."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.plan_views_0008 import EARLIER, VIEWS
from migrations.replacing_views import create_or_replace_view
from migrations.views import create_view, drop_views

revision = "0008"
down_revision = "0007"

ACTIONS = "'approve', 'reject', 'override'"
# Postgres cannot take a column from a view in place. These gain one, or read one that does.
MADE_AGAIN = (
    "recommendations",
    "current_recommendations",
    "current_price_changes",
    "review_actions",
)

# The rows of one action were written in one transaction, so they have the same time.
NUMBER_THE_ACTIONS = """
    UPDATE review_log a SET action_number = numbered.number
    FROM (SELECT action_id, dense_rank() OVER (ORDER BY first) AS number
          FROM (SELECT action_id,
                       min(action_id) OVER (PARTITION BY acted_at, run_id, action, actor) AS first
                FROM review_log) AS grouped) AS numbered
    WHERE numbered.action_id = a.action_id
"""
TOTAL_THE_ROUTES = """
    INSERT INTO route_totals
    SELECT run_id, from_store_id, to_store_id, transfer_days, parcel_cost, count(*), sum(units),
           sum(cost), sum(gain), array_agg(DISTINCT product_id)
    FROM shipments WHERE run_id IN (SELECT first_run_id FROM plan_runs) GROUP BY 1, 2, 3, 4, 5
"""


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    def flag(name: str, default: str) -> sa.Column[Any]:
        return sa.Column(name, sa.Boolean, nullable=False, server_default=default)

    return {
        # Earlier plans did tell every store, so their files and follow-up stay as they were.
        "store_plans": [flag("has_units", "true")],
        "review_log": [
            *(sa.Column(name, sa.Text) for name in ("part", "from_store_id", "to_store_id")),
            *(
                sa.Column(name, sa.BigInteger)
                for name in ("action_number", "undoes", "undone_in", "lapsed_in")
            ),
            flag("in_bulk", "false"),
            flag("carried", "false"),
        ],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    op.execute(NUMBER_THE_ACTIONS)
    op.alter_column("review_log", "action_number", nullable=False)
    op.create_index("ix_review_log_number", "review_log", ["action_number"])
    op.create_check_constraint("part", "review_log", "part IN ('prices', 'transfers')")
    _allow_actions(f"{ACTIONS}, 'undo'")
    run = sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    op.create_table(
        "route_totals",
        sa.Column("run_id", sa.BigInteger, run, primary_key=True),
        sa.Column("from_store_id", sa.Text, primary_key=True),
        sa.Column("to_store_id", sa.Text, primary_key=True),
        sa.Column("transfer_days", sa.Integer, primary_key=True),
        sa.Column("parcel_cost", sa.Numeric, primary_key=True),
        sa.Column("shipments", sa.BigInteger, nullable=False),
        sa.Column("units", sa.BigInteger, nullable=False),
        sa.Column("cost", sa.Numeric, nullable=False),
        sa.Column("gain", sa.Numeric),
        sa.Column("styles", sa.ARRAY(sa.Text), nullable=False),
    )
    op.execute(TOTAL_THE_ROUTES)
    for name, view in VIEWS.items():
        create_or_replace_view(name, *view)


def downgrade() -> None:
    drop_views(*MADE_AGAIN)
    for name in VIEWS:
        (create_view if name in MADE_AGAIN else create_or_replace_view)(name, *EARLIER[name])
    op.drop_table("route_totals")
    # The earlier schema would take each of these for a verdict in force on the whole product.
    op.execute(
        """DELETE FROM review_log
           WHERE action = 'undo' OR undone_in IS NOT NULL OR lapsed_in IS NOT NULL
              OR (part IS NOT NULL AND action <> 'override')"""
    )
    _allow_actions(ACTIONS)
    for table, columns in _new_columns().items():
        for column in columns:
            op.drop_column(table, column.name)


def _allow_actions(actions: str) -> None:
    op.drop_constraint(op.f("ck_review_log_action"), "review_log")
    op.create_check_constraint("action", "review_log", f"action IN ({actions})")
