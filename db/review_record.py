"""The record of who did what, with one entry for each command or click."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import Connection, Row, text

# An approval of a whole chain has thousands of rows, so only a sample of them is named.
_ENTRIES = """
SELECT a.*, r.as_of, totals.*, sample.*, ARRAY(
    SELECT DISTINCT ARRAY[from_store_id, to_store_id] FROM review_log
    WHERE action_number = number AND a.from_store_id IS NOT NULL ORDER BY 1) AS routes
FROM unnest(CAST(:numbers AS bigint[])) AS number,
LATERAL (SELECT array_agg(DISTINCT coalesce(style_id, product_id)) AS styles, count(*) AS sampled
         FROM (SELECT product_id FROM {rows} LIMIT 100) AS few JOIN products USING (product_id)
) AS sample,
LATERAL (SELECT count(*) AS products, sum(cost)::float8 AS cost,
                count(part) = count(*) AND min(part) = max(part) AS is_one_part,
                count(lapsed_in) = count(*) AS has_lapsed
         FROM {rows}) AS totals,
LATERAL (SELECT action_number, first_run_id, action, part, from_store_id, price, actor, reason,
                cardinality(store_ids) AS stores, acted_at, undoes, undone_in
         FROM {rows} LIMIT 1) AS a
LEFT JOIN plan_runs r ON r.run_id = a.first_run_id
ORDER BY number DESC
"""
_ROWS = "review_log WHERE action_number = number AND NOT carried"
_OF_PRODUCTS = "first_run_id = ANY (ARRAY(SELECT DISTINCT first_run_id FROM plan_runs)) "
_OF_PRODUCTS += "AND product_id = ANY (:products)"
_NUMBERS = f"SELECT DISTINCT action_number FROM review_log WHERE {_OF_PRODUCTS} ORDER BY 1 DESC"


def entries(
    connection: Connection, numbers: Collection[int], products: Collection[str] | None = None
) -> Sequence[Row[Any]]:
    """These actions, the newest first. With `products`, each only as it bears on those."""
    rows = _ROWS if products is None else f"{_ROWS} AND {_OF_PRODUCTS}"
    keys = {"numbers": list(numbers), "products": list(products or ())}
    return connection.execute(text(_ENTRIES.format(rows=rows)), keys).all()


def actions_on(connection: Connection, products: Collection[str]) -> Sequence[int]:
    """Their numbers, the newest first, in all the plans that are still stored."""
    return connection.scalars(text(_NUMBERS), {"products": list(products)}).all()
