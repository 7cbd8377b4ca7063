"""The summary's figures, worked out the slow way from the other views."""

import pytest
from sqlalchemy import text

from tests.planned_chain import query

_SLOW = """
SELECT category, sum(revenue) AS expected_net_revenue, sum(hold) AS hold_revenue,
       sum(season) AS season_markdown_spend, sum(stock) AS stock_units,
       sum(stock - forecast) AS leftover_units, sum(stock + sold) AS supply_units,
       1 - sum(stock - forecast) / sum(stock + sold) AS sell_through,
       CASE WHEN count(unit_cost) = count(*) THEN sum(revenue - stock * unit_cost) END AS margin
FROM (SELECT product_id, expected_net_revenue AS revenue, hold_revenue AS hold
      FROM current_products WHERE planned) AS plans
JOIN products p USING (product_id)
JOIN (SELECT product_id, sum((previous_price - price) * opening_stock) AS season,
             sum(expected_units) AS forecast
      FROM current_schedule GROUP BY 1) AS schedule USING (product_id)
JOIN (SELECT product_id, sum(current_stock) AS stock, min(review_date) AS today
      FROM current_recommendations GROUP BY 1) AS shelves USING (product_id),
LATERAL (SELECT coalesce(sum(units), 0) AS sold FROM weekly_sales w
         WHERE w.product_id = p.product_id
           AND week_start >= season_start AND week_start < today) AS past
GROUP BY 1 ORDER BY 1
"""
_SPEND = """
SELECT category, sum((old_price - new_price) * units) AS spend
FROM current_price_changes JOIN products USING (product_id) GROUP BY 1
"""


def assert_the_summary_adds_up(engine):
    """For a chain with no deliveries due. Returns the view's rows."""
    summary = query(engine, "SELECT * FROM current_summary ORDER BY category")
    slow = query(engine, _SLOW)
    assert list(summary.category.fillna("")) == list(slow.category.fillna(""))
    for column in slow.columns[1:]:
        expected = pytest.approx(list(slow[column].astype(float)), 1e-4, 0.002, nan_ok=True)
        assert list(summary[column].astype(float)) == expected, column
    with engine.connect() as connection:  # as decimals
        spend = dict(connection.execute(text(_SPEND)).all())
        stored = connection.execute(text("SELECT category, markdown_spend FROM current_summary"))
        assert (
            dict(stored.all())
            == dict.fromkeys(summary.category.replace({float("nan"): None}), 0) | spend
        )
    assert any(spend.values())
    return summary
