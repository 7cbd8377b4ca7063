"""What the reports show, aggregated in the database so that a large chain is quick to read."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Row, text

_STORE_ORDER = "CASE WHEN store_id ~ '^[0-9]+$' THEN length(store_id) END, store_id"  # 9 before 10

# The revision `x` of each style's plan that the run has, its fit `f`, and its first size `z`, `p`.
PLANS = """
plan_revisions v
JOIN product_plans x ON (x.run_id, x.product_id) = (v.revision, v.product_id)
JOIN product_fits f ON (f.run_id, f.product_id) = (x.first_run_id, x.product_id)
JOIN style_sizes z ON (z.run_id, z.size_id) = (f.run_id, f.product_id)
JOIN products p ON p.product_id = x.product_id
"""
LABEL = "coalesce(f.label, f.product_id)"
# A style takes its first size's name, less the size: "Wool coat" from "Wool coat - XS".
NAME = r"""
CASE WHEN f.label IS NULL OR z.size IS NULL THEN p.name ELSE regexp_replace(
    p.name, '[\s,/(-]+(size\s+)?' || regexp_replace(z.size, '(\W)', '\\\1', 'g') || '\)?$', '', 'i')
END"""

_PRODUCTS = f"""
SELECT {LABEL} AS product_id, {NAME} AS name, p.category, f.list_price::float8,
       x.value::float8, x.standard_error::float8, x.hold_value::float8, x.bound::float8,
       x.lookahead_value::float8, x.target_cost::float8, x.money_at_stake::float8,
       concat_ws(' ', f.notes, x.notes) AS notes,
       s.stores, s.stock, s.changes, s.rises, s.lowest::float8, s.highest::float8, s.flagged,
       m.units_moved, sizes.size_ids
FROM {PLANS},
LATERAL (SELECT count(*) AS stores, sum(current_stock) AS stock, count(flags) AS flagged,
                count(*) FILTER (WHERE changed) AS changes,
                count(*) FILTER (WHERE prices[1] > current_price) AS rises,
                min(prices[1]) FILTER (WHERE changed) AS lowest,
                max(prices[1]) FILTER (WHERE changed) AS highest
         FROM store_plans, LATERAL (
             SELECT prices[1] <> ANY (coalesce(size_current_prices, ARRAY[current_price]))
         ) AS ticket (changed)
         WHERE (run_id, product_id) = (x.run_id, x.product_id)) AS s,
LATERAL (SELECT coalesce(sum(units), 0) AS units_moved
         FROM shipments WHERE (run_id, product_id) = (x.run_id, x.product_id)) AS m,
LATERAL (SELECT array_agg(size_id ORDER BY position) AS size_ids
         FROM style_sizes WHERE (run_id, product_id) = (f.run_id, f.product_id)) AS sizes
WHERE v.run_id = :run AND x.value IS NOT NULL
ORDER BY x.value - x.hold_value DESC, x.product_id
"""

_STORES = f"""
WITH moves AS (SELECT from_store_id, to_store_id, units FROM transfers WHERE run_id = :run)
SELECT store_id, name, region, changes, coalesce(sent, 0) AS sent,
       coalesce(received, 0) AS received
FROM (SELECT store_id, count(*) FILTER (WHERE price <> current_price) AS changes
      FROM recommendations WHERE run_id = :run GROUP BY 1) AS work
JOIN stores USING (store_id)
LEFT JOIN (SELECT from_store_id, sum(units) FROM moves GROUP BY 1) AS a (store_id, sent)
    USING (store_id)
LEFT JOIN (SELECT to_store_id, sum(units) FROM moves GROUP BY 1) AS b (store_id, received)
    USING (store_id)
ORDER BY {_STORE_ORDER}
"""

_PARCELS = """
SELECT from_store_id, to_store_id, arrival_date, units, products, cost::float8,
       expected_gain::float8
FROM parcels WHERE run_id = :run ORDER BY expected_gain DESC, from_store_id, to_store_id
"""

_UNPLANNED = f"""
SELECT {LABEL} AS product_id, {NAME} AS name, coalesce(f.reason, x.reason) AS reason
FROM plan_runs r JOIN product_fits f ON f.run_id = r.first_run_id
JOIN style_sizes z ON (z.run_id, z.size_id) = (f.run_id, f.product_id)
JOIN products p ON p.product_id = f.product_id
LEFT JOIN product_plans x ON (x.run_id, x.product_id) = (f.run_id, f.product_id)
WHERE r.run_id = :run AND x.value IS NULL ORDER BY 3, 1
"""

# One pass over the schedules serves both a product's own charts and the chain's.
_DETAILS = f"""
SELECT {LABEL} AS product_id, f.list_price::float8, cells.*, json_build_object(
    'listPrice', f.list_price, 'stockLow', x.stock_low, 'stockHigh', x.stock_high,
    'observed', json_build_array(f.observed_price, f.observed_units, f.observed_weight),
    'cells', json_build_array(cells.reviews, cells.prices, cells.stock, cells.units),
    'stores', (
        SELECT json_agg(json_build_array(
                   store_id, current_price, current_stock, prices, reason, flags)
               ORDER BY {_STORE_ORDER})
        FROM store_plans s WHERE (s.run_id, s.product_id) = (x.run_id, x.product_id)),
    'sizes', CASE WHEN x.size_shares IS NOT NULL THEN (
        SELECT json_agg(coalesce(size, size_id) ORDER BY position)
        FROM style_sizes k WHERE (k.run_id, k.product_id) = (f.run_id, f.product_id)) END,
    'stockBySize', CASE WHEN x.size_shares IS NOT NULL THEN (
        SELECT json_object_agg(store_id, size_current_stock)
        FROM store_plans s WHERE (s.run_id, s.product_id) = (x.run_id, x.product_id)) END,
    'fits', (
        SELECT json_agg(json_build_array(arrival_rate::float4, shape::float4, scale::float4))
        FROM demand_fits d WHERE (d.run_id, d.product_id) = (f.run_id, f.product_id)),
    'transfers', (
        SELECT json_agg(json_build_array(from_store_id, to_store_id, units, cost, position)
               ORDER BY units DESC, from_store_id, to_store_id, position)
        FROM shipments m WHERE (m.run_id, m.product_id) = (x.run_id, x.product_id))
    )::text AS json
FROM {PLANS},
LATERAL (
    SELECT array_agg(review) AS reviews, array_agg(price::float8) AS prices,
           array_agg(stock::float4) AS stock, array_agg(units::float4) AS units
    FROM (SELECT review, price, sum(stock) AS stock, sum(units) AS units
          FROM (SELECT generate_series(0, cardinality(prices) - 1) AS review,
                       unnest(prices) AS price, unnest(opening_stock) AS stock,
                       unnest(expected_units) AS units
                FROM store_plans s WHERE (s.run_id, s.product_id) = (x.run_id, x.product_id)) AS k
          GROUP BY 1, 2) AS by_price) AS cells
WHERE v.run_id = :run AND x.value IS NOT NULL
"""

_SCORE = """
policy, revenue::float8, uplift::float8, uplift_low::float8, uplift_high::float8, margin::float8,
(revenue - uplift)::float8 AS actual_revenue, leftover_units, units_moved,
units_sold / nullif(units_sold + leftover_units, 0) AS sell_through
"""
_SCORES = f"""
SELECT {_SCORE} FROM backtest_scores JOIN backtests USING (backtest_id)
WHERE backtest_id = :backtest ORDER BY array_position(policies, policy)
"""
_PRODUCT_SCORES = f"""
SELECT product_id, {_SCORE} FROM backtest_product_scores JOIN backtests USING (backtest_id)
WHERE backtest_id = :backtest ORDER BY product_id, array_position(policies, policy)
"""
_BACKTEST_PRODUCTS = """
SELECT product_id, name, category, reason, opening_stock, forecast_wape,
       recorded_takings::float8, simulated_takings::float8
FROM backtest_products JOIN products USING (product_id)
WHERE backtest_id = :backtest ORDER BY reason, recorded_takings DESC, product_id
"""
_WEEKS = """
SELECT policy, array_agg(review_date ORDER BY review_date) AS days,
       array_agg(takings::float8 ORDER BY review_date) AS takings,
       array_agg(discount_pct ORDER BY review_date) AS discount_pct,
       array_agg(closing_stock ORDER BY review_date) AS closing_stock
FROM backtest_weeks JOIN backtests USING (backtest_id)
WHERE backtest_id = :backtest GROUP BY policy, policies ORDER BY array_position(policies, policy)
"""


def planned_products(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    """This week's work and its worth for each style, the largest gain over holding first."""
    return connection.execute(text(_PRODUCTS), {"run": run_id}).all()


def work_by_store(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    return connection.execute(text(_STORES), {"run": run_id}).all()


def parcels(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    """The largest expected gain first."""
    return connection.execute(text(_PARCELS), {"run": run_id}).all()


def unplanned_products(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    return connection.execute(text(_UNPLANNED), {"run": run_id}).all()


def product_details(connection: Connection, run_id: int) -> Iterator[Row[Any]]:
    """Each product's stock and sales by review and price, and the JSON that its panel shows."""
    # The planner's estimate for nested aggregates sets off a compilation that outlasts the query.
    connection.execute(text("SET LOCAL jit = off"))
    yield from connection.execute(text(_DETAILS).execution_options(yield_per=100), {"run": run_id})


def scores(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """Each policy's totals, in the order asked for; `actual` is the first."""
    return connection.execute(text(_SCORES), {"backtest": backtest_id}).all()


def product_scores(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    return connection.execute(text(_PRODUCT_SCORES), {"backtest": backtest_id}).all()


def backtest_products(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """Those left out, by reason, and then those replayed, the largest first."""
    return connection.execute(text(_BACKTEST_PRODUCTS), {"backtest": backtest_id}).all()


def weeks(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """A row of weekly series for each policy, and last for what was recorded."""
    return connection.execute(text(_WEEKS), {"backtest": backtest_id}).all()
