"""Stores and products, ready to store."""

import json

import pandas as pd
import pyarrow as pa

from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.meaning.records import one_per_key, to_arrow


def prepare_stores(rows: Rows) -> pa.Table:
    schemas.validate(rows, schemas.STORES)
    stores = one_per_key(rows)
    attributes = [
        json.dumps(
            {
                name: None if pd.isna(value) else value
                for name, value in zip(rows.others, row, strict=True)
            }
        )
        for row in stores[[other_column(name) for name in rows.others]].to_numpy(object)
    ]
    table = to_arrow(stores, [field.name for field in rows.layout.fields if field.name in stores])
    return table.append_column("attributes", pa.array(attributes, pa.string()))


def prepare_products(rows: Rows) -> pa.Table:
    """Only the columns that the file has, so that the others keep their stored values."""
    if {"season_start", "season_end"} <= set(rows.frame):
        _check_seasons(rows)
    schemas.validate(rows, schemas.PRODUCTS)
    products = one_per_key(rows)
    return to_arrow(products, list(products.columns))


def _check_seasons(rows: Rows) -> None:
    products = rows.kept()
    weeks = ((products["season_end"] - products["season_start"] + 1) / 7).dropna()
    rows.reject(weeks.index[weeks <= 0], "It is before the season's start.", "season_end")
    if len(weeks):
        limits.enforce(
            f"{rows.sheet.place(weeks.index[int(weeks.argmax())])}: the season",
            weeks.max(),
            limits.SEASON_WEEKS,
            "weeks",
            "Correct its dates, or leave season_end blank for a product that stays on sale.",
        )
