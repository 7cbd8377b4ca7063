"""Sales lines, summed into one record for each product, store and period."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from db.load import LatestSale, Replacement
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.dates import seconds_into_day
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.limits import InputError
from flows.ingest.meaning.identifiers import match_catalogue
from flows.ingest.meaning.overlaps import merge_files, period_covered
from flows.ingest.meaning.periods import WEEK, settle_periods
from flows.ingest.meaning.qualifiers import apply_line_types, before_discount, variants
from flows.ingest.meaning.records import (
    DAY_SPAN,
    Known,
    codes,
    keys,
    to_arrow,
    usable_stock,
    whole,
    with_known_ids,
)

COLUMNS = ("product_id", "store_id", "date", "days", "units", "price", "revenue", "on_hand")


def prepare_sales(
    files: Sequence[Rows],
    known: Known,
    list_prices: Mapping[str, float],
    latest: LatestSale | None,
    settings: InputSettings,
) -> Replacement:
    for rows in files:
        match_catalogue(rows, known)
        apply_line_types(rows)
        schemas.validate(rows, schemas.sales(known))
        _refuse_ledger_signs(rows, settings)
        if "on_hand" in rows.frame and (found := variants(rows)) is not None:
            rows.frame["variant"] = found
    dated = settle_periods([(r, with_known_ids(r.kept(), known)) for r in files], latest, settings)
    parts = [
        (rows, _priced(rows, _without_copies(rows, _in_order(rows, lines), settings)))
        for rows, lines in zip(files, dated, strict=True)
    ]
    for rows, lines in parts:
        _count_odd_prices(rows, lines, list_prices)
    if settings.overlapping_files == "sum":
        parts = _pooled(parts)
    parts = [
        (rows, _tidied(rows, _summed(rows, _stock_of_all_sizes(rows, lines))))
        for rows, lines in parts
    ]
    frame, cover = merge_files(parts, period_covered, settings)
    covariates = _covariates(frame, sorted({name for rows in files for name in rows.others}))
    table = to_arrow(frame, COLUMNS).append_column("covariates", covariates)
    return Replacement("sales", table, to_arrow(cover, list(cover.columns)))


def _refuse_ledger_signs(rows: Rows, settings: InputSettings) -> None:
    """A stock ledger writes sales as negative. Read as returns, they would store nothing sold."""
    units = rows.frame["units"].to_numpy()[rows.usable]
    negative = int((units < 0).sum())
    if negative >= max(10, 2 * (units > 0).sum()) and settings.overlapping_files != "sum":
        raise InputError(
            f"{rows.sheet.file} has negative units in {negative:,} of {len(units):,} rows. If they "
            "are sales, export them as positive. If it is a file of returns, load it beside its "
            'sales, with overlapping_files = "sum" under [input].'
        )


def _in_order(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """By product, store and date; then by time, so that the last line has the closing stock."""
    cells = rows.cells("date")
    seconds = seconds_into_day(cells)
    if "on_hand" in lines and seconds.any():
        return lines.take(np.lexsort((seconds[cells.codes[lines.index]], keys(lines))))
    return lines.take(np.argsort(keys(lines), kind="stable"))


def _without_copies(rows: Rows, lines: pd.DataFrame, settings: InputSettings) -> pd.DataFrame:
    """Two shoppers can make identical till lines, but identical totals are one row given twice."""
    again = np.diff(keys(lines), prepend=-1) == 0
    if settings.repeated_rows == "sum" or not again.any():
        return lines
    repeated = lines.index[again | np.roll(again, -1)]
    cells = pd.DataFrame({i: cells.codes[repeated] for i, cells in enumerate(rows.sheet.columns)})
    copies = repeated[cells.duplicated().to_numpy()]
    if settings.repeated_rows is None:
        totals = lines["days"].iloc[0] == WEEK or "on_hand" in lines
        file_doubled = len(repeated) == len(lines) == 2 * len(copies) >= 20
        if len(copies) < again.sum() or not (totals or file_doubled):
            return lines
    explanation = 'A copy of an earlier row. To count both, set repeated_rows = "sum".'
    rows.reject(copies, explanation, routine=True)
    return lines.drop(copies)


def _priced(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """Lines with both price and revenue where they state either, less those with a wrong one."""
    units, blank = lines["units"], pd.Series(np.nan, lines.index)
    stated_price, stated_revenue = lines.get("price", blank), lines.get("revenue", blank)
    for name, amounts in (("price", stated_price), ("revenue", stated_revenue)):
        rows.reject(lines.index[(amounts < 0) & (units > 0)], "Only a return is negative.", name)

    implied = (stated_revenue / units.where(units != 0)).abs()
    price = stated_price.abs().where(stated_price != 0).fillna(implied).fillna(stated_price)
    discounted = before_discount(rows, lines)
    rows.count("Prices before a discount, replaced by revenue ÷ units", discounted)
    price = price.mask(discounted, implied)
    free = price < schemas.SMALLEST_PRICE
    rows.reject(
        lines.index[free & (units != 0)], "A zero-price line, which shows no demand.", routine=True
    )
    price = price.mask(free)
    revenue = stated_revenue.mask(units < 0, -stated_revenue.abs()).fillna(price * units)
    too_large = (price > limits.MONEY) | (revenue.abs() > limits.MONEY)
    rows.reject(lines.index[too_large], "Price and units make too large an amount.")

    kept = rows.usable[lines.index]
    rows.count("Rows with no price, kept without one", kept & price.isna())
    if "price" in lines and "revenue" in lines:
        rows.count(
            "Missing prices taken from revenue", kept & price.notna() & ~(stated_price.abs() > 0)
        )
        differs = (price - implied).abs() > 0.01 + 0.01 * price
        rows.count("Rows whose revenue is not price × units, both kept", kept & differs)
    lines = lines.assign(price=price, revenue=revenue.mask(revenue.isna() & (units == 0), 0.0))
    lines = lines if kept.all() else lines[kept]
    if "on_hand" in lines:
        lines = lines.assign(on_hand=usable_stock(rows, lines["on_hand"]))
    rows.count("Returns, netted against their period's sales", lines["units"] < 0)
    return lines


def _count_odd_prices(rows: Rows, lines: pd.DataFrame, list_prices: Mapping[str, float]) -> None:
    """Cents for dollars, a line's total for its price, or the wrong decimal mark all show here."""
    listed = np.array([list_prices[product] for product in lines["product_id"].cat.categories])
    share = lines["price"].to_numpy() / listed[codes(lines, "product_id")]
    rows.count("Prices over twice the list price, kept", share > 2)
    rows.count("Prices under a twentieth of the list price, kept", share < 0.05)


def _stock_of_all_sizes(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """A line's stock is that of its own size, so a period's is known only if it has every size."""
    if "variant" not in lines:
        return lines
    key, variant = keys(lines), lines["variant"].fillna(0).to_numpy()
    closing = lines["on_hand"].groupby([key, variant]).last().groupby(level=0).agg(["sum", "count"])
    sizes = pd.Series(variant).groupby(key // DAY_SPAN).transform("nunique").to_numpy()
    total, counted = closing.reindex(key).to_numpy().T
    partial = (counted < sizes) & lines["on_hand"].notna()
    rows.count("Stock figures of only some of a product's sizes, read as blank", partial)
    return lines.drop(columns="variant").assign(on_hand=np.where(counted == sizes, total, np.nan))


def _pooled(parts: list[tuple[Rows, pd.DataFrame]]) -> list[tuple[Rows, pd.DataFrame]]:
    """All daily files' lines as one file's, and all weekly files' as another's."""
    pooled = []
    for days in {int(lines["days"].iloc[0]) for _, lines in parts if len(lines)}:
        alike = [part for part in parts if len(part[1]) and part[1]["days"].iloc[0] == days]
        lines = pd.concat([lines for _, lines in alike], ignore_index=True)
        pooled.append((alike[0][0], lines.take(np.argsort(keys(lines), kind="stable"))))
    return pooled or parts


def _summed(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """One record to a key, at the average price of the units sold. The lines are in key order."""
    opens = np.diff(keys(lines), prepend=-1) != 0
    if opens.all():
        return lines
    rows.count("Lines added to another of the same period", ~opens)
    group = np.cumsum(opens) - 1
    sold = lines["units"].clip(lower=0).to_numpy()

    def average(name: str) -> np.ndarray:
        values = lines[name].to_numpy()
        stated, values = ~np.isnan(values), np.nan_to_num(values)
        none_sold = np.bincount(group, sold * stated) == 0
        weights = np.where(none_sold[group], 1, sold) * stated
        with np.errstate(invalid="ignore"):
            return (np.bincount(group, values * weights) / np.bincount(group, weights)).round(10)

    price = average("price")
    takings = lines["revenue"].fillna(lines["units"] * price[group])
    summed = {name: average(name) for name in lines.columns if name.startswith(other_column(""))}
    if "on_hand" in lines:
        summed["on_hand"] = lines["on_hand"].groupby(group).last().to_numpy()
    firsts: pd.DataFrame = lines[opens]
    return firsts.assign(
        units=np.bincount(group, lines["units"]),
        price=price,
        revenue=np.bincount(group, takings),
        **summed,
    )


def _tidied(rows: Rows, records: pd.DataFrame) -> pd.DataFrame:
    units, revenue = records["units"], records["revenue"]
    limits.enforce(
        f"{rows.sheet.file}: the sum of a period's lines",
        units.max(),
        limits.UNITS,
        "units",
        "Check the column of units.",
    )
    rows.count("Periods with more returned than sold, stored as zero", (units < 0) | (revenue < 0))
    return records.assign(
        units=whole(rows, units.clip(lower=0), "quantities"),
        revenue=revenue.clip(lower=0).mask(units < 0, 0.0),
    )


def _covariates(frame: pd.DataFrame, names: Sequence[str]) -> pa.Array:
    """Each record's covariates as a JSON object, or null where it has none."""
    members = pa.nulls(len(frame), pa.large_string())
    for name in names:
        if other_column(name) in frame:
            values = pa.array(frame[other_column(name)], from_pandas=True).dictionary_encode()
            texts = [f"{json.dumps(name)}:{value:.15g}" for value in values.dictionary.to_pylist()]
            member = pa.array(texts, pa.large_string()).take(values.indices)
            members = pc.coalesce(_joined(members, ",", member), members, member)
    return _joined("{", members, "}")


def _joined(*pieces: pa.Array | str) -> pa.Array:
    """The pieces end to end, or null where one is."""
    texts = [pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*pieces, "")]
    return pc.binary_join_element_wise(*texts)
