"""What differs between two runs, style by style."""

from dataclasses import dataclass
from decimal import Decimal

from sqlalchemy import Connection, text

_BY_PRODUCT = """
WITH prices AS (
    SELECT product_id, count(*) FILTER (WHERE highest <> lowest) AS changed
    FROM (SELECT product_id, max(price) AS highest, min(price) AS lowest FROM recommendations
          WHERE run_id IN (:first, :second) GROUP BY product_id, store_id) AS pairs
    GROUP BY 1
), moves AS (
    SELECT product_id, sum(units) FILTER (WHERE run_id = :first) AS first,
           sum(units) FILTER (WHERE run_id = :second) AS second
    FROM transfers WHERE run_id IN (:first, :second) GROUP BY 1
), revenue AS (
    SELECT product_id, sum(expected_net_revenue) FILTER (WHERE run_id = :first) AS first,
           sum(expected_net_revenue) FILTER (WHERE run_id = :second) AS second
    FROM product_results WHERE run_id IN (:first, :second) AND planned GROUP BY 1
)
SELECT coalesce(style_id, product_id), coalesce(sum(changed), 0)::bigint,
       coalesce(sum(revenue.first), 0), coalesce(sum(revenue.second), 0),
       coalesce(sum(moves.first), 0)::bigint, coalesce(sum(moves.second), 0)::bigint, count(*)
FROM revenue JOIN products USING (product_id)
LEFT JOIN prices USING (product_id) LEFT JOIN moves USING (product_id)
GROUP BY 1, style_id IS NULL
ORDER BY abs(coalesce(sum(revenue.second), 0) - coalesce(sum(revenue.first), 0)) DESC, 1
"""


@dataclass(frozen=True)
class Difference:
    product_id: str
    """The style, or a product that has none."""
    prices_changed: int
    """Prices of a product in a store, planned in both runs, that differ at the as-of review."""
    first_value: Decimal
    second_value: Decimal
    first_units_moved: int
    second_units_moved: int
    sizes: int = 1

    def exists(self) -> bool:
        return (0, self.first_value, self.first_units_moved) != (
            self.prices_changed,
            self.second_value,
            self.second_units_moved,
        )


def differences(connection: Connection, first: int, second: int) -> list[Difference]:
    """Every style that either run planned, the largest change in revenue first."""
    rows = connection.execute(text(_BY_PRODUCT), {"first": first, "second": second})
    return [Difference(*row) for row in rows]


def total(products: list[Difference]) -> Difference:
    return Difference(
        "All",
        sum(row.prices_changed for row in products),
        sum((row.first_value for row in products), Decimal(0)),
        sum((row.second_value for row in products), Decimal(0)),
        sum(row.first_units_moved for row in products),
        sum(row.second_units_moved for row in products),
    )
