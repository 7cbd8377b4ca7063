"""Reading what earlier plans advised: price changes, as evidence of today's tickets, and routes."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection, text

from core.demand import Catalogue, day_number
from core.demand.data import PriceChanges

_REVIEWS = 8  # older advice has been confirmed by sales, or does not matter
_REVIEWS_OF_ROUTES = 4  # a judgement of how long a store remembers unpacking a parcel

_EARLIER_RUNS = """
    SELECT max(run_id) FROM plan_runs WHERE status = 'published' AND as_of < :as_of
    GROUP BY as_of ORDER BY as_of DESC LIMIT :reviews
"""
_CHANGES = """
    SELECT product_id, store_id, review_date, price::float8 FROM recommendations
    WHERE run_id = ANY(:runs) AND product_id = ANY(:products)
      AND price <> current_price AND has_units AND status <> 'rejected'
"""
_ROUTES = """
    SELECT DISTINCT product_id, from_store_id, to_store_id FROM transfers
    WHERE run_id = ANY(:runs) AND product_id = ANY(:products) AND status <> 'rejected'
      AND review_date >= CAST(:as_of AS date) - 7 * :reviews
    ORDER BY 1, 2, 3
"""


def read_routes(
    connection: Connection, catalogue: Catalogue, products: Sequence[int], as_of: date
) -> dict[int, list[tuple[str, str]]]:
    """For each product, the senders and receivers of the transfers that were lately published."""
    recent = {"as_of": as_of, "reviews": _REVIEWS_OF_ROUTES}
    runs = connection.scalars(text(_EARLIER_RUNS), recent).all()
    wanted = {catalogue.product_ids[product]: product for product in products}
    routes: dict[int, list[tuple[str, str]]] = {}
    if runs and wanted:
        parameters = {"runs": list(runs), "products": list(wanted), **recent}
        for product, sender, receiver in connection.execute(text(_ROUTES), parameters):
            routes.setdefault(wanted[product], []).append((sender, receiver))
    return routes


def read_advice(
    connection: Connection, catalogue: Catalogue, products: Sequence[int], as_of: date
) -> PriceChanges:
    """The changes in the last published plan of each recent review before `as_of`."""
    runs = connection.scalars(text(_EARLIER_RUNS), {"as_of": as_of, "reviews": _REVIEWS}).all()
    if not runs:
        return PriceChanges.none()
    wanted = {catalogue.product_ids[product]: product for product in products}
    stores = {store_id: index for index, store_id in enumerate(catalogue.store_ids)}
    rows = connection.execute(text(_CHANGES), {"runs": list(runs), "products": list(wanted)})
    table = [
        (wanted[product], stores[store], day_number(day), price)
        for product, store, day, price in rows
        if store in stores
    ]
    product, store, day, price = np.array(table, dtype=float).reshape(-1, 4).T
    return PriceChanges(product.astype(int), store.astype(int), day.astype(int), price)
