"""What a usable row is, as pandera schemas. A check's `error` is what the user reads."""

import datetime as dt
from collections.abc import Collection
from typing import Any

import numpy as np
import pandera.pandas as pandera
from pandera.errors import SchemaErrors
from pandera.pandas import Check, Column

from flows.ingest import limits
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Floats, Mask

SMALLEST_PRICE = 0.0001  # the last place that is stored

_FIRST_DAY, _LAST_DAY = (
    (date - dt.date(1970, 1, 1)).days
    for date in (dt.date(limits.YEARS[0], 1, 1), dt.date(limits.YEARS[-1], 12, 31))
)
_DATE = Check.between(
    _FIRST_DAY, _LAST_DAY, error=f"Expected a date from {limits.YEARS[0]} to {limits.YEARS[-1]}."
)
_SIGNED_MONEY = Check.between(-limits.MONEY, limits.MONEY, error="That is too large an amount.")
_MONEY = [Check.ge(0, error="Expected zero or more."), _SIGNED_MONEY]
_PRICE = [Check.ge(SMALLEST_PRICE, error="Expected a price above zero."), _SIGNED_MONEY]
_UNITS = Check.between(-limits.UNITS, limits.UNITS, error=f"Expected at most {limits.UNITS:,}.")


def _optional(checks: Any = None) -> Column:
    return Column(float, checks, nullable=True, required=False)


def _keyed(stores: Collection[str], products: Collection[str]) -> dict[str, Column]:
    def listed(kind: str, known: Collection[str]) -> Column:
        return Column("category", Check.isin(known, error=f"It is not among the {kind}."))

    return {
        "date": Column(float, _DATE),
        "store_id": listed("stores", stores),
        "product_id": listed("products", products),
    }


STORES = pandera.DataFrameSchema({"store_id": Column("category")})
PRODUCTS = pandera.DataFrameSchema(
    {
        "product_id": Column("category"),
        "list_price": Column(float, _PRICE),
        "unit_cost": _optional(_MONEY),
        "salvage_value": _optional(_MONEY),
        "season_start": _optional(_DATE),
        "season_end": _optional(_DATE),
    }
)
PRICED = pandera.DataFrameSchema(
    {
        "date": Column(float, _DATE),
        "store_id": Column("category"),
        "product_id": Column("category"),
        "price": Column(float, _PRICE, nullable=True),
    }
)


def sales(stores: Collection[str], products: Collection[str]) -> pandera.DataFrameSchema:
    """Signs are free here, since a return is negative."""
    return pandera.DataFrameSchema(
        _keyed(stores, products)
        | {
            "units": Column(float, _UNITS),
            "price": _optional(_SIGNED_MONEY),
            "revenue": _optional(_SIGNED_MONEY),
            "on_hand": _optional(),
        }
    )


def inventory(stores: Collection[str], products: Collection[str]) -> pandera.DataFrameSchema:
    return pandera.DataFrameSchema(
        _keyed(stores, products) | {"on_hand": _optional(), "price": _optional(_MONEY)}
    )


def deliveries(stores: Collection[str], products: Collection[str]) -> pandera.DataFrameSchema:
    units = Column(float, [Check.ge(0, error="Expected zero or more."), _UNITS])
    return pandera.DataFrameSchema(
        _keyed(stores, products) | {"units": units, "sent_on": _optional(_DATE)}
    )


def is_possible_day(days: Floats) -> Mask:
    return (days >= _FIRST_DAY) & (days <= _LAST_DAY)


def validate(rows: Rows, schema: pandera.DataFrameSchema) -> None:
    """Reject the rows that break the schema."""
    try:
        schema.validate(rows.kept(), lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            explanation = getattr(error.check, "error", None) or "It is needed."
            failing = np.asarray(error.failure_cases["index"])
            rows.reject(failing, explanation, error.schema.name)
