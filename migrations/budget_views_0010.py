"""The views that migration 0010 makes. This file is part of that migration.

A limit's use follows every later review action.
"""

from migrations.plan_views_0002 import _CURRENT, _RUN
from migrations.plan_views_0005 import _FINISHED
from migrations.plan_views_0008 import STYLE_PRICES_STATUS, corrections

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}


def _add(every: str, current: str, query: str, subject: str, columns: dict[str, str]) -> None:
    VIEWS[every] = query, f"{subject}, in every finished run.", columns
    newest = f"SELECT * FROM {every} WHERE run_id = {_CURRENT}"
    VIEWS[current] = newest, f"{subject}, in the newest published run.", columns


_add(
    "budgets",
    "current_budgets",
    f"""
    SELECT r.run_id, b.category, b.name, b.limit_value, k.used,
           CASE WHEN b.name = 'sell_through' THEN k.used >= b.limit_value - 1e-9
                ELSE k.used <= b.limit_value END,
           b.unbudgeted, b.shadow_price, b.cost, b.out_of_reach,
           round(100 * (abs(c.dual_bound - c.value) / nullif(abs(c.dual_bound), 0))::numeric, 3),
           b.position
    FROM plan_runs r JOIN budget_limits b ON b.run_id = r.first_run_id AND {_FINISHED}
    LEFT JOIN budget_choices c ON c.run_id = b.run_id,
    LATERAL (
        SELECT CASE WHEN b.name = 'max_price_changes' THEN (
            SELECT coalesce(max(changes), 0) FROM (
                SELECT sum(changes) AS changes FROM (
                    SELECT key AS store_id, value::int AS changes
                    FROM jsonb_each_text(b.store_changes)
                    UNION ALL
                    SELECT s.store_id, sign * cardinality(array_remove(
                        coalesce(s.size_current_prices, ARRAY[s.current_price]), s.prices[1]))
                    FROM {corrections(STYLE_PRICES_STATUS)}
                    JOIN product_fits f
                        ON (f.run_id, f.product_id) = (r.first_run_id, x.product_id),
                    LATERAL (SELECT * FROM store_plans s
                             WHERE (s.run_id, s.product_id) = (x.run_id, x.product_id)
                               AND s.has_units OFFSET 0) AS s
                    WHERE b.category IS NULL OR f.category = b.category) AS parts
                GROUP BY store_id) AS stores
        ) ELSE (
            SELECT CASE b.name
                WHEN 'markdown' THEN coalesce(sum(s.markdown_spend), 0)
                WHEN 'season_markdown' THEN coalesce(sum(s.season_markdown_spend), 0)
                ELSE (1 - sum(s.leftover_units) / nullif(sum(s.supply_units), 0))::numeric END
            FROM summaries s
            WHERE s.run_id = r.run_id AND (b.category IS NULL OR s.category = b.category)
        ) END AS used OFFSET 0) AS k
    """,
    "A limit of [budget], how much of it the plan uses, and what it costs",
    {
        **_RUN,
        "category": "The category that it covers; null for the whole chain.",
        "name": "markdown, max_price_changes, season_markdown or sell_through.",
        "limit_value": "As configured: money, price changes in one store, or a share from 0 to 1.",
        "used": "In the same unit, after any review actions. For price changes it is the busiest "
        "store's. Null for a sell-through that covers no planned product.",
        "met": "Whether the plan keeps the limit.",
        "unbudgeted": "What the weekly run would have used with no budget.",
        "shadow_price": "The net revenue that easing it a little would add: for each unit of "
        "money, for one more price change in every store, or for each point less of sell-through. "
        "Null beside a target that is out of reach.",
        "cost": "The net revenue that lifting it would add, by the budget's own valuation, with "
        "the use of other limits paid for at their shadow prices.",
        "out_of_reach": "Whether the weekly run found it barred by rules, overrides or a budget.",
        "dual_gap_pct": "The most, in percent, that any other choice among the options considered "
        "could add to the styles under the limits. The same in all of a run's rows; null if no "
        "limit bound.",
        "position": "Its place in the run's list: the chain's limits, and then each category's.",
    },
)

_add(
    "budget_curves",
    "current_budget_curve",
    f"""
    SELECT r.run_id, c.measure, round(k.spend::numeric, 2), round(k.revenue::numeric, 2), k.leftover
    FROM plan_runs r JOIN budget_choices c ON c.run_id = r.first_run_id AND {_FINISHED},
    unnest(c.spends, c.revenues, c.leftovers) AS k (spend, revenue, leftover)
    """,
    "A point on the weekly run's curve of the best plan for each spend, if a limit bound",
    {
        **_RUN,
        "measure": "Which spend it is: markdown, at this review, or season_markdown.",
        "markdown_spend": "The whole chain's, in the input's currency. Only the styles under a "
        "limit differ from point to point.",
        "expected_net_revenue": "The weekly run's, plus the difference by the budget's valuation.",
        "leftover_units": "The same for the units left at the season's end.",
    },
)
