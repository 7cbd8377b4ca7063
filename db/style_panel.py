"""All that is shown of one style: its past weeks, its plan in each store, and its demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, text

from db.reports import PLANS, STORE_ORDER, planned_products

_WEEKS_SHOWN = 26  # half a year is as many bars as a chart can label

_PLAN = f"""
SELECT x.product_id AS style, x.run_id AS revision, v.first_run_id, v.as_of, v.data_cutoff,
       p.season_start, x.stock_low, x.stock_high, x.mix_reviews, x.mix_prices, x.mix_units,
       f.observed_price, f.observed_units, f.observed_weight,
       ARRAY(SELECT coalesce(size, size_id) FROM style_sizes k
             WHERE (k.run_id, k.product_id) = (f.run_id, f.product_id) ORDER BY position) AS sizes
FROM {PLANS}
WHERE v.run_id = :run AND x.value IS NOT NULL AND x.product_id = (
    SELECT product_id FROM style_sizes WHERE (run_id, size_id) = (v.first_run_id, :product))
"""
_STORES = f"""
SELECT store_id, name, s.current_price::float8, s.prices::float8[], s.reason, s.flags,
       coalesce(s.size_current_stock, ARRAY[s.current_stock]) AS stock,
       d.arrival_rate, d.shape, d.scale
FROM store_plans s JOIN stores USING (store_id) JOIN demand_fits d USING (product_id, store_id)
WHERE (s.run_id, product_id, d.run_id) = (:revision, :style, :first_run_id)
ORDER BY {STORE_ORDER}
"""
_MOVES = """
SELECT from_store_id, to_store_id, array_agg(position ORDER BY position) AS positions,
       array_agg(units ORDER BY position) AS size_units, sum(units) AS units,
       sum(cost)::float8 AS cost
FROM shipments WHERE (run_id, product_id) = (:revision, :style)
GROUP BY 1, 2 ORDER BY units DESC, 1, 2
"""
# A period counts in the week that holds its middle day.
_PAST = """
SELECT (:as_of - (date + days / 2) + 6) / 7 AS weeks_ago, sum(units - returned) AS units,
       (sum(units * price) / nullif(sum(units) FILTER (WHERE price IS NOT NULL), 0))::float8
           AS price
FROM sales
WHERE product_id = ANY (CAST(:sizes AS text[])) AND date + days <= :as_of
  AND date + days / 2 >= greatest(:as_of - :days, CAST(:season_start AS date))
GROUP BY 1 ORDER BY 1 DESC
"""


@dataclass(frozen=True)
class StyleRecord:
    style: Row[Any]
    """As `planned_products` gives it."""
    plan: Row[Any]
    stores: Sequence[Row[Any]]
    moves: Sequence[Row[Any]]
    """This review's transfers, a row for each sender and receiver."""
    past: Sequence[Row[Any]]
    """The chain's net units and mean price paid, in the season's weeks that have rows."""


def read_style(
    connection: Connection, run_id: int, product_id: str, style: Row[Any] | None = None
) -> StyleRecord | None:
    """By the id of any of its sizes. None if the run has no plan for it.

    `style` spares a query, if the caller has it from `planned_products`.
    """
    plan = connection.execute(text(_PLAN), {"run": run_id, "product": product_id}).first()
    if plan is None:
        return None
    if style is None:
        [style] = planned_products(connection, run_id, only=[plan.style])
    keys = plan._asdict() | {"sizes": style.size_ids, "days": 7 * _WEEKS_SHOWN}
    parts = (connection.execute(text(query), keys).all() for query in (_STORES, _MOVES, _PAST))
    return StyleRecord(style, plan, *parts)
