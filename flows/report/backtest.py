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
from flows.report.charts import ACCENT, GREY, INK, PALE, WARM, Chart, Series
from flows.report.formats import short_day
from flows.report.page import page_html, publish
from flows.report.rules import rules_in_words
from flows.report.run import LIMITS

_POLICY_COLOURS = {
    "recorded": WARM,
    "actual": INK,
    "simulated": INK,
    "hold": GREY,
    "calendar": "#c48a17",
    "cover": "#b77fb0",
    "calendar+transfers": "#7d560b",
    "cover+transfers": "#74396d",
    "periodic": "#5b7fc7",
    "heur1": PALE,
    "lookahead": ACCENT,
}
_OTHER_POLICY = "#a61b1b"


def write_backtest_report(engine: Engine, backtest_id: int) -> Path:
    return publish("backtest", backtest_id, _context(engine, backtest_id))


def backtest_report_html(engine: Engine, backtest_id: int) -> str:
    return page_html("backtest", _context(engine, backtest_id))


def _context(engine: Engine, backtest_id: int) -> dict[str, Any]:
    with snapshot(engine) as connection:
        backtest = read_headlines(connection, backtest_id).backtest
        scores = reports.scores(connection, backtest_id)
        products = reports.backtest_products(connection, backtest_id)
        replayed = [product for product in products if product.reason is None]
        listed, by_product = replayed[: LIMITS.styles], defaultdict(list)
        for score in reports.product_scores(
            connection, backtest_id, [p.product_id for p in listed]
        ):
            by_product[score.product_id].append(score)
        weeks = reports.weeks(connection, backtest_id)
        is_demo = is_simulated(connection)
    rivals = scores[1:]
    return {
        "backtest": backtest,
        "is_demo": is_demo,
        "scores": scores,
        "best": max(rivals, key=lambda score: score.revenue, default=scores[0]),
        "compared": [s for s in rivals if s.rival or s.uplift_from_prices not in (None, s.uplift)],
        "replayed": len(replayed),
        "products": listed,
        "left_out": [product for product in products if product.reason is not None],
        "by_product": by_product,
        "rules": rules_in_words(backtest.settings),
        "charts": [*_uplift_chart(rivals), *_weekly_charts(weeks)],
    }


def _uplift_chart(rivals: Sequence[Row[Any]]) -> list[Chart]:
    if not (rivals and rivals[0].actual_revenue):
        return []
    amounts = np.array([(score.uplift, score.uplift_low, score.uplift_high) for score in rivals])
    mean, low, high = (100 * amounts.T / abs(rivals[0].actual_revenue)).tolist()
    series = [
        Series("Simulated uplift", mean, "bar", PALE),
        Series("95% interval", high, "interval", INK, low=low),
    ]
    title = "Simulated uplift over the actual prices, in percent"
    labels = [score.policy.replace("+", "\n+") for score in rivals]
    return [Chart(title, series, labels, digits=1, all_labels=True)]


def _weekly_charts(weeks: Sequence[Row[Any]]) -> list[Chart]:
    *simulated, recorded = weeks
    check = {"recorded": recorded, "simulated": simulated[0]}
    policies = {row.policy: row for row in simulated}

    def chart(title: str, figure: str, rows: Mapping[str, Row[Any]]) -> Chart:
        lines = [
            Series(
                name,
                getattr(row, figure),
                colour=_POLICY_COLOURS.get(name, _OTHER_POLICY),
                dashed=name in ("actual", "simulated"),
            )
            for name, row in rows.items()
        ]
        return Chart(title, lines, [short_day(day) for day in recorded.days])

    return [
        chart("Weekly takings at the actual prices", "takings", check),
        chart("Simulated discount on what was sold, in percent", "discount_pct", policies),
        chart("Simulated units left at each week’s close", "closing_stock", policies),
    ]
