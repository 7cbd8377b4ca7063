"""Short ways to write one product's rows. It lists at 40, and the review is on day 70."""

import numpy as np

from core.demand.data import Movements, PriceChanges, Sales, StockCounts
from core.planning.position import position_on

NAN = float("nan")
AS_OF, LIST_PRICE = 70, 40.0


def sale(day, units, price=LIST_PRICE, store=0, days=7, **others):
    return {"store": store, "day": day, "days": days, "units": units, "price": price, **others}


def weeks(*sold, store=0, until=AS_OF, days=7, **others):
    """Consecutive periods up to `until`. Each is (units, price), or None for no row."""
    first = until - days * len(sold)
    return [
        sale(first + days * n, *period, store=store, days=days, **others)
        for n, period in enumerate(sold)
        if period
    ]


def days(*sold, **others):
    return weeks(*sold, days=1, **others)


def count(day, on_hand, price=NAN, store=0, **others):
    return {"store": store, "day": day, "on_hand": on_hand, "price": price, **others}


def _columns(rows, whole, figures):
    columns = {name: np.array([row.get(name, 0) for row in rows], np.int64) for name in whole}
    return columns | {n: np.array([row.get(n, NAN) for row in rows], float) for n in figures}


def as_sales(rows):
    figures = ["units", "price", "on_hand", "returned", "ticket", "invalid_stock"]
    columns = _columns(rows, ["product", "store", "day", "days"], figures)
    return Sales(**columns, covariates=np.empty((len(rows), 0)))


def as_counts(rows):
    figures = ["on_hand", "price", "invalid_stock", "offset"]
    return StockCounts(**_columns(rows, ["product", "store", "day"], figures))


def as_movements(rows):
    return Movements(**_columns(rows, ["product", "store", "day", "days"], ["units"]))


def as_advice(rows):
    return PriceChanges(**_columns(rows, ["product", "store", "day"], ["price"]))


def position(sales, counts=(), **options):
    promoted = np.array([row.get("promoted", False) for row in sales], dtype=bool)
    return position_on(
        AS_OF, as_sales(sales), as_counts(counts), promoted, LIST_PRICE, 0, **options
    )
