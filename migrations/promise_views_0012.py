"""The views that migration 0012 makes or replaces. This file is part of that migration."""

from migrations.plan_views_0002 import _CURRENT, _RUN
from migrations.plan_views_0005 import _FINISHED
from migrations.plan_views_0005 import VIEWS as EARLIER

_SUBJECT = "What a plan should bring, allowing for luck and for errors in the fitted demand"
_COLUMNS = {
    **_RUN,
    "figure": "net_revenue, gain_over_holding, gain_from_prices, gain_from_transfers, "
    "gain_over_usual or leftover_units. All run from this review to the season's end, over the "
    "planned styles. Money is in the input's currency.",
    "expected": "The mean over simulated seasons. The gains from prices and from transfers add up "
    "to gain_over_holding.",
    "low": "The low end of an 80% interval: one season in ten should fall below it.",
    "high": "The high end: one season in ten should pass it.",
    "baseline": "What a gain is over: holding, prices alone (the same policy with no transfers), "
    "last season's calendar, or an assumed calendar.",
}


def _revenue(end: str) -> str:
    return f"""(SELECT {end} FROM promised_figures p
                WHERE (p.run_id, p.figure) = (plan_runs.run_id, 'net_revenue')
                  AND plan_runs.status <> 'running' AND plan_runs.status <> 'failed')"""


EARLIER_RUNS = _query, _comment, _columns = EARLIER["runs"]

# Each is (query, comment, columns), in the order of creation.
VIEWS = {
    "runs": (
        _query.replace("forced", f"forced, {_revenue('low')}, {_revenue('high')}"),
        _comment,
        {
            **_columns,
            "revenue_low": "The low end of an 80% interval for the plan's net revenue, for luck "
            "and errors in the fit together. Null with no plan, or one from release 0.1.0.",
            "revenue_high": "Its high end. The sum of expected_net_revenue lies between the two.",
        },
    ),
    "promises": (
        f"""
        SELECT run_id, p.figure, p.expected, p.low, p.high, p.baseline
        FROM plan_runs r JOIN promised_figures p USING (run_id) WHERE {_FINISHED}
        """,
        f"{_SUBJECT}, in every finished run.",
        _COLUMNS,
    ),
    "current_promise": (
        f"SELECT * FROM promises WHERE run_id = {_CURRENT}",
        f"{_SUBJECT}, in the newest published run.",
        _COLUMNS,
    ),
}
