"""What the reports show, aggregated in the database so that a large chain is quick to read."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, text

from core.planning.constraints import Route

STORE_ORDER = "CASE WHEN store_id ~ '^[0-9]+$' THEN length(store_id) END, store_id"  # 9 before 10

# The revision `x` of each style's plan in the run `v`, its fit `f`, and its first size `z`, `p`.
PLANS = """
plan_runs v
JOIN product_plans x ON x.first_run_id = v.first_run_id AND x.run_id <= v.run_id
    AND (x.replaced_by IS NULL OR x.replaced_by > v.run_id)
JOIN product_fits f ON (f.run_id, f.product_id) = (x.first_run_id, x.product_id)
JOIN style_sizes z ON (z.run_id, z.size_id) = (f.run_id, f.product_id) AND z.position = 1
JOIN products p ON p.product_id = x.product_id
"""
LABEL = "coalesce(f.label, f.product_id)"
# A style takes its first size's name, less the size: "Wool coat" from "Wool coat - XS".
NAME = r"""
CASE WHEN f.label IS NULL OR z.size IS NULL THEN p.name ELSE regexp_replace(
    p.name, '[\s,/(-]+(size\s+)?' || regexp_replace(z.size, '(\W)', '\\\1', 'g') || '\)?$', '', 'i')
END"""
# Whether the style's part in a view is rejected. The log spares most styles a look at the view.
_REJECTED = """CASE WHEN x.product_id IN (
    SELECT product_id FROM review_log JOIN plan_runs k USING (first_run_id)
    WHERE k.run_id = :run AND action = 'reject')
THEN 'rejected' IS NOT DISTINCT FROM (
    SELECT status FROM {view} WHERE run_id = :run AND product_id = ANY (ARRAY(
        SELECT size_id FROM style_sizes k
        WHERE (k.run_id, k.product_id) = (x.first_run_id, x.product_id))) LIMIT 1)
ELSE false END"""
PRICES_REJECTED = _REJECTED.format(view="recommendations")
MOVES_REJECTED = _REJECTED.format(view="transfers")
# How many of a store's sizes get a new ticket at this review.
TICKETS_CHANGED = """s.has_units::int * cardinality(array_remove(
    coalesce(s.size_current_prices, ARRAY[s.current_price]), s.prices[1]))"""

# The styles are chosen before any store's row is read.
_PRODUCTS = f"""
SELECT x.*, s.*, sizes.size_ids, verdict.status
FROM (SELECT {LABEL} AS product_id, {NAME} AS name, f.category, f.department, f.list_price::float8,
             x.product_id AS stored_under, x.run_id AS revision, x.first_run_id,
             x.value::float8, x.hold_value::float8, x.bound::float8,
             x.gain_low::float8, x.gain_high::float8,
             x.lookahead_value::float8, x.target_cost::float8, x.money_at_stake::float8,
             x.markdown_spend::float8, x.season_markdown_spend::float8, x.leftover_units,
             x.hold_leftover_units, f.stock_units, f.units_sold + f.stock_units AS supply_units,
             (x.value - f.stock_cost)::float8 AS margin, x.flags, x.units_moved,
             concat_ws(' ', f.notes, x.notes) AS notes
      FROM {PLANS}
      WHERE v.run_id = :run AND x.value IS NOT NULL
        AND coalesce(x.product_id = ANY (CAST(:only AS text[])), true)
      ORDER BY x.money_at_stake DESC, x.product_id LIMIT :most) AS x,
LATERAL (SELECT count(*) AS stores, count(*) FILTER (WHERE changed) AS changes,
                count(*) FILTER (WHERE changed AND prices[1] > current_price) AS rises,
                (min(current_price) FILTER (WHERE changed))::float8 AS lowest_before,
                (max(current_price) FILTER (WHERE changed))::float8 AS highest_before,
                (min(prices[1]) FILTER (WHERE changed))::float8 AS lowest,
                (max(prices[1]) FILTER (WHERE changed))::float8 AS highest
         FROM store_plans s, LATERAL (SELECT {TICKETS_CHANGED} > 0) AS ticket (changed)
         WHERE (run_id, product_id) = (x.revision, x.stored_under)) AS s,
LATERAL (SELECT array_agg(size_id ORDER BY position) AS size_ids
         FROM style_sizes WHERE (run_id, product_id) = (x.first_run_id, x.stored_under)) AS sizes,
LATERAL (SELECT status FROM recommendations
         WHERE run_id = :run AND product_id = x.stored_under LIMIT 1) AS verdict
ORDER BY x.money_at_stake DESC, x.stored_under
"""

_CHANGES_BY_STORE = f"""
WITH revisions AS MATERIALIZED (
    SELECT x.run_id, x.product_id, {PRICES_REJECTED} AS rejected
    FROM {PLANS} WHERE v.run_id = :run)
SELECT store_id, name, region, changes
FROM (SELECT store_id, coalesce(sum({TICKETS_CHANGED}) FILTER (WHERE NOT rejected), 0) AS changes
      FROM revisions JOIN store_plans s USING (run_id, product_id) GROUP BY 1) AS work
JOIN stores USING (store_id) ORDER BY {STORE_ORDER}
"""

_BY_DISCOUNT = f"""
SELECT review, sum(stock) AS stock, sum(price * units) AS revenue,
       width_bucket(1 - price / f.list_price::float8 - 1e-6, CAST(:edges AS float8[])) AS band
FROM {PLANS},
unnest(x.mix_reviews, x.mix_prices, x.mix_stock, x.mix_units) AS mix (review, price, stock, units)
WHERE v.run_id = :run GROUP BY review, band
"""

_PARCELS = """
SELECT from_store_id, to_store_id, units, products, arrival_date, cost::float8,
       expected_gain::float8, a.name AS from_name, b.name AS to_name, count(*) OVER () AS parcels
FROM parcels
JOIN stores a ON a.store_id = from_store_id JOIN stores b ON b.store_id = to_store_id
WHERE run_id = :run
  AND (CAST(:sender AS text) IS NULL OR (from_store_id, to_store_id) = (:sender, :receiver))
ORDER BY expected_gain DESC, from_store_id, to_store_id LIMIT :most
"""

_UNPLANNED = f"""
SELECT {LABEL} AS product_id, {NAME} AS name, coalesce(f.reason, x.reason) AS reason,
       f.product_id AS stored_under, p.category, p.department
FROM plan_runs r JOIN product_fits f ON f.run_id = r.first_run_id
JOIN style_sizes z ON (z.run_id, z.size_id) = (f.run_id, f.product_id)
JOIN products p ON p.product_id = f.product_id
LEFT JOIN product_plans x ON (x.run_id, x.product_id) = (f.run_id, f.product_id)
WHERE r.run_id = :run AND x.value IS NULL ORDER BY 3, 1
"""

_SCORE = """
policy, revenue::float8, uplift::float8, uplift_low::float8, uplift_high::float8, margin::float8,
(revenue - uplift)::float8 AS actual_revenue, leftover_units, units_moved,
units_sold / nullif(units_sold + leftover_units, 0) AS sell_through
"""
_SCORES = f"""
SELECT {_SCORE}, uplift_from_prices::float8, rival, (revenue - over_rival)::float8 AS rival_revenue,
       over_rival::float8, over_rival_low::float8, over_rival_high::float8
FROM backtest_scores JOIN backtests USING (backtest_id)
WHERE backtest_id = :backtest ORDER BY array_position(policies, policy)
"""
_PRODUCT_SCORES = f"""
SELECT product_id, {_SCORE} FROM backtest_product_scores JOIN backtests USING (backtest_id)
WHERE backtest_id = :backtest AND product_id = ANY (:products)
ORDER BY product_id, array_position(policies, policy)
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


def planned_products(
    connection: Connection, run_id: int, most: int | None = None, only: Sequence[str] | None = None
) -> Sequence[Row[Any]]:
    """This week's work and its worth for each style, the most money at stake first.

    `only` chooses styles by `stored_under`, the id of their first size.
    """
    chosen = None if only is None else list(only)
    return connection.execute(text(_PRODUCTS), {"run": run_id, "most": most, "only": chosen}).all()


def changes_by_store(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    """Each planned store's tickets to change, less those rejected."""
    return connection.execute(text(_CHANGES_BY_STORE), {"run": run_id}).all()


def parcels(
    connection: Connection, run_id: int, most: int | None = None, route: Route | None = None
) -> Sequence[Row[Any]]:
    """The largest expected gain first. Each row has `parcels`, the count of them all."""
    sender, receiver = route or (None, None)
    keys = {"run": run_id, "most": most, "sender": sender, "receiver": receiver}
    return connection.execute(text(_PARCELS), keys).all()


def unplanned_products(connection: Connection, run_id: int) -> Sequence[Row[Any]]:
    return connection.execute(text(_UNPLANNED), {"run": run_id}).all()


def by_discount(connection: Connection, run_id: int, edges: Sequence[float]) -> Sequence[Row[Any]]:
    """The review, the band of discount, and the chain's opening stock and revenue in them."""
    return connection.execute(text(_BY_DISCOUNT), {"run": run_id, "edges": list(edges)}).all()


def scores(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """Each policy's totals, in the order asked for; `actual` is the first."""
    return connection.execute(text(_SCORES), {"backtest": backtest_id}).all()


def product_scores(
    connection: Connection, backtest_id: int, product_ids: Sequence[str]
) -> Sequence[Row[Any]]:
    chosen = {"backtest": backtest_id, "products": list(product_ids)}
    return connection.execute(text(_PRODUCT_SCORES), chosen).all()


def backtest_products(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """Those left out, by reason, and then those replayed, the largest first."""
    return connection.execute(text(_BACKTEST_PRODUCTS), {"backtest": backtest_id}).all()


def weeks(connection: Connection, backtest_id: int) -> Sequence[Row[Any]]:
    """A row of weekly series for each policy, and last for what was recorded."""
    return connection.execute(text(_WEEKS), {"backtest": backtest_id}).all()
