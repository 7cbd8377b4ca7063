"""A run's report: what to do this week, what it is worth, and each product's plan."""

import base64
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Engine, Row

from db import reports, summary
from db.checks import checks_of
from db.demo import is_simulated
from db.engine import snapshot
from flows.report.charts import DISCOUNT_BANDS, DISCOUNT_EDGES, Chart, by_discount
from flows.report.page import publish


@dataclass(frozen=True)
class Appraisal:
    """The chain's totals. Products are simulated apart, so their errors add in squares."""

    value: float
    hold_value: float
    standard_error: float
    bound: float | None
    lookahead_gain: float | None
    target_cost: float

    @classmethod
    def of(cls, products: Sequence[Row[Any]]) -> "Appraisal":
        bounds = [product.bound for product in products]
        gains = [p.lookahead_value - p.value for p in products if p.lookahead_value is not None]
        return cls(
            value=sum(product.value for product in products),
            hold_value=sum(product.hold_value for product in products),
            standard_error=math.hypot(*(product.standard_error for product in products)),
            bound=sum(bounds) if bounds and None not in bounds else None,
            lookahead_gain=sum(gains) if gains else None,
            target_cost=sum(product.target_cost or 0 for product in products),
        )

    @property
    def gain(self) -> float:
        return self.value - self.hold_value


def write_run_report(engine: Engine, run_id: int) -> Path:
    with snapshot(engine) as connection:
        run = summary.headlines(connection, run_id)
        products = reports.planned_products(connection, run_id)
        stores = reports.work_by_store(connection, run_id)
        parcels = reports.parcels(connection, run_id)
        unplanned = reports.unplanned_products(connection, run_id)
        checks, flagged = checks_of(connection, run_id), summary.flagged(connection, run_id)
        is_demo = is_simulated(connection)
        panels, charts = _digest(reports.product_details(connection, run_id), run.as_of)
    context = {
        "run": run,
        "is_demo": is_demo,
        "checks": checks,
        "failures": [check for check in checks if not check.passed],
        "warnings": [check for check in checks if check.warning],
        "flagged": flagged,
        "by_id": {product.product_id: product for product in products},
        "total": Appraisal.of(products),
        "products": products,
        "repriced": sum(product.changes > 0 for product in products),
        "stores": stores,
        "parcels": parcels,
        "noun": "style" if run.by_style else "product",
        "store_names": {store.store_id: store.name for store in stores if store.name},
        "unplanned": unplanned,
        "panels": panels,
        "charts": charts,
    }
    return publish("run", run_id, context)


def _digest(details: Iterable[Row[Any]], as_of: date) -> tuple[dict[str, str], list[Chart]]:
    """Each product's panel, packed until it is opened, and the charts of the whole chain."""
    panels, cells = {}, []
    for product in details:
        packed = zlib.compress(product.json.encode(), 3)
        panels[product.product_id] = base64.b64encode(packed).decode()
        prices = np.array(product.prices)
        bands = np.searchsorted(DISCOUNT_EDGES, (1 - prices / product.list_price).round(6))
        cells.append(np.array([product.reviews, bands, product.stock, prices * product.units]))
    if not cells:
        return panels, []

    review, band, stock, revenue = np.hstack(cells)
    days = [as_of + timedelta(weeks=week) for week in range(int(review.max()) + 1)]
    edges = [np.arange(len(days) + 1), np.arange(len(DISCOUNT_BANDS) + 1)]
    return panels, [
        by_discount(title, days, np.histogram2d(review, band, edges, weights=amounts)[0])
        for title, amounts in (
            ("Units on the shelves at each review, by discount", stock),
            ("Revenue expected each week, by discount", revenue),
        )
    ]
