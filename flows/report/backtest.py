"""A backtest's report: each policy's simulated results, and how far to trust them."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Engine, Row

from core.problem import Floats
from db import reports
from db.backtests import read_headlines
from db.engine import snapshot
from flows.report.charts import Chart, by_policy, uplifts
from flows.report.page import publish


def write_backtest_report(engine: Engine, backtest_id: int) -> Path:
    with snapshot(engine) as connection:
        backtest = read_headlines(connection, backtest_id).backtest
        scores = reports.scores(connection, backtest_id)
        products = reports.backtest_products(connection, backtest_id)
        weeks = reports.weeks(connection, backtest_id)
        by_product = defaultdict(list)
        for score in reports.product_scores(connection, backtest_id):
            by_product[score.product_id].append(score)
    rivals = scores[1:]
    context = {
        "backtest": backtest,
        "scores": scores,
        "best": max(rivals, key=lambda score: score.revenue, default=scores[0]),
        "products": [product for product in products if product.reason is None],
        "left_out": [product for product in products if product.reason is not None],
        "by_product": by_product,
        "charts": [*_uplift_chart(rivals), *_weekly_charts(weeks)],
    }
    return publish("backtest", backtest_id, context)


def _uplift_chart(rivals: Sequence[Row[Any]]) -> list[Chart]:
    if not (rivals and rivals[0].actual_revenue):
        return []
    amounts = np.array([(score.uplift, score.uplift_low, score.uplift_high) for score in rivals])
    title = "Simulated uplift over the actual prices, with 95% intervals"
    names = [score.policy for score in rivals]
    return [uplifts(title, names, 100 * amounts / abs(rivals[0].actual_revenue))]


def _weekly_charts(weeks: Sequence[Row[Any]]) -> list[Chart]:
    def lines(figure: str, rows: Sequence[Row[Any]]) -> dict[str, Floats]:
        return {row.policy: np.array(getattr(row, figure), dtype=np.float64) for row in rows}

    *simulated, recorded = weeks
    check = [simulated[0], recorded]
    return [
        by_policy(title, recorded.days, lines(figure, rows))
        for title, figure, rows in (
            ("Weekly takings, recorded and simulated at the actual prices", "takings", check),
            ("Percent off the list price, on what was sold", "discount_pct", simulated),
            ("Units left at each week’s close", "closing_stock", simulated),
        )
    ]
