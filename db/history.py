"""Reading the catalogue and the sales history as the estimator's arrays."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, exists, select

from core.arrays import Floats, Ints
from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts, day_number
from db.bulk import driver
from db.models.inputs import Product, Sale, Store

# Postgres packs each product's rows into one value of fixed-width records, which NumPy reads in
# place. A result row for each sale would cost more to receive than the whole fit does.
_PACKED = """
    SELECT product, (
        SELECT string_agg(pair, '')
        FROM unnest(%(stores)s::int[], %(store_ids)s::text[]) AS known (store, store_id),
        LATERAL (
            SELECT string_agg(int4send(store) || date_send(date) || {fields}, '')
            FROM {table}
            WHERE product_id = wanted.product_id AND store_id = known.store_id
                AND date BETWEEN %(first)s AND %(as_of)s AND {complete}
        ) AS packed (pair)
    )
    FROM unnest(%(products)s::int[], %(product_ids)s::text[]) AS wanted (product, product_id)
"""
WEEKS_FOR_POSITION = 156  # how old a stock count, or a markdown of this season, may be
_POSTGRES_EPOCH = day_number(date(2000, 1, 1))


def read_catalogue(connection: Connection) -> Catalogue:
    columns = select(
        Product.product_id,
        Product.category,
        Product.list_price,
        Product.season_start,
        Product.season_end,
    )
    # Sorted here, so that the order does not depend on the server's collation.
    products = sorted(connection.execute(columns), key=lambda product: product.product_id)

    def days(dates: Sequence[date | None]) -> Floats:
        return np.array([np.nan if day is None else day_number(day) for day in dates], dtype=float)

    return Catalogue(
        product_ids=tuple(product.product_id for product in products),
        store_ids=tuple(sorted(connection.scalars(select(Store.store_id)))),
        category=tuple(product.category for product in products),
        list_price=np.array([product.list_price for product in products], dtype=float),
        season_start=days([product.season_start for product in products]),
        season_end=days([product.season_end for product in products]),
    )


def read_history(
    connection: Connection,
    catalogue: Catalogue,
    products: Sequence[int],
    as_of: date,
    settings: DemandSettings,
    stores: Sequence[int] | None = None,
    weeks: int = WEEKS_FOR_POSITION,
) -> History:
    """The periods that ended before `as_of`, and the stock counts up to its opening.

    It reaches back `weeks` weeks or as far as the fit does, whichever is further.
    """
    stores = range(len(catalogue.store_ids)) if stores is None else stores
    covariates = {f"covariate_{n}": name for n, name in enumerate(settings.covariates)}
    parameters = {
        "products": [int(product) for product in products],
        "product_ids": [catalogue.product_ids[product] for product in products],
        "stores": [int(store) for store in stores],
        "store_ids": [catalogue.store_ids[store] for store in stores],
        "first": as_of - timedelta(weeks=max(weeks, settings.history_weeks)),
        "as_of": as_of,
        **covariates,
    }
    figures = ["days", "units", "price", "on_hand"]
    figures += [f"covariates -> %({key})s::text" for key in covariates]
    keys, sold = _read(connection, "sales", figures, "date + days <= %(as_of)s", parameters)
    days, units, price, on_hand = np.ascontiguousarray(sold[:, :4].T)
    sales = Sales(*keys, days.astype(np.int64), units, price, on_hand, sold[:, 4:].copy())
    keys, counted = _read(connection, "inventory", ["on_hand", "price"], "true", parameters)
    counts = StockCounts(*keys, *np.ascontiguousarray(counted.T))
    return History(tuple(map(int, products)), sales, counts)


def _read(
    connection: Connection,
    table: str,
    figures: Sequence[str],
    complete: str,
    parameters: dict[str, Any],
) -> tuple[tuple[Ints, Ints, Ints], Floats]:
    """The product, store and day number, and [rows, figures], with NaN for null."""
    fields = " || ".join(f"float8send(coalesce(({figure})::float8, 'NaN'))" for figure in figures)
    query = _PACKED.format(table=table, fields=fields, complete=complete)
    with driver(connection).cursor(binary=True) as cursor:
        packed = [row for row in cursor.execute(query.encode(), parameters) if row[1]]
    record = np.dtype([("store", ">i4"), ("day", ">i4"), ("figures", ">f8", (len(figures),))])
    rows = np.frombuffer(b"".join(records for _, records in packed), record)
    lengths = [len(records) // record.itemsize for _, records in packed]
    keys = (
        np.repeat(np.array([product for product, _ in packed], dtype=np.int64), lengths),
        rows["store"].astype(np.int64),
        rows["day"].astype(np.int64) + _POSTGRES_EPOCH,
    )
    return keys, rows["figures"].astype(np.float64)


def covariate_names(connection: Connection, wanted: Sequence[str]) -> list[str]:
    """Those of `wanted` that some sale has. If one is missing, also others to suggest instead."""
    found = [
        name
        for name in wanted
        if connection.scalar(select(exists().where(Sale.covariates.has_key(name))))
    ]
    if len(found) == len(wanted):
        return found
    some = select(Sale.covariates).where(Sale.covariates.is_not(None)).limit(10_000)
    return sorted({*found, *(name for row in connection.scalars(some) for name in row or ())})
