"""The views that migration 0002 makes. This file is part of that migration: never edit it."""

# Each is (query, comment, columns), in the order of creation.
VIEWS: dict[str, tuple[str, str, dict[str, str]]] = {}

_CURRENT = "(SELECT max(run_id) FROM plan_runs WHERE status = 'published')"
_FINISHED = "plan_runs r ON r.run_id = x.run_id AND r.status IN ('published', 'what-if')"
_RUN = {"run_id": "The run; see the view runs."}
_PRODUCT = {"product_id": "The product."}
_STORE = {"store_id": "The store."}
_STATUS = {"status": "The review's verdict: proposed, approved, rejected or overridden."}


def _every_run_and_current(
    every: str, current: str, query: str, subject: str, columns: dict[str, str]
) -> None:
    VIEWS[every] = query, f"{subject}, in every finished run.", columns
    newest = f"SELECT * FROM {every} WHERE run_id = {_CURRENT}"
    VIEWS[current] = newest, f"{subject}, in the newest published run.", columns


def _status(undecided: str) -> str:
    """The last verdict on the product. An override replans it, so earlier verdicts lapse."""
    return f"""coalesce((
        SELECT CASE a.action WHEN 'approve' THEN 'approved' WHEN 'reject' THEN 'rejected' END
        FROM review_log a
        WHERE a.first_run_id = r.first_run_id AND a.product_id = x.product_id
          AND a.run_id <= r.run_id
        ORDER BY a.action_id DESC LIMIT 1), {undecided})"""


_STORE_STATUS = _status("CASE WHEN x.overridden THEN 'overridden' ELSE 'proposed' END")

# A live run holds an advisory lock keyed by its id; see db/runs.py.
VIEWS["runs"] = (
    f"""
    SELECT run_id, as_of, CASE WHEN dead THEN 'failed' ELSE status END,
           run_id IS NOT DISTINCT FROM {_CURRENT}, nullif(first_run_id, run_id), policy, seed,
           version, data_cutoff, last_load_id, started_at, finished_at,
           CASE WHEN dead THEN 'The process ended before the run did.' ELSE error END, settings
    FROM plan_runs, LATERAL (
        SELECT status = 'running' AND NOT EXISTS (
            SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
            WHERE datname = current_database() AND locktype = 'advisory'
              AND classid = 1397050445 AND objid::bigint = run_id) AS dead) AS life
    """,
    "Every run, with what is needed to repeat it.",
    {
        "run_id": "The run's number.",
        "as_of": "The review that it planned from.",
        "status": "running, published, what-if or failed.",
        "is_current": "Whether the current_ views show this run.",
        "revises_run_id": "For a run made by an override, the recommendation that it revises.",
        "policy": "The policy that set prices and transfers.",
        "seed": "The seed of the simulated projections.",
        "version": "The release of Sellthrough.",
        "data_cutoff": "The last day of sales that the run saw.",
        "last_load_id": "The newest entry in loads that the run saw.",
        "started_at": "When it started.",
        "finished_at": "When it ended; null if it has not, or was killed.",
        "error": "Why it failed.",
        "settings": "The configuration. A rule that is absent had that release's default.",
    },
)

_every_run_and_current(
    "schedules",
    "current_schedule",
    f"""
    SELECT x.run_id, x.product_id, x.store_id, r.as_of + 7 * (k.review::int - 1), k.price,
           round(100 * (1 - k.price / f.list_price), 2), k.stock, k.units, k.revenue,
           k.review = 1, coalesce(x.prices[k.review - 1], x.current_price), {_STORE_STATUS}, x.flags
    FROM store_plans x JOIN {_FINISHED}
    JOIN product_fits f ON (f.run_id, f.product_id) = (x.run_id, x.product_id),
    unnest(x.prices, x.opening_stock, x.expected_units, x.expected_revenue)
        WITH ORDINALITY AS k (price, stock, units, revenue, review)
    """,
    "Each store's price at each review to the season's end",
    {
        **_RUN,
        **_PRODUCT,
        **_STORE,
        "review_date": "The day on which the price takes effect.",
        "price": "The ticket price, in the input's currency.",
        "discount_pct": "Percent off the list price.",
        "opening_stock": "Units at the review, after transfers; expected, at later reviews.",
        "expected_units": "Units expected to sell before the next review.",
        "expected_revenue": "Takings expected before the next review, in the input's currency.",
        "is_decision": "True at the as-of review. Later rows project the policy forward.",
        "previous_price": "The ticket price before this review.",
        **_STATUS,
        "flags": "Where the data cannot support the plan, in plain words.",
    },
)

_every_run_and_current(
    "recommendations",
    "current_recommendations",
    f"""
    SELECT x.run_id, x.product_id, x.store_id, r.as_of, x.current_price, x.prices[1],
           x.current_stock, x.opening_stock[1]::int, x.value, x.hold_value, x.reason,
           {_STORE_STATUS}, x.flags
    FROM store_plans x JOIN {_FINISHED}
    """,
    "What each store should do at the as-of review, and why",
    {
        **_RUN,
        **_PRODUCT,
        **_STORE,
        "review_date": "The as-of review.",
        "current_price": "The ticket price that the store has, in the input's currency.",
        "price": "The ticket price that it should have.",
        "current_stock": "Units that the store has.",
        "opening_stock": "Units after transfers.",
        "expected_net_revenue": "The store's share of the plan's value to the season's end.",
        "hold_revenue": "Revenue and salvage expected if it kept its price and its stock.",
        "reason": "The recommendation's reason, in a line.",
        **_STATUS,
        "flags": "Where the data cannot support the plan, in plain words.",
    },
)

_every_run_and_current(
    "transfers",
    "current_transfers",
    f"""
    SELECT x.run_id, x.product_id, r.as_of, x.from_store_id, x.to_store_id, x.units, x.cost,
           {_status("'proposed'")}
    FROM shipments x JOIN {_FINISHED}
    """,
    "The moves to make at the as-of review",
    {
        **_RUN,
        **_PRODUCT,
        "review_date": "The as-of review.",
        "from_store_id": "The store that sends.",
        "to_store_id": "The store that receives.",
        "units": "Units to move.",
        "cost": "The cost of moving all of them, in the input's currency.",
        **_STATUS,
    },
)

_every_run_and_current(
    "demand",
    "current_demand",
    f"""
    SELECT x.product_id, x.store_id, x.arrival_rate, x.shape, x.scale, x.price, x.elasticity,
           x.elasticity_low, x.elasticity_high, x.price_seen_min, x.price_seen_max, x.borrowed,
           x.dispersion, coalesce(s.flags, x.flags), x.run_id
    FROM demand_fits x JOIN {_FINISHED}
    LEFT JOIN store_plans s
        ON (s.run_id, s.product_id, s.store_id) = (x.run_id, x.product_id, x.store_id)
    """,
    "Fitted demand: weekly units are arrival_rate * exp(-(price / scale) ^ shape)",
    {
        **_PRODUCT,
        **_STORE,
        "arrival_rate": "Shoppers a week, in the as-of week and without a promotion.",
        "shape": "Weibull shape of the most that a shopper would pay.",
        "scale": "Weibull scale of the most that a shopper would pay, in the input's currency.",
        "price": "The current price, at which the elasticity is taken.",
        "elasticity": "Percent of units gained for each percent off the price.",
        "elasticity_low": "Lower end of the elasticity's 80% interval.",
        "elasticity_high": "Upper end of the elasticity's 80% interval.",
        "price_seen_min": "The lowest price in the data behind the fit.",
        "price_seen_max": "The highest price in the data behind the fit.",
        "borrowed": "Share of the estimate, 0 to 1, that rests on other products and stores.",
        "dispersion": "A week's variance over its mean; 1 is Poisson.",
        "flags": "Where the data cannot support the fit or the plan, in plain words.",
        **_RUN,
    },
)

_every_run_and_current(
    "product_results",
    "current_products",
    f"""
    SELECT x.run_id, x.product_id, p.value IS NOT NULL, coalesce(x.reason, p.reason), p.value,
           p.standard_error, p.hold_value, p.bound,
           round(100 * (p.bound - p.value) / nullif(abs(p.bound), 0), 2), p.lookahead_value,
           p.target_cost, nullif(concat_ws(' ', x.notes, p.notes), '')
    FROM product_fits x JOIN {_FINISHED}
    LEFT JOIN product_plans p ON (p.run_id, p.product_id) = (x.run_id, x.product_id)
    """,
    "What each product's plan is worth under the fitted model, or why it has none",
    {
        **_RUN,
        **_PRODUCT,
        "planned": "Whether the product has a schedule.",
        "reason": "Why it has none.",
        "expected_net_revenue": "Revenue and salvage to the season's end, less the costs of "
        "transfers and price changes; simulated, in the input's currency.",
        "standard_error": "Standard error of expected_net_revenue; 0 where it is exact.",
        "hold_revenue": "The same if every store kept its price and its stock.",
        "upper_bound": "No policy that keeps the rules can expect more.",
        "gap_pct": "How far the plan is below the bound, in percent of it.",
        "lookahead_revenue": "What the lookahead policy would expect.",
        "target_cost": "Net revenue given up to meet the sell-through target.",
        "notes": "Remarks on how the product was planned.",
    },
)

VIEWS["review_actions"] = (
    """
    SELECT action_id, acted_at, actor, action, run_id, product_id, store_ids, price, cost, reason
    FROM review_log
    """,
    "Every approval, rejection and override, a row for each product.",
    {
        "action_id": "The order of the actions.",
        "acted_at": "When.",
        "actor": "Who.",
        "action": "approve, reject or override.",
        "run_id": "The run that was judged, or that the override made.",
        **_PRODUCT,
        "store_ids": "The stores whose price was overridden.",
        "price": "The overriding price, in the input's currency.",
        "cost": "Net revenue that the product's overrides give up against the recommendation.",
        "reason": "Why.",
    },
)

# Transfers leave no record of their own, so they are inferred from the stock.
VIEWS["current_follow_up"] = (
    f"""
    SELECT x.run_id, x.product_id, x.store_id, r.as_of, {_STORE_STATUS},
           x.current_price, x.prices[1], seen.current_price,
           CASE WHEN x.prices[1] <> x.current_price
                THEN abs(seen.current_price - x.prices[1]) <= 0.01 * x.prices[1]
                 AND abs(seen.current_price - x.prices[1])
                     < abs(seen.current_price - x.current_price)
           END,
           moved.advised, moved.seen,
           CASE WHEN moved.advised <> 0 THEN abs(moved.seen - moved.advised) < abs(moved.seen) END
    FROM plan_runs now
    JOIN plan_runs r ON r.run_id = (
        SELECT run_id FROM plan_runs WHERE status = 'published' AND as_of < now.as_of
        ORDER BY as_of DESC, run_id DESC LIMIT 1)
    JOIN store_plans x ON x.run_id = r.run_id
    JOIN store_plans seen
        ON (seen.run_id, seen.product_id, seen.store_id) = (now.run_id, x.product_id, x.store_id),
    LATERAL (
        SELECT x.opening_stock[1]::int - x.current_stock AS advised,
               seen.current_stock + coalesce(sum(s.units), 0) - x.current_stock AS seen
        FROM sales s
        WHERE (s.product_id, s.store_id) = (x.product_id, x.store_id)
          AND s.date >= r.as_of AND s.date + s.days <= now.as_of) AS moved
    WHERE now.run_id = {_CURRENT} AND (x.prices[1] <> x.current_price OR moved.advised <> 0)
    """,
    "The previous review's price changes and transfers, against what the current run found.",
    {
        "run_id": "The run that made the recommendation.",
        **_PRODUCT,
        **_STORE,
        "review_date": "Its review.",
        **_STATUS,
        "previous_price": "The ticket price before that review, in the input's currency.",
        "recommended_price": "The price recommended.",
        "current_price": "The price that the store has now.",
        "price_followed": "Whether it is within 1% of the recommended; null if no change was.",
        "recommended_units": "Net units that the store was to receive; negative to send.",
        "received_units": "Stock now, plus sales since, less stock then.",
        "transfer_followed": "Whether that is nearer the recommended than none; null if none was.",
    },
)

VIEWS["current_price_changes"] = (
    """
    SELECT x.store_id, x.product_id, p.name, x.review_date, x.current_price, x.price,
           least(x.current_price,
                 (SELECT min(price) FROM sales s
                  WHERE (s.product_id, s.store_id) = (x.product_id, x.store_id)
                    AND s.date < x.review_date AND s.date + s.days > x.review_date - 30),
                 (SELECT min(price) FROM inventory i
                  WHERE (i.product_id, i.store_id) = (x.product_id, x.store_id)
                    AND i.date < x.review_date AND i.date >= x.review_date - 30)),
           x.opening_stock, x.status, x.run_id
    FROM current_recommendations x JOIN products p USING (product_id)
    WHERE x.price <> x.current_price AND x.status <> 'rejected'
    """,
    "The tickets to change at the as-of review, less those rejected.",
    {
        **_STORE,
        **_PRODUCT,
        "name": "The product's name.",
        "effective_date": "The day on which the new price takes effect.",
        "old_price": "The ticket price now, in the input's currency.",
        "new_price": "The price to put on the ticket.",
        "lowest_price_30_days": "The lowest price recorded in the store in the 30 days before, "
        "promotions included.",
        "units": "Units to ticket, after transfers.",
        **_STATUS,
        **_RUN,
    },
)

VIEWS["current_pick_list"] = (
    """
    SELECT x.from_store_id, x.to_store_id, x.product_id, p.name, x.units, x.review_date, x.status,
           x.run_id
    FROM current_transfers x JOIN products p USING (product_id)
    WHERE x.status <> 'rejected'
    """,
    "The units that each store should pick and send at the as-of review, less those rejected.",
    {
        "from_store_id": "The store that picks and sends.",
        "to_store_id": "The store that receives.",
        **_PRODUCT,
        "name": "The product's name.",
        "units": "Units to send.",
        "send_date": "The as-of review.",
        **_STATUS,
        **_RUN,
    },
)
