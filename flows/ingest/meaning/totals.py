"""Summing priced lines into one record for each product, store and period."""

import numpy as np
import pandas as pd

from flows.ingest import limits
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.formats.sheet import Floats, Integers
from flows.ingest.meaning.records import DAY_SPAN, keys, whole
from flows.ingest.meaning.stock_figures import with_negatives_apart

_STORED = ("product_id", "store_id", "date", "days", "units", "price", "revenue")
OPTIONAL = ("on_hand", "returned", "refunds", "ticket_price", "invalid_stock")


def summed(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """The lines must be in key order, and the records are."""
    records = _with_coupons_off(_added_up(rows, _stock_of_all_sizes(rows, lines)))
    records = with_negatives_apart(rows, _in_whole_units(rows, records))
    wanted = (*_STORED, *OPTIONAL)
    return records[[n for n in records if n in wanted or str(n).startswith(other_column(""))]]


def _stock_of_all_sizes(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """A line's stock is that of its own size, so a period's is known only if it has every size."""
    if "part" not in lines:
        return lines
    key, part = keys(lines), lines["part"].fillna(0).to_numpy()
    closing = lines["on_hand"].groupby([key, part]).last().groupby(level=0).agg(["sum", "count"])
    sizes = pd.Series(part).groupby(key // DAY_SPAN).transform("nunique").to_numpy()
    total, counted = closing.reindex(key).to_numpy().T
    partial = (counted < sizes) & lines["on_hand"].notna()
    rows.count("Stock figures of only some of a product's sizes, read as blank", partial)
    return lines.assign(on_hand=np.where(counted == sizes, total, np.nan))


def _added_up(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """The price is the average of the units sold, and the stock is the last line's."""
    opens = np.diff(keys(lines), prepend=-1) != 0
    if opens.all():
        return lines
    rows.count("Lines added to another of the same period", ~opens)
    group = np.cumsum(opens) - 1
    sold = lines["units"].clip(lower=0).to_numpy()

    def average(name: str) -> Floats:
        values = lines[name].to_numpy()
        stated, values = ~np.isnan(values), np.nan_to_num(values)
        none_sold = np.bincount(group, sold * stated) == 0
        weights = np.where(none_sold[group], 1, sold) * stated
        with np.errstate(invalid="ignore"):
            return (np.bincount(group, values * weights) / np.bincount(group, weights)).round(10)

    price = average("price")
    covariates = [name for name in lines.columns if name.startswith(other_column(""))]
    totals: dict[str, np.ndarray] = {name: average(name) for name in covariates}
    for count, amount in (("units", "revenue"), ("returned", "refunds")):
        if count in lines:
            units = lines[count].fillna(0.0)
            amounts = lines[amount].fillna((units * price[group]).where(units != 0, 0.0))
            totals |= {count: np.bincount(group, units), amount: np.bincount(group, amounts)}
    if "coupon" in lines:
        totals["coupon"] = np.bincount(group, lines["coupon"].fillna(0.0))
    if "on_hand" in lines:
        totals["on_hand"] = lines["on_hand"].groupby(group).last().to_numpy()
    if "invalid_stock" in lines:
        invalid = lines["invalid_stock"].groupby(group).last().to_numpy()
        totals["invalid_stock"] = np.where(np.isnan(totals["on_hand"]), invalid, np.nan)
    if "ticket_price" in lines:
        totals["ticket_price"], _ = _commonest(group, lines["ticket_price"].to_numpy(), sold)
    elif "part" not in lines:
        # Where most shoppers paid the same and the rest less, that price is on the ticket.
        usual, shoppers = _commonest(group, lines["price"].to_numpy(), sold > 0)
        most = (shoppers > 1) & (2 * shoppers > np.bincount(group, sold > 0))
        totals["ticket_price"] = np.where(most & (usual > price + 0.005), usual, np.nan)
    firsts: pd.DataFrame = lines[opens]
    return firsts.assign(price=price, **totals)


def _commonest(group: Integers, values: Floats, weights: np.ndarray) -> tuple[Floats, Floats]:
    """Each group's value of most weight, the higher of two that tie, and that weight."""
    stated = np.flatnonzero(~np.isnan(values))
    levels, distinct = pd.factorize(values[stated].round(4), sort=True)
    pairs, at = np.unique(group[stated] * len(distinct) + levels, return_inverse=True)
    weight, groups = np.bincount(at, weights[stated]), pairs // max(len(distinct), 1)
    order = np.lexsort((weight, groups))
    best = order[np.diff(groups[order], append=-1) != 0]
    value, total = np.full(group[-1] + 1, np.nan), np.zeros(group[-1] + 1)
    value[groups[best]] = distinct[pairs[best] % max(len(distinct), 1)]
    total[groups[best]] = weight[best]
    return value, total


def _with_coupons_off(records: pd.DataFrame) -> pd.DataFrame:
    """A discount on a line of its own lowers what was paid. With no sale, it is money back."""
    if "coupon" not in records:
        return records
    coupon = records["coupon"].fillna(0.0)
    price = records["price"] - coupon / records["units"].where(records["units"] > 0)
    return records.assign(
        price=price.where(price >= 0.0001, records["price"]), revenue=records["revenue"] - coupon
    )


def _in_whole_units(rows: Rows, records: pd.DataFrame) -> pd.DataFrame:
    """A void whose sale is in another period leaves less than nothing, which is a return."""
    units, revenue = records["units"], records["revenue"]
    if (units < 0).any() or (revenue < 0).any() or "returned" in records:
        none = pd.Series(0.0, records.index)
        returned = records.get("returned", none).fillna(0.0) - units.clip(upper=0)
        refunds = records.get("refunds", none) - revenue.clip(upper=0).fillna(0.0)
        records = records.assign(
            returned=whole(rows, returned, "returns"), refunds=refunds.where(refunds > 0)
        )
    for name in {"units", "returned"} & set(records):
        where = f"{rows.sheet.file}: the sum of a period's lines"
        limits.enforce(
            where, records[name].max(), limits.UNITS, "units", "Check the column of units."
        )
    return records.assign(
        units=whole(rows, units.clip(lower=0), "quantities"), revenue=revenue.clip(lower=0)
    )
