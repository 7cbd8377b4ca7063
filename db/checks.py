"""Reading what the checks judge a run by, and storing what they find.

The sizes of a style count as one product here, which goes by the style's label.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, insert, select, text

from db.models.plans import CheckResult, ProductFit, Run

# A Weibull curve's elasticity at price p is shape * (p / scale) ^ shape. It is taken in logarithms
# because Postgres raises an error where a power overflows.
_PRODUCTS = """
SELECT coalesce(f.label, f.product_id), coalesce(f.reason, x.reason), x.value IS NOT NULL,
       f.list_price::float8, stores.price, stores.elasticity, stores.at_list_price,
       f.recent_units, f.recent_prices, f.forecast_units, x.notes
FROM product_fits f JOIN products p USING (product_id)
LEFT JOIN product_plans x USING (run_id, product_id),
LATERAL (
    SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY s.current_price)::float8 AS price,
           percentile_disc(0.5) WITHIN GROUP (ORDER BY coalesce(d.elasticity, 'NaN')) AS elasticity,
           percentile_disc(0.5) WITHIN GROUP (ORDER BY
               d.shape * exp(least(greatest(d.shape * ln(f.list_price / d.scale), -99), 99))
           ) AS at_list_price
    FROM store_plans s JOIN demand_fits d USING (run_id, product_id, store_id)
    WHERE (s.run_id, s.product_id) = (f.run_id, f.product_id) AND s.current_stock > 0) AS stores
WHERE f.run_id = :run AND f.product_id = ANY (:styles)
  AND (p.season_end >= :as_of OR x.value IS NOT NULL)
ORDER BY f.product_id
"""

# `:review` is the place of this review in the earlier plan's arrays. The review after it counts as
# foreseen too, since a cut that comes a week early is no surprise.
_PRICE_MOVES = """
SELECT coalesce(f.label, f.product_id), p.category, moves.*
FROM product_fits f JOIN products p USING (product_id)
LEFT JOIN plan_revisions v ON v.run_id = :earlier AND v.product_id = f.product_id
LEFT JOIN style_sizes z ON (z.run_id, z.size_id) = (:earlier_fit, f.product_id),
LATERAL (
    SELECT count(*) AS prices, count(*) FILTER (WHERE price <> s.current_price),
           count(*) FILTER (WHERE price <= s.current_price / 2), count(foreseen),
           count(foreseen) FILTER (WHERE price NOT BETWEEN
               least(s.current_price, foreseen, following) - :margin * f.list_price
               AND greatest(s.current_price, foreseen, following) + :margin * f.list_price),
           coalesce(bool_or(cardinality(e.prices) - :review + 1 <> cardinality(s.prices)), false)
    FROM store_plans s
    LEFT JOIN store_plans e
        ON (e.run_id, e.product_id, e.store_id) = (v.revision, z.product_id, s.store_id),
    LATERAL (SELECT s.prices[1], e.prices[:review], e.prices[:review + 1])
        AS k (price, foreseen, following)
    WHERE (s.run_id, s.product_id) = (f.run_id, f.product_id) AND s.opening_stock[1] > 0) AS moves
WHERE f.run_id = :run AND f.product_id = ANY (:styles) AND moves.prices > 0
ORDER BY f.product_id
"""

# Units in transit or on order may be late, so they explain a rise in stock and are never missed.
_STOCK = """
SELECT coalesce(f.label, z.size_id),
       sum(least(greatest(kept.units, now.units), kept.units + sent.units + due.units))::bigint,
       sum(now.units)::bigint
FROM plan_revisions v JOIN products p USING (product_id)
JOIN style_sizes z ON (z.run_id, z.size_id) = (:earlier_fit, v.product_id)
LEFT JOIN style_sizes n ON (n.run_id, n.size_id) = (:run, v.product_id)
LEFT JOIN product_fits f ON (f.run_id, f.product_id) = (n.run_id, n.product_id),
LATERAL (SELECT coalesce(sum(coalesce(
                    size_opening_stock[(z.position - 1) * cardinality(prices) + 1],
                    opening_stock[1])), 0)::bigint AS units
         FROM store_plans s
         WHERE (s.run_id, s.product_id) = (v.revision, z.product_id)
           AND s.store_id <> ALL (:ignored)) AS before,
LATERAL (SELECT coalesce(sum(coalesce(size_current_stock[n.position], current_stock)), 0) AS units
         FROM store_plans s
         WHERE (s.run_id, s.product_id) = (:run, n.product_id)
           AND s.store_id <> ALL (:ignored)) AS now,
LATERAL (SELECT coalesce(sum(s.units - s.returned), 0) AS units
         FROM stores JOIN sales s USING (store_id)
         WHERE s.product_id = v.product_id AND s.store_id <> ALL (:ignored)
           AND s.date > CAST(:since AS date) - 7 AND s.date < :as_of
           AND s.date + s.days > :since AND s.date + s.days <= :as_of) AS since,
LATERAL (SELECT greatest(before.units - since.units, 0) AS units) AS kept,
LATERAL (SELECT coalesce(sum(units), 0) AS units FROM shipments m
         WHERE (m.run_id, m.product_id, m.position) = (v.revision, z.product_id, z.position)
           AND m.transfer_days > 0) AS sent,
LATERAL (SELECT coalesce(sum(units), 0) AS units FROM deliveries d
         WHERE d.product_id = v.product_id AND d.date BETWEEN :since AND :as_of) AS due
WHERE v.run_id = :earlier AND (p.season_end >= :as_of OR p.season_end IS NULL)
GROUP BY 1 ORDER BY 1
"""

_COUNTED = """
SELECT coalesce(avg((EXISTS (
    SELECT FROM inventory i
    WHERE (i.product_id, i.store_id) = (z.size_id, s.store_id) AND i.on_hand IS NOT NULL
      AND i.date BETWEEN :since AND :as_of))::int), 0)::float8
FROM store_plans s JOIN style_sizes z USING (run_id, product_id)
WHERE s.run_id = :run AND coalesce(s.size_current_stock[z.position], s.current_stock) > 0
"""

_NAMES = """
SELECT coalesce(f.label, f.product_id),
       array_remove(array_agg(z.size_id ORDER BY z.position) || min(z.style_id), NULL)
FROM product_fits f JOIN style_sizes z USING (run_id, product_id)
WHERE f.run_id = :run GROUP BY f.run_id, f.product_id
"""

_RESULTS = """
SELECT c.name, c.passed, c.warning, c.detail
FROM plan_runs r JOIN check_results c ON c.run_id = r.first_run_id
WHERE r.run_id = :run ORDER BY c.position
"""


@dataclass(frozen=True)
class Check:
    """A row of `run_checks`."""

    name: str
    passed: bool
    warning: bool
    detail: str


@dataclass(frozen=True)
class ProductFigures:
    """A product in season. Prices and elasticities are those of its median store with stock."""

    product_id: str
    reason: str | None
    planned: bool
    list_price: float
    price: float | None
    elasticity: float | None
    elasticity_at_list_price: float | None
    # These three are its `TrackRecord`.
    recent_units: Sequence[float] | None
    recent_prices: Sequence[float] | None
    forecast_units: float | None
    notes: str | None = None


@dataclass(frozen=True)
class PriceMoves:
    """Counts of a product's stores with stock."""

    product_id: str
    category: str | None
    prices: int
    changed: int
    halved: int
    compared: int
    """Those for which the earlier plan had a price at this review."""
    unforeseen: int
    season_end_moved: bool


@dataclass(frozen=True)
class StockBalance:
    product_id: str
    expected: int
    """The earlier plan's units, less the sales since, plus the deliveries that were found."""
    found: int


def earlier_plan(connection: Connection, as_of: date) -> Row[Any] | None:
    """The last published plan for this review, or else for the nearest one before it."""
    published = select(Run).where(Run.status == "published", Run.as_of <= as_of)
    return connection.execute(published.order_by(Run.as_of.desc(), Run.run_id.desc())).first()


def fitted_styles(connection: Connection, run_id: int) -> Sequence[str]:
    """The ids that they are stored under, in order. Any of them can be given as `styles` below."""
    styles = select(ProductFit.product_id).filter_by(run_id=run_id)
    return connection.scalars(styles.order_by(ProductFit.product_id)).all()


def product_figures(
    connection: Connection, run_id: int, styles: Sequence[str], as_of: date
) -> list[ProductFigures]:
    rows = connection.execute(
        text(_PRODUCTS), {"run": run_id, "styles": list(styles), "as_of": as_of}
    )
    return [ProductFigures(*row) for row in rows]


def price_moves(
    connection: Connection,
    run_id: int,
    styles: Sequence[str],
    as_of: date,
    earlier: Row[Any] | None,
    margin: float,
) -> list[PriceMoves]:
    """A move is unforeseen if it is out by more than `margin`, a share of the list price."""
    parameters = {
        "run": run_id,
        "styles": list(styles),
        "earlier": earlier.run_id if earlier else 0,
        "earlier_fit": earlier.first_run_id if earlier else 0,
        "review": 1 + (as_of - earlier.as_of).days // 7 if earlier else 1,
        "margin": margin,
    }
    return [PriceMoves(*row) for row in connection.execute(text(_PRICE_MOVES), parameters)]


def stock_balances(
    connection: Connection, run_id: int, as_of: date, earlier: Row[Any], ignored: Collection[str]
) -> list[StockBalance]:
    """For the earlier plan's products whose season has not ended, outside the stores `ignored`."""
    parameters = {"run": run_id, "as_of": as_of, "earlier": earlier.run_id, "since": earlier.as_of}
    parameters |= {"earlier_fit": earlier.first_run_id, "ignored": list(ignored)}
    rows = connection.execute(text(_STOCK), parameters)
    return [StockBalance(*row) for row in rows]


def names_by_style(connection: Connection, run_id: int) -> dict[str, list[str]]:
    """The ids by which the configuration may name each style: its products' and its own."""
    return {row[0]: row[1] for row in connection.execute(text(_NAMES), {"run": run_id})}


def planned_stores(connection: Connection, run_id: int, styles: Sequence[str]) -> Sequence[str]:
    statement = """
        SELECT DISTINCT store_id FROM store_plans
        WHERE run_id = :run AND product_id = ANY (:styles)"""
    return connection.scalars(text(statement), {"run": run_id, "styles": list(styles)}).all()


def flagged_with(
    connection: Connection, run_id: int, styles: Sequence[str], flag: str
) -> list[tuple[str, str, str]]:
    """The product, store and rest of the sentence, for each fit with a flag that begins so."""
    statement = """
        SELECT coalesce(label, product_id), store_id,
               rtrim(split_part(split_part(flags, :flag, 2), '. ', 1), '.')
        FROM demand_fits JOIN product_fits USING (run_id, product_id)
        WHERE run_id = :run AND product_id = ANY (:styles) AND strpos(flags, :flag) > 0"""
    rows = connection.execute(
        text(statement), {"run": run_id, "styles": list(styles), "flag": flag}
    )
    return [(product, store, rest) for product, store, rest in rows]


def share_counted(connection: Connection, run_id: int, since: date, as_of: date) -> float:
    """The share of the plan's stock figures that have a count dated in this span."""
    parameters = {"run": run_id, "since": since, "as_of": as_of}
    return float(connection.execute(text(_COUNTED), parameters).scalar_one())


def store_checks(connection: Connection, run_id: int, checks: Sequence[Check]) -> None:
    rows = [{"run_id": run_id, "position": n, **vars(check)} for n, check in enumerate(checks)]
    connection.execute(insert(CheckResult), rows)


def checks_of(connection: Connection, run_id: int) -> list[Check]:
    return [Check(*row) for row in connection.execute(text(_RESULTS), {"run": run_id})]
