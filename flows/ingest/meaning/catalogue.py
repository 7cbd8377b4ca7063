"""Stores and products, ready to store."""

import datetime as dt
import json
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.dates import day_number
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.formats.sheet import quoted
from flows.ingest.layouts import COMPARE_AT, squeezed
from flows.ingest.limits import InputError
from flows.ingest.meaning.records import one_per_key, to_arrow
from flows.ingest.meaning.styles import Context, describe_styles, read_styles, with_sizes

UNDATED = day_number(dt.date(limits.YEARS[0], 1, 1))


def prepare_stores(rows: Rows) -> pa.Table:
    """`closed_on` is `UNDATED` for a store that is marked as closed with no date."""
    _read_closures(rows)
    if "fulfilled_from" in rows.frame:
        source, cells = rows.frame["fulfilled_from"], rows.cells("fulfilled_from")
        own = source.astype(object) == rows.frame["store_id"].astype(object)
        rows.frame["fulfilled_from"] = source.mask(own | cells.where(cells.no_value()))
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


def require_known_sources(rows: Rows, stores: Collection[str]) -> None:
    """Rejecting the store instead would lose its sales."""
    if "fulfilled_from" in rows.frame:
        source = rows.kept()["fulfilled_from"].dropna()
        for row in source.index[~source.isin(stores)][:1]:
            raise InputError(
                f"{rows.sheet.place(row)}: {rows.sheet.header.title('fulfilled_from')} is "
                f"{quoted(source[row])}, which is not among the stores. Give it a row of its own."
            )


def _read_closures(rows: Rows) -> None:
    frame = rows.frame
    if "closed_on" in frame:  # systems write 1900-01-01 or 9999-12-31 for an open store
        last = day_number(dt.date(limits.YEARS[-1], 1, 1))
        frame["closed_on"] = frame["closed_on"].where(frame["closed_on"].between(UNDATED + 1, last))
    for cells in rows.titled("(store|trading|location)?status").values():
        closed = cells.matching(r"^(permanently )?closed( down| permanently)?$|^shut$")
        if (closed | cells.matching("^open$")).any():
            dates = frame.get("closed_on", pd.Series(np.nan, frame.index))
            frame["closed_on"] = dates.mask(closed & dates.isna(), UNDATED)
            what = "Stores closed on no stated date, taken as closed after their last sale"
            rows.count(what, closed & dates.isna())


def prepare_products(rows: Rows, context: Context) -> pa.Table:
    """Only the columns that the file has, so that the others keep their stored values."""
    _pass_over_parents(rows)
    other = rows.frame["product_id"].isin(context.settings.not_products).to_numpy()
    rows.pass_over("Rows that are no product, passed over", other)
    _read_prices(rows)
    if {"season_start", "season_end"} <= set(rows.frame):
        _check_seasons(rows)
    schemas.validate(rows, schemas.PRODUCTS)
    sizes = read_styles(rows, context)
    products = one_per_key(rows)
    if sizes is not None:
        products = with_sizes(products, sizes)
    describe_styles(rows, products)
    return to_arrow(products, list(products.columns))


def _pass_over_parents(rows: Rows) -> None:
    """A row that only groups variants, or adds a picture, has no price. Its variants inherit."""
    frame, ids = rows.frame, rows.cells("product_id")
    unpriced = frame.filter(["list_price", "current_price"]).isna().all(axis=1).to_numpy()
    grouping = np.zeros(len(frame), bool)
    for cells in rows.titled("(product|row|record)?type").values():
        grouping |= cells.matching(r"^(variable|grouped|parent|configurable|master)\b")
    for position, handles in rows.titled("(url)?handle").items():
        rows.readings[position] = "groups a product's variants"
        grouping |= ids.blank()
        for name in {"name", "category", "department"} & set(frame):
            frame[name] = _categorical(rows.cells(name).filled_within(handles).by_row())
    for position, parents in rows.titled("parent(sku|id)?").items():
        rows.readings[position] = "groups a product's variants"
        # WooCommerce names a parent by its SKU, or as id:12 if it has none.
        labels = [ids.by_row(), *("id:" + c.by_row() for c in rows.titled("id").values())]
        row_of = {label: row for column in labels for row, label in enumerate(column) if label}
        parent = np.array([row_of.get(label, -1) for label in parents.by_row()], int)
        grouping[parent[parent >= 0]] = True
        for name in {"category", "department"} & set(frame):
            own = rows.cells(name).by_row()
            frame[name] = _categorical(np.where((own == "") & (parent >= 0), own[parent], own))
    rows.pass_over("Rows that only group other products, passed over", grouping & unpriced)
    for cells in rows.titled("published").values():
        draft = cells.matching("^'?(-1|0|false)$")
        rows.pass_over("Drafts with no price, passed over", draft & unpriced)
    for cells in rows.titled("giftcard").values():
        rows.pass_over("Gift cards, passed over", cells.matching("^true$"))
    if "category" in frame and squeezed(rows.sheet.header.title("category")) == "categories":
        first = frame["category"].astype("str").str.replace(r"(?<!\\),.*|\\", "", regex=True)
        frame["category"] = _categorical(first.fillna("").to_numpy(object))


def _categorical(texts: np.ndarray) -> "pd.Categorical[str]":
    names = pd.Index(sorted(set(texts) - {""}), dtype="str")
    return pd.Categorical.from_codes(names.get_indexer(pd.Index(texts, dtype="str")), names)


def _read_prices(rows: Rows) -> None:
    """A compare-at price is the list price only while it is above the price."""
    frame = rows.frame
    if "current_price" not in frame:
        return
    current = frame["current_price"]
    current = current.where(current.between(schemas.SMALLEST_PRICE, limits.MONEY))
    if squeezed(rows.sheet.header.title("list_price")) in COMPARE_AT.split():
        frame["list_price"] = np.fmax(frame["list_price"], current)
    # A sale price with dates may be over, or yet to come. The sales will show it if it is on.
    for cells in rows.titled("datesaleprice(starts|ends)|specialprice(from|to)date").values():
        current = current.where(cells.blank())
    frame["current_price"] = current.where(current < frame["list_price"])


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
