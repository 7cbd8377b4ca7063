"""The views that migration 0005 makes or replaces. This file is part of that migration.

A run made by an override stores one product's plan and no fits. So the views find a plan through
`plan_revisions`, and a fit through the run's `first_run_id`.
"""

from migrations.plan_views_0002 import _CURRENT, _RUN, _STORE_STATUS, _status
from migrations.plan_views_0002 import VIEWS as RELEASED

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}

_FINISHED = "r.status IN ('published', 'what-if', 'held')"
_SENTENCE_END = r"'(?<=\.) (?=[A-Z])'"
_PLAN_FLAGS = "Where the data cannot support this review's decision, in plain words."


def _replace(name: str, query: str, **columns: str) -> None:
    """`columns` are new ones, which go last, and released ones whose comment changes."""
    _, comment, released = RELEASED[name]
    VIEWS[name] = query, comment, released | columns


def _replace_current(name: str, every: str) -> None:
    _replace(name, f"SELECT * FROM {every} WHERE run_id = {_CURRENT}", **VIEWS[every][2])


def _in_each_run(table: str) -> str:
    """Each finished run `r`, with the rows `x` of its plan."""
    return f"""plan_runs r JOIN plan_revisions v ON v.run_id = r.run_id
        JOIN {table} x ON (x.run_id, x.product_id) = (v.revision, v.product_id)"""


VIEWS["plan_revisions"] = (
    f"""
    SELECT r.run_id, x.product_id, x.run_id
    FROM plan_runs r JOIN product_plans x ON x.first_run_id = r.first_run_id
    WHERE {_FINISHED} AND x.run_id <= r.run_id
      AND (x.replaced_by IS NULL OR x.replaced_by > r.run_id)
    """,
    "Which revision of each product's plan a finished run has.",
    {
        **_RUN,
        "product_id": "The product.",
        "revision": "The run that last planned it: the weekly run, or one made by an override.",
    },
)

VIEWS["run_checks"] = (
    """
    SELECT r.run_id, c.name, c.passed, c.detail, c.warning
    FROM plan_runs r JOIN check_results c ON c.run_id = r.first_run_id
    """,
    "The checks of each run's data and plan. An override's run has those of the run it revises.",
    {
        **_RUN,
        "name": "The check.",
        "passed": "False holds the plan back, unless the run is forced.",
        "detail": "What it found, in plain words.",
        "warning": "True if it passed, but found something that an analyst should read.",
    },
)

_replace(
    "runs",
    RELEASED["runs"][0].replace("END, settings", "END, settings, forced"),
    status="running, published, what-if, held (by a check; see run_checks) or failed.",
    forced="Whether it was published although a check failed.",
)

_replace(
    "schedules",
    f"""
    SELECT r.run_id, x.product_id, x.store_id, r.as_of + 7 * (k.review::int - 1), k.price,
           round(100 * (1 - k.price / f.list_price), 2), k.stock, k.units, k.revenue,
           k.review = 1, coalesce(x.prices[k.review - 1], x.current_price), {_STORE_STATUS}, x.flags
    FROM {_in_each_run("store_plans")}
    JOIN product_fits f ON (f.run_id, f.product_id) = (r.first_run_id, x.product_id),
    unnest(x.prices, x.opening_stock, x.expected_units, x.expected_revenue)
        WITH ORDINALITY AS k (price, stock, units, revenue, review)
    """,
    flags=_PLAN_FLAGS,
)
_replace_current("current_schedule", "schedules")

_replace(
    "recommendations",
    f"""
    SELECT r.run_id, x.product_id, x.store_id, r.as_of, x.current_price, x.prices[1],
           x.current_stock, x.opening_stock[1]::int, x.value, x.hold_value, x.reason,
           {_STORE_STATUS}, x.flags
    FROM {_in_each_run("store_plans")}
    """,
    flags=_PLAN_FLAGS,
)
_replace_current("current_recommendations", "recommendations")

_replace(
    "transfers",
    f"""
    SELECT r.run_id, x.product_id, r.as_of, x.from_store_id, x.to_store_id, x.units, x.cost,
           {_status("'proposed'")}
    FROM {_in_each_run("shipments")}
    """,
)

# The flags are all of the fit's, and then those that the plan adds.
_replace(
    "demand",
    f"""
    SELECT x.product_id, x.store_id, x.arrival_rate, x.shape, x.scale, x.price, x.elasticity,
           x.elasticity_low, x.elasticity_high, x.price_seen_min, x.price_seen_max, x.borrowed,
           x.dispersion,
           CASE WHEN s.flags IS NULL OR s.flags = x.flags THEN x.flags
                ELSE concat_ws(' ', x.flags, (
                    SELECT string_agg(flag, ' ' ORDER BY place)
                    FROM regexp_split_to_table(s.flags, {_SENTENCE_END})
                        WITH ORDINALITY AS k (flag, place)
                    WHERE strpos(coalesce(x.flags, ''), flag) = 0)) END,
           r.run_id
    FROM plan_runs r JOIN demand_fits x ON x.run_id = r.first_run_id
    LEFT JOIN plan_revisions v ON (v.run_id, v.product_id) = (r.run_id, x.product_id)
    LEFT JOIN store_plans s
        ON (s.run_id, s.product_id, s.store_id) = (v.revision, x.product_id, x.store_id)
    WHERE {_FINISHED}
    """,
)

_replace(
    "product_results",
    f"""
    SELECT r.run_id, x.product_id, p.value IS NOT NULL, coalesce(x.reason, p.reason), p.value,
           p.standard_error, p.hold_value, p.bound,
           round(100 * (p.bound - p.value) / nullif(abs(p.bound), 0), 2), p.lookahead_value,
           p.target_cost, nullif(concat_ws(' ', x.notes, p.notes), ''), p.money_at_stake,
           (SELECT string_agg(DISTINCT flag, ' ' ORDER BY flag)
            FROM (SELECT DISTINCT flags FROM store_plans s
                  WHERE (s.run_id, s.product_id) = (p.run_id, p.product_id)) AS raised,
            regexp_split_to_table(raised.flags, {_SENTENCE_END}) AS flag)
    FROM plan_runs r JOIN product_fits x ON x.run_id = r.first_run_id
    LEFT JOIN product_plans p
        ON (p.first_run_id, p.product_id) = (x.run_id, x.product_id) AND p.run_id <= r.run_id
       AND (p.replaced_by IS NULL OR p.replaced_by > r.run_id)
    WHERE {_FINISHED}
    """,
    money_at_stake="What this review's decision commits, in the input's currency: each change of "
    "price times the units that it is made on, plus the cost of the transfers.",
    flags="Every flag that the plan has in any store.",
)
_replace_current("current_products", "product_results")

# Transfers leave no record of their own, so they are inferred from the stock.
_replace(
    "current_follow_up",
    f"""
    SELECT r.run_id, x.product_id, x.store_id, r.as_of, {_STORE_STATUS},
           x.current_price, x.prices[1], seen.current_price,
           CASE WHEN x.prices[1] <> x.current_price
                THEN abs(seen.current_price - x.prices[1]) <= 0.01 * x.prices[1]
                 AND abs(seen.current_price - x.prices[1])
                     < abs(seen.current_price - x.current_price)
           END,
           moved.advised, moved.seen,
           CASE WHEN moved.advised <> 0 THEN abs(moved.seen - moved.advised) < abs(moved.seen) END
    FROM {_in_each_run("store_plans")}
    JOIN plan_runs now ON now.run_id = {_CURRENT}
    JOIN store_plans seen ON (seen.run_id, seen.product_id, seen.store_id)
                           = (now.first_run_id, x.product_id, x.store_id),
    LATERAL (
        SELECT x.opening_stock[1]::int - x.current_stock AS advised,
               seen.current_stock + coalesce(sum(s.units - s.returned), 0) - x.current_stock AS seen
        FROM sales s
        WHERE (s.product_id, s.store_id) = (x.product_id, x.store_id)
          AND s.date >= r.as_of AND s.date + s.days <= now.as_of) AS moved
    WHERE r.run_id = (
        SELECT run_id FROM plan_runs
        WHERE status = 'published'
          AND as_of < (SELECT as_of FROM plan_runs WHERE run_id = {_CURRENT})
        ORDER BY as_of DESC, run_id DESC LIMIT 1)
      AND (x.prices[1] <> x.current_price OR moved.advised <> 0)
    """,
)

# A run that has worked out the lowest price from the tickets knows better than the prices paid.
_replace(
    "current_price_changes",
    """
    SELECT x.store_id, x.product_id, p.name, x.review_date, x.current_price, x.price,
           least(x.current_price, coalesce(
               (SELECT d.lowest_price_30_days FROM plan_runs r
                JOIN demand_fits d ON d.run_id = r.first_run_id
                WHERE (r.run_id, d.product_id, d.store_id) = (x.run_id, x.product_id, x.store_id)),
               least((SELECT min(price) FROM sales s
                      WHERE (s.product_id, s.store_id) = (x.product_id, x.store_id)
                        AND s.date < x.review_date AND s.date + s.days > x.review_date - 30),
                     (SELECT min(price) FROM inventory i
                      WHERE (i.product_id, i.store_id) = (x.product_id, x.store_id)
                        AND i.date < x.review_date AND i.date >= x.review_date - 30)))),
           x.opening_stock, x.status, x.run_id
    FROM current_recommendations x JOIN products p USING (product_id)
    WHERE x.price <> x.current_price AND x.status <> 'rejected'
    """,
)
