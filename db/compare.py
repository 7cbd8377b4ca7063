"""What differs between two runs, by category and style by style."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, text

from db.categories import SummaryRow, by_category
from db.reports import LABEL, PLANS
from db.runs import finished_run

_STYLES = f"""
SELECT {LABEL} AS label, f.label IS NULL AS alone, x.run_id, x.product_id, x.value,
       x.units_moved, coalesce(cardinality(x.size_shares), 1) AS sizes
FROM {PLANS} WHERE x.value IS NOT NULL AND v.run_id ="""
_BY_STYLE = f"""
SELECT label, CASE WHEN first_run = second_run THEN 0 ELSE (
           SELECT count(*) * sizes FROM store_plans a JOIN store_plans b USING (store_id)
           WHERE (a.run_id, a.product_id) = (first_run, first_id)
             AND (b.run_id, b.product_id) = (second_run, second_id)
             AND a.prices[1] <> b.prices[1] AND (a.has_units OR b.has_units)) END,
       first_value, second_value, first_moved, second_moved, sizes
FROM (SELECT label, a.run_id AS first_run, a.product_id AS first_id, b.run_id AS second_run,
             b.product_id AS second_id, coalesce(a.value, 0) AS first_value,
             coalesce(b.value, 0) AS second_value, coalesce(b.sizes, a.sizes) AS sizes,
             coalesce(a.units_moved, 0) AS first_moved, coalesce(b.units_moved, 0) AS second_moved,
             abs(coalesce(b.value, 0) - coalesce(a.value, 0)) AS change
      FROM ({_STYLES} :first) AS a FULL JOIN ({_STYLES} :second) AS b USING (label, alone)
      ORDER BY change DESC, label LIMIT :most) AS styles
ORDER BY change DESC, label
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


@dataclass(frozen=True)
class SideBySide:
    """One line of the summary in both runs. A run that planned nothing in it has None."""

    first: SummaryRow | None
    second: SummaryRow | None
    row: SummaryRow
    """The second if there is one, and otherwise the first."""


@dataclass(frozen=True)
class Comparison:
    first: Row[Any]
    second: Row[Any]
    lines: list[SideBySide]
    """In the order of `by_category`."""
    styles: list[Difference]

    @property
    def warning(self) -> str | None:
        """Why the two runs' figures are not like for like."""
        if self.first.as_of != self.second.as_of:
            return (
                f"These runs are for different weeks, {self.first.as_of} and {self.second.as_of}. "
                "Each counts from its own review to the season's end, so the later one leaves out "
                "the sales between them, and the change is no gain or loss."
            )
        if self.first.last_load_id != self.second.last_load_id:
            return "Files were loaded between these runs, so they may have seen different data."
        return None


def compare_runs(
    connection: Connection, first: int, second: int, most_styles: int | None = None
) -> Comparison:
    """`most_styles` keeps a large chain quick: only those styles' stores are read."""
    runs = finished_run(connection, first), finished_run(connection, second)
    ours, theirs = (
        {(row.level, row.department, row.category): row for row in by_category(connection, run)}
        for run in (first, second)
    )
    lines = [
        SideBySide(ours.get(key), theirs.get(key), row) for key, row in (ours | theirs).items()
    ]
    lines.sort(key=lambda line: line.row.place)
    return Comparison(*runs, lines, differences(connection, first, second, most_styles))


def differences(
    connection: Connection, first: int, second: int, most: int | None = None
) -> list[Difference]:
    """The styles that either run planned, the largest change in revenue first."""
    rows = connection.execute(text(_BY_STYLE), {"first": first, "second": second, "most": most})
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
