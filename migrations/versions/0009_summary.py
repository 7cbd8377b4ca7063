"""Departments, and a plan's figures by category."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.plan_views_0005 import _SENTENCE_END
from migrations.summary_views_0009 import VIEWS
from migrations.views import create_view, drop_views

revision = "0009"
down_revision = "0008"

_COLUMNS: dict[str, dict[str, Any]] = {
    "products": {"department": sa.Text},
    "product_fits": {
        "category": sa.Text,
        "department": sa.Text,
        "units_sold": sa.BigInteger,
        "stock_units": sa.BigInteger,
        "stock_cost": sa.Numeric,
        "past_season_end": sa.Date,
        "past_net_revenue": sa.Numeric,
        "past_markdown_spend": sa.Numeric,
        "past_season_markdown_spend": sa.Numeric,
        "past_leftover_units": sa.Double,
    },
    "product_plans": {
        "markdown_spend": sa.Numeric,
        "season_markdown_spend": sa.Numeric,
        "leftover_units": sa.Double,
        "hold_leftover_units": sa.Double,
        "store_prices": sa.Integer,
        "price_changes": sa.Integer,
        "shipments": sa.Integer,
        "units_moved": sa.BigInteger,
        "flags": sa.Text,
        "mix_reviews": sa.ARRAY(sa.Integer),
        "mix_prices": sa.ARRAY(sa.Double),
        "mix_stock": sa.ARRAY(sa.Double),
        "mix_units": sa.ARRAY(sa.Double),
    },
}

# Earlier runs kept no copy of the catalogue, so they take today's. A plan's band of stock opens at
# all that there is to sell. Its cost is each size's, in the mix of sizes on hand.
_FILL_FITS = """
UPDATE product_fits f SET category = p.category FROM products p WHERE p.product_id = f.product_id;

UPDATE product_fits f SET stock_units = x.stock_high[1], units_sold = (
    SELECT greatest(coalesce(sum(s.units - s.returned), 0), 0)
    FROM style_sizes z JOIN products p ON p.product_id = z.size_id
    JOIN sales s ON s.product_id = z.size_id
    WHERE (z.run_id, z.product_id) = (f.run_id, f.product_id)
      AND s.date + s.days > p.season_start AND s.date + s.days <= r.as_of
), stock_cost = (
    SELECT CASE WHEN count(p.unit_cost) = count(*) THEN round(
        x.stock_high[1]::numeric * coalesce(
            sum(p.unit_cost * k.units) / nullif(sum(k.units), 0), avg(p.unit_cost)), 4) END
    FROM style_sizes z JOIN products p ON p.product_id = z.size_id
    JOIN store_plans s ON (s.run_id, s.product_id) = (z.run_id, z.product_id),
    LATERAL (SELECT coalesce(s.size_current_stock[z.position], s.current_stock)) AS k (units)
    WHERE (z.run_id, z.product_id) = (f.run_id, f.product_id))
FROM product_plans x JOIN plan_runs r USING (run_id)
WHERE (x.run_id, x.product_id) = (f.run_id, f.product_id) AND x.value IS NOT NULL
"""

_OWN = "(s.run_id, s.product_id) = (x.run_id, x.product_id)"
# Holding earns price * sold + salvage * (stock - sold), which gives the units that it sells.
_FILL_PLANS = f"""
UPDATE product_plans x SET (markdown_spend, store_prices, price_changes) = (
    SELECT sum((k.price - s.prices[1]) * k.units), count(*),
           count(*) FILTER (WHERE k.price <> s.prices[1] AND s.has_units)
    FROM store_plans s, generate_series(1, coalesce(cardinality(s.size_current_stock), 1)) AS size,
    LATERAL (SELECT coalesce(s.size_current_prices[size], s.current_price),
                    coalesce(s.size_opening_stock[(size - 1) * cardinality(s.prices) + 1],
                             s.opening_stock[1])::int) AS k (price, units)
    WHERE {_OWN}
), (shipments, units_moved) = (
    SELECT count(*), coalesce(sum(units), 0) FROM shipments s WHERE {_OWN}
), (mix_reviews, mix_prices, mix_stock, mix_units, season_markdown_spend, leftover_units) = (
    SELECT array_agg(review - 1), array_agg(price), array_agg(stock), array_agg(units),
           coalesce(sum(spend), 0), greatest(x.stock_high[1] - sum(units), 0)
    FROM (SELECT review, s.prices[review] AS price, sum(s.opening_stock[review]) AS stock,
                 sum(s.expected_units[review]) AS units,
                 sum((s.prices[review - 1] - s.prices[review]) * s.opening_stock[review]) AS spend
          FROM store_plans s, generate_series(1, cardinality(s.prices)) AS review
          WHERE {_OWN} GROUP BY 1, 2 ORDER BY 1, 2) AS by_price
), hold_leftover_units = (
    SELECT greatest(x.stock_high[1] - sum(coalesce(
        (s.hold_value - k.salvage * s.current_stock) / nullif(s.current_price - k.salvage, 0),
        least(s.current_stock, (SELECT sum(units) FROM unnest(s.expected_units) AS units)))), 0)
    FROM store_plans s, (
        SELECT coalesce((problem ->> 'salvage')::numeric, 0) AS salvage FROM product_fits f
        WHERE (f.run_id, f.product_id) = (x.first_run_id, x.product_id) OFFSET 0) AS k
    WHERE {_OWN}
), flags = (
    SELECT string_agg(DISTINCT flag, ' ' ORDER BY flag)
    FROM (SELECT DISTINCT flags FROM store_plans s WHERE {_OWN}) AS raised,
    regexp_split_to_table(raised.flags, {_SENTENCE_END}) AS flag)
WHERE x.value IS NOT NULL;

UPDATE product_plans SET season_markdown_spend = round(markdown_spend + season_markdown_spend, 2)
"""


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    for statements in (_FILL_FITS, _FILL_PLANS):
        op.get_bind().exec_driver_sql(statements)
    run = sa.ForeignKey("plan_runs.run_id", ondelete="CASCADE")
    counts = ("prices_followed", "prices", "transfers_followed", "transfers")
    op.create_table(
        "follow_up_counts",
        sa.Column("run_id", sa.BigInteger, run, primary_key=True),
        sa.Column("store_id", sa.Text, primary_key=True),
        *(sa.Column(name, sa.Integer, nullable=False) for name in counts),
    )
    for name, view in VIEWS.items():
        create_view(name, *view)


def downgrade() -> None:
    drop_views(*reversed(VIEWS))
    op.drop_table("follow_up_counts")
    for table, columns in _COLUMNS.items():
        for name in columns:
            op.drop_column(table, name)
