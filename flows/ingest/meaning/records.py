"""Steps that the kinds of file share on the way from rows to stored records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Integers

KEY = ("product_id", "store_id", "date")
DAY_SPAN = 2**16  # more than any day number, so a day fits beside a pair's number in one integer

_DATES = ("date", "season_start", "season_end", "closed_on", "sent_on")
_COUNTS = ("days", "units", "on_hand", "returned", "invalid_stock")


@dataclass(frozen=True)
class Known:
    """The catalogue as it will be once the load's own stores and products are stored."""

    stores: list[str]  # sorted, as the products are
    products: list[str]
    list_prices: Mapping[str, float]
    names: Mapping[str, str | None]
    tax_included: bool | None  # in the stored amounts, if an earlier file showed it
    sizes: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # style and size, by product


def one_per_key(rows: Rows, *, within: Sequence[str] = (), advice: str = "") -> pd.DataFrame:
    """The usable rows, less any that repeat or contradict an earlier one."""
    frame, key = rows.kept(), rows.layout.key
    if (again := frame.duplicated([*key, *within])).any():
        copies = frame.duplicated()
        rows.reject(frame.index[copies], f"A copy of an earlier row.{advice}", routine=True)
        clash = f"An earlier row has this {', '.join(key)} and differs.{advice}"
        rows.reject(frame.index[again], clash)
    return rows.kept()


def with_known_ids(frame: pd.DataFrame, known: Known) -> pd.DataFrame:
    """The frame with the same categories as every other file's, so that codes compare."""
    return frame.assign(
        store_id=frame["store_id"].cat.set_categories(pd.Index(known.stores, dtype="str")),
        product_id=frame["product_id"].cat.set_categories(pd.Index(known.products, dtype="str")),
    )


def codes(frame: pd.DataFrame, name: str) -> Integers:
    return np.asarray(frame[name].cat.codes, np.int64)


def keys(frame: pd.DataFrame) -> Integers:
    """A number for each row that sorts by product, store and date, and counts days."""
    stores = len(frame["store_id"].cat.categories)
    pairs = codes(frame, "product_id") * stores + codes(frame, "store_id")
    return pairs * DAY_SPAN + frame["date"].to_numpy(np.int64)


def in_key_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Postgres builds its index far faster from rows in order, and reads a product together."""
    return frame.take(np.argsort(keys(frame), kind="stable"))


def whole(rows: Rows, values: "pd.Series[float]", what: str) -> "pd.Series[float]":
    rounded: pd.Series[float] = (values + 0.5 + 1e-9) // 1
    rows.count(f"Fractional {what} rounded", (rounded - values).abs() > 1e-6)
    return rounded


def to_arrow(frame: pd.DataFrame, names: Sequence[str]) -> pa.Table:
    """Those columns in the types that COPY takes. One that the frame lacks is null."""

    def column(name: str) -> pa.Array:
        if name not in frame:
            return pa.nulls(len(frame), pa.string())
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            return pa.array(frame[name])
        values = pa.array(frame[name].to_numpy().round(4), from_pandas=True)
        if name in _DATES:
            return values.cast(pa.int32()).cast(pa.date32())
        if name == "counted_at":
            return values.cast(pa.int32()).cast(pa.time32("s"))
        return values.cast(pa.int32()) if name in _COUNTS else values

    return pa.table({name: column(name) for name in names})
