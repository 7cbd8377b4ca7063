"""Runs, their fits and plans, the record of reviews, and the views of them."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

from migrations.plan_views_0002 import VIEWS
from migrations.views import create_view, drop_views

revision = "0002"
down_revision = "0001"

MOMENT = sa.DateTime(timezone=True)
FIGURES = sa.ARRAY(sa.Double)


def upgrade() -> None:
    _create_runs()
    _create_fits()
    _create_plans()
    _create_review_log()
    for name, (query, comment, columns) in VIEWS.items():
        create_view(name, query, comment, columns)


def downgrade() -> None:
    drop_views(*VIEWS)
    for table in [
        "review_log",
        "shipments",
        "store_plans",
        "product_plans",
        "demand_fits",
        "product_fits",
        "plan_runs",
    ]:
        op.drop_table(table)


def _needed(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _key(*further: str) -> list[sa.Column[Any]]:
    texts = (sa.Column(name, sa.Text, primary_key=True) for name in ("product_id", *further))
    return [sa.Column("run_id", sa.BigInteger, primary_key=True), *texts]


def _part_of(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        ["run_id", "product_id"], [f"{table}.run_id", f"{table}.product_id"], ondelete="CASCADE"
    )


def _create_runs() -> None:
    op.create_table(
        "plan_runs",
        sa.Column("run_id", sa.BigInteger, sa.Identity(), primary_key=True),
        *_needed(sa.BigInteger, "first_run_id", "seed"),
        *_needed(sa.Text, "status", "policy", "version"),
        *_needed(sa.Date, "as_of"),
        *_needed(JSONB, "settings"),
        sa.Column("data_cutoff", sa.Date),
        sa.Column("last_load_id", sa.BigInteger),
        sa.Column("started_at", MOMENT, nullable=False, server_default=sa.func.now()),
        sa.Column("finished_at", MOMENT),
        sa.Column("error", sa.Text),
        sa.CheckConstraint("status IN ('running', 'published', 'what-if', 'failed')", "status"),
    )


def _create_fits() -> None:
    op.create_table(
        "product_fits",
        *_key(),
        *_needed(sa.Numeric, "list_price"),
        *_optional(sa.JSON, "problem"),
        *_optional(sa.Text, "reason", "notes"),
        *_optional(FIGURES, "observed_price", "observed_units", "observed_weight"),
        sa.ForeignKeyConstraint(["run_id"], ["plan_runs.run_id"], ondelete="CASCADE"),
        sa.CheckConstraint("(problem IS NULL) <> (reason IS NULL)", "outcome"),
    )
    op.create_table(
        "demand_fits",
        *_key("store_id"),
        *_needed(sa.Double, "arrival_rate", "shape", "scale"),
        *_optional(sa.Double, "elasticity", "elasticity_low", "elasticity_high"),
        *_optional(sa.Double, "borrowed", "dispersion"),
        *_needed(sa.Numeric, "price"),
        *_optional(sa.Numeric, "price_seen_min", "price_seen_max"),
        *_optional(sa.Text, "flags"),
        _part_of("product_fits"),
        sa.CheckConstraint("arrival_rate >= 0 AND shape > 0 AND scale > 0", "parameters"),
    )


def _create_plans() -> None:
    op.create_table(
        "product_plans",
        *_key(),
        *_optional(sa.Numeric, "value", "standard_error", "hold_value"),
        *_optional(sa.Numeric, "bound", "lookahead_value", "target_cost"),
        *_optional(sa.Text, "reason", "notes"),
        *_optional(FIGURES, "stock_low", "stock_high"),
        _part_of("product_fits"),
        sa.CheckConstraint("(value IS NULL) <> (reason IS NULL)", "outcome"),
    )
    op.create_table(
        "store_plans",
        *_key("store_id"),
        *_needed(sa.Integer, "current_stock"),
        *_needed(sa.Numeric, "current_price", "value", "hold_value"),
        *_needed(sa.ARRAY(sa.Numeric), "prices", "expected_revenue"),
        *_needed(FIGURES, "opening_stock", "expected_units"),
        *_needed(sa.Boolean, "overridden"),
        *_needed(sa.Text, "reason"),
        *_optional(sa.Text, "flags"),
        _part_of("product_plans"),
        sa.CheckConstraint("current_price > 0 AND 0 < ALL (prices)", "prices"),
        sa.CheckConstraint("current_stock >= 0 AND 0 <= ALL (opening_stock)", "stock"),
    )
    op.create_index("ix_store_plans_store", "store_plans", ["run_id", "store_id"])
    op.create_table(
        "shipments",
        *_key("from_store_id", "to_store_id"),
        *_needed(sa.Integer, "units"),
        *_needed(sa.Numeric, "cost"),
        _part_of("product_plans"),
        sa.CheckConstraint("units > 0 AND cost >= 0 AND from_store_id <> to_store_id", "move"),
    )


def _create_review_log() -> None:
    op.create_table(
        "review_log",
        sa.Column("action_id", sa.BigInteger, sa.Identity(), primary_key=True),
        *_needed(sa.BigInteger, "first_run_id", "run_id"),
        *_needed(sa.Text, "action", "actor", "reason"),
        sa.Column("product_id", sa.Text, sa.ForeignKey("products.product_id"), nullable=False),
        *_optional(sa.ARRAY(sa.Text), "store_ids"),
        *_optional(sa.Numeric, "price", "cost"),
        sa.Column("acted_at", MOMENT, nullable=False, server_default=sa.func.now()),
        sa.CheckConstraint("action IN ('approve', 'reject', 'override')", "action"),
        sa.CheckConstraint("(action = 'override') = (price IS NOT NULL)", "price"),
    )
    op.create_index("ix_review_log_product", "review_log", ["first_run_id", "product_id"])
