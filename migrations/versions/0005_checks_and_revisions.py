"""Checks before publication, money at stake, and plans stored by revision.

Until now an override copied its whole run. The copies are deleted here, and every run reads the
same through the views as it did.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.plan_views_0002 import VIEWS as RELEASED
from migrations.plan_views_0005 import VIEWS
from migrations.replacing_views import create_or_replace_view
from migrations.views import create_view, drop_views

revision = "0005"
down_revision = "0004"

STATUSES = "'running', 'published', 'what-if', 'failed'"
KEY = ["run_id", "product_id"]
FIT_OF_A_RUN = "fk_product_plans_run_id_product_id"
FIT_OF_THE_FIRST_RUN = "fk_product_plans_first_run_id_product_id"

# The review log names the product that each override replanned. The run's others are copies.
KEEP_ONLY_REVISIONS = (
    """
    DELETE FROM product_plans x USING review_log a
    WHERE a.action = 'override' AND a.run_id = x.run_id AND a.product_id <> x.product_id
    """,
    """
    UPDATE product_plans x
    SET first_run_id = r.first_run_id,
        problem = CASE WHEN r.run_id <> r.first_run_id THEN f.problem END
    FROM plan_runs r JOIN product_fits f USING (run_id)
    WHERE (f.run_id, f.product_id) = (x.run_id, x.product_id)
    """,
    """
    UPDATE product_plans x SET replaced_by = later.run_id
    FROM (SELECT run_id, product_id,
                 lag(run_id) OVER (PARTITION BY first_run_id, product_id ORDER BY run_id) AS before
          FROM product_plans) AS later
    WHERE (later.before, later.product_id) = (x.run_id, x.product_id)
    """,
    """
    DELETE FROM product_fits f USING plan_runs r
    WHERE r.run_id = f.run_id AND r.run_id <> r.first_run_id
    """,
)
MONEY_AT_STAKE = """
    UPDATE product_plans x SET money_at_stake = round(
        (SELECT sum(abs(prices[1] - current_price) * opening_stock[1]::numeric) FROM store_plans s
         WHERE (s.run_id, s.product_id) = (x.run_id, x.product_id))
        + (SELECT coalesce(sum(cost), 0) FROM shipments m
           WHERE (m.run_id, m.product_id) = (x.run_id, x.product_id)), 2)
    WHERE value IS NOT NULL
"""


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "plan_runs": [sa.Column("forced", sa.Boolean, nullable=False, server_default="false")],
        "product_fits": [
            sa.Column("best_week_units", sa.Double),
            sa.Column("recent_units", sa.ARRAY(sa.Double)),
            sa.Column("recent_prices", sa.ARRAY(sa.Double)),
            sa.Column("forecast_units", sa.Double),
        ],
        "demand_fits": [sa.Column("lowest_price_30_days", sa.Numeric)],
        "product_plans": [
            sa.Column("first_run_id", sa.BigInteger),
            sa.Column("replaced_by", sa.BigInteger),
            sa.Column("problem", sa.JSON),
            sa.Column("money_at_stake", sa.Numeric),
        ],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    _allow_statuses(f"{STATUSES}, 'held'")
    op.create_table(
        "check_results",
        sa.Column(
            "run_id",
            sa.BigInteger,
            sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE"),
            primary_key=True,
        ),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("passed", sa.Boolean, nullable=False),
        sa.Column("warning", sa.Boolean, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
    )

    op.drop_constraint(FIT_OF_A_RUN, "product_plans")
    for statement in (*KEEP_ONLY_REVISIONS, MONEY_AT_STAKE):
        op.execute(statement)
    op.alter_column("product_plans", "first_run_id", nullable=False)
    op.create_index("ix_product_plans_revisions", "product_plans", ["first_run_id", "product_id"])
    _refer(FIT_OF_THE_FIRST_RUN, ["first_run_id", "product_id"], "product_fits", KEY)
    _refer("fk_product_plans_run_id", ["run_id"], "plan_runs", ["run_id"])
    op.execute("ANALYZE product_plans")

    for name, view in VIEWS.items():
        create_or_replace_view(name, *view)


def downgrade() -> None:
    _copy_revised_runs()
    # Postgres cannot take a column from a view in place.
    drop_views(*dict.fromkeys([*RELEASED, *VIEWS]))
    op.drop_table("check_results")
    op.execute("UPDATE plan_runs SET status = 'what-if' WHERE status = 'held'")
    _allow_statuses(STATUSES)
    op.drop_constraint("fk_product_plans_run_id", "product_plans")
    for table, columns in _new_columns().items():
        for column in columns:
            op.drop_column(table, column.name)
    _refer(FIT_OF_A_RUN, KEY, "product_fits", KEY)
    for name, view in RELEASED.items():
        create_view(name, *view)


def _allow_statuses(statuses: str) -> None:
    op.drop_constraint(op.f("ck_plan_runs_status"), "plan_runs")
    op.create_check_constraint("status", "plan_runs", f"status IN ({statuses})")


def _refer(name: str, columns: list[str], parent: str, key: list[str]) -> None:
    op.create_foreign_key(name, "product_plans", parent, columns, key, ondelete="CASCADE")


def _copy_revised_runs() -> None:
    """Give each override's run all the rows that it shares with earlier runs."""
    op.execute(
        """
        CREATE TEMPORARY TABLE revisions AS SELECT * FROM plan_revisions;
        CREATE TEMPORARY TABLE fit_sources AS
        SELECT r.run_id, f.product_id, f.run_id AS revision
        FROM plan_runs r JOIN product_fits f ON f.run_id = r.first_run_id
        WHERE r.status = 'published'
        """
    )
    for table in ("product_fits", "demand_fits", "product_plans", "store_plans", "shipments"):
        columns = [column["name"] for column in sa.inspect(op.get_bind()).get_columns(table)]
        values = ["v.run_id" if name == "run_id" else f"x.{name}" for name in columns]
        op.execute(
            f"""
            INSERT INTO {table} ({", ".join(columns)}) SELECT {", ".join(values)}
            FROM {"fit_sources" if table.endswith("_fits") else "revisions"} v
            JOIN {table} x ON (x.run_id, x.product_id) = (v.revision, v.product_id)
            WHERE v.run_id <> v.revision
            """
        )
    op.execute(
        """
        UPDATE product_fits f SET problem = x.problem FROM product_plans x
        WHERE (x.run_id, x.product_id) = (f.run_id, f.product_id) AND x.problem IS NOT NULL;
        DROP TABLE revisions, fit_sources
        """
    )
