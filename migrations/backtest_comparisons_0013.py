"""The part of revision 0013 that compares a backtest's policies like for like."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.views import create_view, drop_views

_ADDED: list[tuple[str, str, Any]] = [
    ("backtests", "forecast_total_wape", sa.Double),
    ("backtest_products", "forecast_total_wape", sa.Double),
    ("backtest_scores", "uplift_from_prices", sa.Numeric),
    ("backtest_scores", "rival", sa.Text),
    ("backtest_scores", "over_rival", sa.Numeric),
    ("backtest_scores", "over_rival_low", sa.Numeric),
    ("backtest_scores", "over_rival_high", sa.Numeric),
]
_QUERY = """
    SELECT backtest_id, policy, coalesce(settings -> 'request' ->> 'world', 'fitted'),
        uplift, uplift_from_prices, uplift - uplift_from_prices,
        rival, over_rival, over_rival_low, over_rival_high,
        round(100 * over_rival / nullif(abs(revenue - over_rival), 0), 2)
    FROM backtest_scores JOIN backtests USING (backtest_id)
    ORDER BY backtest_id, array_position(policies, policy)
"""
_COLUMNS = {
    "backtest_id": "The backtest; its settings and notes are in the table backtests.",
    "policy": "The policy replayed; actual is the prices really charged.",
    "world": "How the simulated shoppers behaved: posterior, fitted, or another form of curve.",
    "simulated_uplift": "Revenue less that of actual with the same shoppers, in money.",
    "uplift_from_prices": "The uplift of its twin that makes no transfers, in money: calendar, "
    "cover, or periodic for a planning policy. Null if that was not replayed.",
    "uplift_from_transfers": "The rest of the uplift, in money.",
    "rival": "For a planning policy, the best simple policy replayed. That of periodic makes no "
    "transfers of its own.",
    "over_rival": "Revenue less that of the rival with the same shoppers, in money; simulated.",
    "over_rival_low": "Low end of that lead's paired 95% interval, in money.",
    "over_rival_high": "High end of that lead's paired 95% interval, in money.",
    "over_rival_pct": "The lead in percent of the rival's simulated revenue.",
}


def add_comparisons() -> None:
    for table, name, kind in _ADDED:
        op.add_column(table, sa.Column(name, kind))
    comment = "Each backtest's uplifts split into prices and transfers, and set against a rival."
    create_view("backtest_comparisons", _QUERY, comment, _COLUMNS)


def drop_comparisons() -> None:
    drop_views("backtest_comparisons")
    for table, name, _ in _ADDED:
        op.drop_column(table, name)
