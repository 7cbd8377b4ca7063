"""The views that migration 0007 makes or replaces. This file is part of that migration.

A plan is stored once for a style, under its first product. The views have a row for each size `z`,
which takes its figures from the `size_` arrays. Those are null for a product without sizes.
"""

from migrations.plan_views_0002 import _CURRENT, _RUN, _STORE_STATUS, _status
from migrations.plan_views_0002 import VIEWS as VIEWS_0002
from migrations.plan_views_0005 import _FINISHED, _SENTENCE_END
from migrations.plan_views_0005 import VIEWS as VIEWS_0005

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}

_EARLIER = VIEWS_0002 | VIEWS_0005
_SIZE = {
    "style_id": "The style that the product is a size of, if any.",
    "size": "The product's size, if it has one.",
}
_ARRIVAL = {"arrival_date": "The first day on which the receiver can sell the units."}

# Each finished run `r`, with each product `z` and the revision `p` of its style's plan.
_SIZES = f"plan_runs r JOIN style_sizes z ON z.run_id = r.first_run_id AND {_FINISHED}"
_REVISION = """product_plans p
    ON (p.first_run_id, p.product_id) = (z.run_id, z.product_id) AND p.run_id <= r.run_id
   AND (p.replaced_by IS NULL OR p.replaced_by > r.run_id)"""
_STORES = f"""{_SIZES} JOIN {_REVISION}
    JOIN store_plans x ON (x.run_id, x.product_id) = (p.run_id, p.product_id)"""
_MOVES = f"""{_SIZES} JOIN {_REVISION}
    JOIN shipments x ON (x.run_id, x.product_id, x.position) = (p.run_id, p.product_id, z.position)
"""
_MOVE_STATUS = _status("'proposed'")


def _replace(name: str, query: str, current: str | None = None, **columns: str) -> None:
    """`columns` are new ones, which go last, and earlier ones whose comment changes."""
    _, comment, earlier = _EARLIER[name]
    VIEWS[name] = query, comment, earlier | columns
    if current:
        _replace(current, f"SELECT * FROM {name} WHERE run_id = {_CURRENT}", **columns)


def _own(column: str, row: str = "x", size: str = "z") -> str:
    """The size's figure for a column of `store_plans` or `product_plans`."""
    sized = f"size_{column if column.endswith('stock') else column + 's'}"
    return f"coalesce({row}.{sized}[{size}.position], {row}.{column})"


def _by_review(column: str) -> str:
    """The size's part of an array that holds all of one size's reviews, and then the next's."""
    reviews = "cardinality(x.prices)"
    part = f"(z.position - 1) * {reviews} + 1 : z.position * {reviews}"
    return f"coalesce(x.size_{column}[{part}], x.{column})"


def _in_proportion(column: str) -> str:
    return f"coalesce(round(p.{column} * p.size_shares[z.position]::numeric, 2), p.{column})"


def _above_value(column: str) -> str:
    """The size's value plus its share of the style's difference, so a bound stays above it."""
    difference = f"round((p.{column} - p.value) * p.size_shares[z.position]::numeric, 2)"
    return f"coalesce(p.size_values[z.position] + {difference}, p.{column})"


def _previous(column: str) -> str:
    """A column of the last run that was published for a review before the current one."""
    return f"""(
        SELECT {column} FROM plan_runs
        WHERE status = 'published'
          AND as_of < (SELECT as_of FROM plan_runs WHERE run_id = {_CURRENT})
        ORDER BY as_of DESC, run_id DESC LIMIT 1)"""


_replace(
    "plan_revisions",
    f"SELECT r.run_id, z.size_id, p.run_id FROM {_SIZES} JOIN {_REVISION}",
)

_replace(
    "schedules",
    f"""
    SELECT r.run_id, z.size_id, x.store_id, r.as_of + 7 * (k.review::int - 1), k.price,
           round(100 * (1 - k.price / f.list_price), 2), k.stock, k.units,
           CASE WHEN x.size_expected_units IS NULL THEN k.revenue
                ELSE round(k.price * k.units::numeric, 2) END,
           k.review = 1, coalesce(x.prices[k.review - 1], {_own("current_price")}),
           {_STORE_STATUS}, x.flags, z.style_id, z.size
    FROM {_STORES}
    JOIN product_fits f ON (f.run_id, f.product_id) = (z.run_id, z.product_id),
    unnest(x.prices, {_by_review("opening_stock")}, {_by_review("expected_units")},
           x.expected_revenue) WITH ORDINALITY AS k (price, stock, units, revenue, review)
    """,
    "current_schedule",
    **_SIZE,
)

_replace(
    "recommendations",
    f"""
    SELECT r.run_id, z.size_id, x.store_id, r.as_of, {_own("current_price")}, x.prices[1],
           {_own("current_stock")}, ({_by_review("opening_stock")})[1]::int, {_own("value")},
           {_own("hold_value")}, x.reason, {_STORE_STATUS}, x.flags, z.style_id, z.size
    FROM {_STORES}
    """,
    "current_recommendations",
    reason="The recommendation's reason, in a line. Its figures are for all of a style's sizes.",
    **_SIZE,
)

_replace(
    "transfers",
    f"""
    SELECT r.run_id, z.size_id, r.as_of, x.from_store_id, x.to_store_id, x.units, x.cost,
           {_MOVE_STATUS}, z.style_id, z.size, r.as_of + x.transfer_days, x.gain
    FROM {_MOVES}
    """,
    "current_transfers",
    cost="The cost of moving all of them, in the input's currency, without the parcel's own.",
    **_SIZE,
    **_ARRIVAL,
    expected_gain="Net revenue that the move is expected to add, after its cost. Null in a plan "
    "made before gains were stored.",
)

_PARCEL = {
    "from_store_id": "The store that sends.",
    "to_store_id": "The store that receives.",
    "arrival_date": "The day by which all of it is on sale at the receiver.",
    "units": "Units in it, of all products.",
    "cost": "shipment_cost plus the cost of moving each unit, in the input's currency.",
    "expected_gain": "Net revenue that it is expected to add, after its cost. Null in a plan made "
    "before gains were stored.",
    "products": "How many products, or sizes, it holds.",
    "send_date": "The as-of review.",
    **_RUN,
}
VIEWS["parcels"] = (
    f"""
    SELECT x.from_store_id, x.to_store_id, r.as_of + max(x.transfer_days), sum(x.units),
           sum(x.cost) + max(x.parcel_cost), sum(x.gain) - max(x.parcel_cost), count(*),
           r.as_of, r.run_id
    FROM {_MOVES} WHERE {_MOVE_STATUS} <> 'rejected'
    GROUP BY r.run_id, x.from_store_id, x.to_store_id
    """,
    "All that one store sends to another, less what was rejected, in every finished run.",
    _PARCEL,
)
VIEWS["current_shipments"] = (
    f"SELECT * FROM parcels WHERE run_id = {_CURRENT}",
    "All that one store sends to another, less what was rejected, in the newest published run.",
    _PARCEL,
)

# The flags are all of the fit's, and then those that the plan adds.
_replace(
    "demand",
    f"""
    SELECT z.size_id, x.store_id, x.arrival_rate * coalesce(x.size_shares[z.position], 1), x.shape,
           x.scale, x.price, x.elasticity, x.elasticity_low, x.elasticity_high, x.price_seen_min,
           x.price_seen_max, x.borrowed, x.dispersion,
           CASE WHEN s.flags IS NULL OR s.flags = x.flags THEN x.flags
                ELSE concat_ws(' ', x.flags, (
                    SELECT string_agg(flag, ' ' ORDER BY place)
                    FROM regexp_split_to_table(s.flags, {_SENTENCE_END})
                        WITH ORDINALITY AS k (flag, place)
                    WHERE strpos(coalesce(x.flags, ''), flag) = 0)) END,
           r.run_id, z.style_id, z.size
    FROM {_SIZES} JOIN demand_fits x ON (x.run_id, x.product_id) = (z.run_id, z.product_id)
    LEFT JOIN {_REVISION}
    LEFT JOIN store_plans s
        ON (s.run_id, s.product_id, s.store_id) = (p.run_id, x.product_id, x.store_id)
    """,
    "current_demand",
    arrival_rate="Shoppers a week, in the as-of week and without a promotion. For a size, those "
    "who want it while the range is whole.",
    **_SIZE,
)

_replace(
    "product_results",
    f"""
    SELECT r.run_id, z.size_id, p.value IS NOT NULL, coalesce(x.reason, p.reason),
           {_own("value", "p")}, {_in_proportion("standard_error")}, {_own("hold_value", "p")},
           {_above_value("bound")}, round(100 * (p.bound - p.value) / nullif(abs(p.bound), 0), 2),
           {_above_value("lookahead_value")}, {_in_proportion("target_cost")},
           nullif(concat_ws(' ', x.notes, p.notes), ''),
           coalesce(p.size_stakes[z.position], p.money_at_stake),
           (SELECT string_agg(DISTINCT flag, ' ' ORDER BY flag)
            FROM (SELECT DISTINCT flags FROM store_plans s
                  WHERE (s.run_id, s.product_id) = (p.run_id, p.product_id)) AS raised,
            regexp_split_to_table(raised.flags, {_SENTENCE_END}) AS flag),
           z.style_id, z.size
    FROM {_SIZES} JOIN product_fits x ON (x.run_id, x.product_id) = (z.run_id, z.product_id)
    LEFT JOIN {_REVISION}
    """,
    "current_products",
    expected_net_revenue="Revenue and salvage to the season's end, less the costs of transfers, "
    "parcels and price changes; simulated, in the input's currency. A size has its share of its "
    "style's, as it has of the other amounts here.",
    upper_bound="No policy that keeps the rules can expect more. For sizes this holds of the sum "
    "over the style.",
    **_SIZE,
)

# Transfers are inferred from the stock. One that is still on its way cannot be judged yet.
_replace(
    "current_follow_up",
    f"""
    SELECT r.run_id, z.size_id, x.store_id, r.as_of, {_STORE_STATUS}, price.before, x.prices[1],
           price.now,
           CASE WHEN x.prices[1] <> price.before
                THEN abs(price.now - x.prices[1]) <= 0.01 * x.prices[1]
                 AND abs(price.now - x.prices[1]) < abs(price.now - price.before)
           END,
           coalesce(advised.units, 0), moved.seen,
           CASE WHEN advised.units < 0 OR r.as_of + advised.days < now.as_of
                THEN abs(moved.seen - advised.units) < abs(moved.seen) END,
           z.style_id, z.size
    FROM {_STORES}
    JOIN plan_runs now ON now.run_id = {_CURRENT}
    JOIN style_sizes later ON (later.run_id, later.size_id) = (now.first_run_id, z.size_id)
    JOIN store_plans seen ON (seen.run_id, seen.product_id, seen.store_id)
                           = (later.run_id, later.product_id, x.store_id)
    LEFT JOIN (
        SELECT m.run_id, m.product_id, m.position, k.store_id, sum(k.units)::int AS units,
               max(m.transfer_days) AS days
        FROM shipments m,
        LATERAL (VALUES (m.to_store_id, m.units), (m.from_store_id, -m.units)) k (store_id, units)
        WHERE m.run_id IN (
            SELECT run_id FROM plan_runs WHERE first_run_id = {_previous("first_run_id")})
        GROUP BY 1, 2, 3, 4) AS advised
        ON (advised.run_id, advised.product_id, advised.position, advised.store_id)
         = (x.run_id, x.product_id, z.position, x.store_id),
    LATERAL (SELECT {_own("current_price")}, {_own("current_price", "seen", "later")})
        AS price (before, now),
    LATERAL (
        SELECT {_own("current_stock", "seen", "later")} + coalesce(sum(s.units - s.returned), 0)
               - {_own("current_stock")} AS seen
        FROM sales s
        WHERE (s.product_id, s.store_id) = (z.size_id, x.store_id)
          AND s.date >= r.as_of AND s.date + s.days <= now.as_of) AS moved
    WHERE r.run_id = {_previous("run_id")}
      AND (x.prices[1] <> price.before OR advised.units <> 0)
    """,
    transfer_followed="Whether that is nearer the recommended than none; null if none was, or if "
    "the units were not due before the current review.",
    **_SIZE,
)

# A run that has worked out the lowest price from the tickets knows better than the prices paid.
_replace(
    "current_price_changes",
    """
    SELECT x.store_id, x.product_id, p.name, x.review_date, x.current_price, x.price,
           least(x.current_price, coalesce(
               (SELECT coalesce(d.size_lowest_prices[z.position], d.lowest_price_30_days)
                FROM plan_runs r JOIN style_sizes z ON z.run_id = r.first_run_id
                JOIN demand_fits d ON (d.run_id, d.product_id) = (z.run_id, z.product_id)
                WHERE (r.run_id, z.size_id, d.store_id) = (x.run_id, x.product_id, x.store_id)),
               least((SELECT min(price) FROM sales s
                      WHERE (s.product_id, s.store_id) = (x.product_id, x.store_id)
                        AND s.date < x.review_date AND s.date + s.days > x.review_date - 30),
                     (SELECT min(price) FROM inventory i
                      WHERE (i.product_id, i.store_id) = (x.product_id, x.store_id)
                        AND i.date < x.review_date AND i.date >= x.review_date - 30)))),
           x.opening_stock, x.status, x.run_id, x.style_id, x.size
    FROM current_recommendations x JOIN products p USING (product_id)
    WHERE x.price <> x.current_price AND x.status <> 'rejected'
    """,
    **_SIZE,
)

_replace(
    "current_pick_list",
    """
    SELECT x.from_store_id, x.to_store_id, x.product_id, p.name, x.units, x.review_date, x.status,
           x.run_id, x.style_id, x.size, x.arrival_date
    FROM current_transfers x JOIN products p USING (product_id)
    WHERE x.status <> 'rejected'
    """,
    **_SIZE,
    **_ARRIVAL,
)
