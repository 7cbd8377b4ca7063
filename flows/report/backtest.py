"""A backtest's report: each policy's simulated results, and how far to trust them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Engine, Row

from db import reports
from db.backtests import read_headlines
from db.demo import is_simulated
from db.engine import snapshot
from flows.report.charts import Chart, by_policy, uplifts
from flows.report.page import publish


def write_backtest_report(engine: Engine, backtest_id: int) -> Path:
    with snapshot(engine) as connection:
        backtest = read_headlines(connection, backtest_id).backtest
        scores = reports.scores(connection, backtest_id)
        products = reports.backtest_products(connection, backtest_id)
        weeks = reports.weeks(connection, backtest_id)
        is_demo = is_simulated(connection)
        by_product = defaultdict(list)
        for score in reports.product_scores(connection, backtest_id):
            by_product[score.product_id].append(score)
    rivals = scores[1:]
    context = {
        "backtest": backtest,
        "is_demo": is_demo,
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
    *simulated, recorded = weeks
    check = {"recorded": recorded, "simulated": simulated[0]}
    policies = {row.policy: row for row in simulated}

    def chart(title: str, figure: str, rows: Mapping[str, Row[Any]]) -> Chart:
        lines = {name: np.array(getattr(row, figure), dtype=float) for name, row in rows.items()}
        return by_policy(title, recorded.days, lines)

    return [
        chart("Weekly takings at the actual prices", "takings", check),
        chart("Simulated discount on what was sold, in percent", "discount_pct", policies),
        chart("Simulated units left at each week’s close", "closing_stock", policies),
    ]
