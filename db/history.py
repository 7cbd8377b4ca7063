"""Reading the catalogue and the sales history as the estimator's arrays."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, exists, select

from core.arrays import Floats, Ints
from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts, day_number
from core.demand.data import Deliveries, Movements
from core.planning.coupons import without_coupons
from core.planning.deliveries import departure_days, with_deliveries
from core.planning.stock import day_traded, nearest_opening, screen_stock
from core.planning.tax import on_list_price_basis
from db.bulk import driver
from db.catalogue import WEEKS_FOR_POSITION, read_chain
from db.models.inputs import Delivery, Sale, StockMovement

__all__ = ["WEEKS_FOR_POSITION", "covariate_names", "read_catalogue", "read_history"]

# Postgres packs each product's rows into one value of fixed-width records, which NumPy reads in
# place. A result row for each sale would cost more to receive than the whole fit does.
# Subqueries hide the dates from the planner. If it took a new week to be empty, it would read that
# whole week for each pair.
_PACKED = """
    SELECT product, (
        SELECT string_agg(pair, '')
        FROM unnest(%(stores)s::int[], %(store_ids)s::text[]) AS known (store, store_id),
        LATERAL (
            SELECT string_agg(int4send(store) || date_send(date) || {fields}, '')
            FROM {table}
            WHERE product_id = wanted.product_id AND store_id = known.store_id
                AND date BETWEEN (SELECT %(first)s) AND (SELECT %(last)s) AND {complete}
        ) AS packed (pair)
    )
    FROM unnest(%(products)s::int[], %(product_ids)s::text[]) AS wanted (product, product_id)
"""
_ENDED = "date + days <= %(as_of)s"
_POSTGRES_EPOCH = day_number(date(2000, 1, 1))


def read_catalogue(
    connection: Connection, as_of: date | None = None, stock_on: date | None = None
) -> Catalogue:
    """The products and stores, with how to read their rows as of a day; by default the latest.

    `stock_on` is the day whose stock is wanted, if that is earlier.
    """
    return read_chain(connection, as_of, stock_on).catalogue


def read_history(
    connection: Connection,
    catalogue: Catalogue,
    products: Sequence[int],
    as_of: date,
    settings: DemandSettings,
    stores: Sequence[int] | None = None,
    weeks: int = WEEKS_FOR_POSITION,
    transfer_days: int = 0,
    *,
    as_paid: bool = False,
) -> History:
    """The periods that ended before `as_of`, and the stock counts up to its opening.

    It reaches back `weeks` weeks or as far as the fit does, whichever is further. Prices are on
    the list price's tax basis and without coupons. A stock figure that means nothing is NaN.
    Deliveries include those still due. A transfer that does not say when it left its sender is
    taken to last `transfer_days`. With `as_paid`, the prices keep their coupons.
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
        "last": as_of,
        **covariates,
    }
    sales = on_list_price_basis(catalogue, _read_sales(connection, list(covariates), parameters))
    history = History(tuple(map(int, products)), sales, _read_counts(connection, parameters))
    history = history if as_paid else without_coupons(catalogue, history, settings)
    if connection.scalar(select(exists().select_from(StockMovement))):
        keys, moved = _read(connection, "stock_movements", ["days", "units"], _ENDED, parameters)
        history = replace(
            history, movements=Movements(*keys, moved[:, 0].astype(np.int64), moved[:, 1])
        )
    if connection.scalar(select(exists().select_from(Delivery))):
        deliveries = _read_deliveries(connection, catalogue, transfer_days, parameters)
        history = with_deliveries(history, deliveries, day_number(as_of))
    return screen_stock(catalogue, history, day_number(as_of))


def _read_sales(connection: Connection, covariates: list[str], parameters: dict[str, Any]) -> Sales:
    rare = ["nullif(returned, 0)", "ticket_price", "invalid_stock"]
    figures = ["days", "units", "price", "on_hand", *rare]
    extra = [f"covariates -> %({key})s::text" for key in covariates]
    keys, table = _read(connection, "sales", figures + extra, _ENDED, parameters, rare)
    days, units, price, on_hand = (table[:, column].copy() for column in range(4))
    optional = (_optional(table[:, column]) for column in range(4, len(figures)))
    values = table[:, len(figures) :].copy()
    return Sales(*keys, days.astype(np.int64), units, price, on_hand, values, *optional)


def _read_counts(connection: Connection, parameters: dict[str, Any]) -> StockCounts:
    figures = ["on_hand", "price", "invalid_stock", "date_part('epoch', counted_at) / 3600"]
    (product, store, day), table = _read(connection, "inventory", figures, "true", parameters)
    on_hand, price, invalid, hour = np.ascontiguousarray(table.T)
    day, offset = nearest_opening(day + day_traded(hour))
    return StockCounts(product, store, day, on_hand, price, _optional(invalid), offset)


def _read_deliveries(
    connection: Connection, catalogue: Catalogue, transfer_days: int, parameters: dict[str, Any]
) -> Deliveries:
    sender = "coalesce(array_position(%(senders)s::text[], from_store_id), 0) - 1"
    figures = ["units", sender, "sent_on - DATE '1970-01-01'"]
    parameters = parameters | {"last": date.max, "senders": list(catalogue.store_ids)}
    keys, table = _read(connection, "deliveries", figures, "true", parameters)
    sent = departure_days(keys[2], table[:, 2], transfer_days, day_number(parameters["as_of"]))
    return Deliveries(*keys, table[:, 0].copy(), table[:, 1].astype(np.int64), sent)


def _optional(column: Floats) -> Floats | None:
    return None if np.isnan(column).all() else column.copy()


def _read(
    connection: Connection,
    table: str,
    figures: Sequence[str],
    complete: str,
    parameters: dict[str, Any],
    rare: Sequence[str] = (),
) -> tuple[tuple[Ints, Ints, Ints], Floats]:
    """The product, store and day number, and [rows, figures], with NaN for null.

    `rare` is a run of the figures that most rows lack. Postgres then sends them as one constant.
    """
    fields = _packed(figures)
    if rare:
        absent = _packed(["NULL"] * len(rare))
        either = f"CASE WHEN num_nonnulls({', '.join(rare)}) = 0 THEN {absent} ELSE {_packed(rare)}"
        fields = fields.replace(_packed(rare), f"{either} END")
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


def _packed(figures: Sequence[str]) -> str:
    return " || ".join(f"float8send(coalesce(({figure})::float8, 'NaN'))" for figure in figures)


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
