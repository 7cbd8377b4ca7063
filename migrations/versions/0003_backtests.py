"""Backtests and the views of their results."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

from migrations.views import create_view, drop_views

revision = "0003"
down_revision = "0002"

_RESULTS = """
    SELECT s.backtest_id, s.policy, {product} s.revenue, s.revenue_low, s.revenue_high,
        round((s.units_sold / nullif(s.units_sold + s.leftover_units, 0))::numeric, 6),
        s.margin, s.leftover_units, s.units_moved, s.costs,
        s.uplift, s.uplift_low, s.uplift_high,
        round(100 * s.uplift / nullif(abs(s.revenue - s.uplift), 0), 2),
        t.recorded_takings, t.simulated_takings, t.forecast_wape,
        b.start_date, b.end_date, b.seasons
    FROM {scores} s JOIN backtests b USING (backtest_id) JOIN {trust} t USING ({key})
    ORDER BY s.backtest_id, {product} array_position(b.policies, s.policy)
"""
_KEY = {
    "backtest_id": "The backtest; its settings and notes are in the table backtests.",
    "policy": "The policy replayed; actual is the prices really charged.",
}
_FIGURES = {
    "revenue": "Simulated takings and salvage, net of costs, in money; the mean over seasons.",
    "revenue_low": "Low end of the 95% confidence interval of revenue, in money.",
    "revenue_high": "High end of the 95% confidence interval of revenue, in money.",
    "sell_through": "Share of the opening stock sold, from 0 to 1; simulated.",
    "margin": "Revenue less the cost of the opening stock, in money; null without a unit_cost.",
    "leftover_units": "Units left at the end; simulated.",
    "units_moved": "Units transferred between stores; simulated.",
    "costs": "Cost of transfers and price changes, in money; already taken off revenue.",
    "simulated_uplift": "Revenue less that of actual with the same shoppers, in money.",
    "simulated_uplift_low": "Low end of the uplift's paired 95% interval, in money.",
    "simulated_uplift_high": "High end of the uplift's paired 95% interval, in money.",
    "simulated_uplift_pct": "The uplift in percent of the simulated revenue of actual.",
    "recorded_takings": "What was really taken between the dates, in money.",
    "simulated_actual_takings": "Simulated takings at the prices really charged, in money.",
    "forecast_wape": "Absolute error over units sold, forecasting the record from the start.",
    "start_date": "The first review.",
    "end_date": "The last selling day.",
    "seasons": "How many seasons were simulated.",
}


def upgrade() -> None:
    op.create_table(
        "backtests",
        sa.Column("backtest_id", sa.BigInteger, sa.Identity(), primary_key=True),
        *_columns(sa.Date, "start_date end_date"),
        *_columns(sa.ARRAY(sa.Text), "policies notes"),
        *_columns(sa.Integer, "seasons"),
        *_columns(sa.BigInteger, "seed"),
        *_columns(JSONB, "settings"),
        *_columns(sa.Text, "version"),
        *_columns(sa.DateTime(timezone=True), "finished_at", server_default=sa.func.now()),
        *_trust(),
        sa.CheckConstraint("start_date <= end_date AND seasons > 1", "extent"),
    )
    op.create_table(
        "backtest_products",
        *_key("product_id"),
        sa.Column("reason", sa.Text),
        sa.Column("opening_stock", sa.BigInteger),
        sa.Column("inferred_stores", sa.Integer),
        *_trust(),
    )
    op.create_table("backtest_scores", *_key("policy"), *_scores())
    op.create_table("backtest_product_scores", *_key("policy product_id"), *_scores())
    op.create_table(
        "backtest_weeks",
        *_key("policy"),
        *_columns(sa.Date, "review_date", primary_key=True),
        *_columns(sa.Double, "units_sold"),
        *_columns(sa.Numeric, "takings"),
        *_columns(sa.Double, "discount_pct closing_stock", nullable=True),
    )
    create_view(
        "backtest_results",
        _RESULTS.format(product="", scores="backtest_scores", trust="backtests", key="backtest_id"),
        "Each policy's simulated results in each backtest, over all products.",
        _KEY | _FIGURES,
    )
    create_view(
        "backtest_product_results",
        _RESULTS.format(
            product="s.product_id,",
            scores="backtest_product_scores",
            trust="backtest_products",
            key="backtest_id, product_id",
        ),
        "Each policy's simulated results in each backtest, by product.",
        _KEY | {"product_id": "The product."} | _FIGURES,
    )


def downgrade() -> None:
    drop_views("backtest_results", "backtest_product_results")
    for table in ("weeks", "product_scores", "scores", "products"):
        op.drop_table(f"backtest_{table}")
    op.drop_table("backtests")


def _columns(kind: Any, names: str, nullable: bool = False, **options: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable, **options) for name in names.split()]


def _key(names: str) -> list[sa.Column[Any]]:
    parent = sa.ForeignKey("backtests.backtest_id", ondelete="CASCADE")
    backtest = sa.Column("backtest_id", sa.BigInteger, parent, primary_key=True)
    return [backtest, *_columns(sa.Text, names, primary_key=True)]


def _trust() -> list[sa.Column[Any]]:
    return [
        *_columns(sa.Numeric, "recorded_takings simulated_takings", nullable=True),
        *_columns(sa.Double, "forecast_wape forecast_bias forecast_coverage", nullable=True),
    ]


def _scores() -> list[sa.Column[Any]]:
    return [
        *_columns(sa.Numeric, "revenue revenue_low revenue_high uplift uplift_low uplift_high"),
        *_columns(sa.Numeric, "margin", nullable=True),
        *_columns(sa.Numeric, "salvage costs"),
        *_columns(sa.Double, "units_sold leftover_units units_moved"),
    ]
