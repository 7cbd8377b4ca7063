"""Giving each sales line a price and its takings, from whichever the file states."""

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.rows import Rows
from flows.ingest.meaning.records import Known, codes
from flows.ingest.meaning.returns import (
    with_returns_added_back,
    with_returns_apart,
    without_cancelled_units,
)
from flows.ingest.meaning.tax import question_missing_tax
from flows.ingest.meaning.tickets import with_tickets_apart


def priced(rows: Rows, lines: pd.DataFrame, known: Known, settings: InputSettings) -> pd.DataFrame:
    """The lines, in key order, with gross units, prices and revenue, and returns apart."""
    prices = np.array([known.list_prices[product] for product in known.products])
    listed = pd.Series(prices[codes(lines, "product_id")], lines.index)
    lines = with_returns_added_back(rows, without_cancelled_units(rows, lines), listed)
    lines = with_tickets_apart(rows, lines, listed, known.tax_included, settings)
    lines = with_returns_apart(rows, _completed(rows, lines))
    if len(lines) < len(listed):
        listed = listed[lines.index]
    # Cents for dollars, a line's total for its price, or the wrong decimal mark all show here.
    share = lines["price"] / listed
    rows.count("Prices over twice the list price, kept", share > 2)
    rows.count("Prices under a twentieth of the list price, kept", share < 0.05)
    question_missing_tax(rows, lines, listed)
    return lines


def _completed(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """Lines with both price and revenue where they state either, less those with a wrong one."""
    units, blank = lines["units"], pd.Series(np.nan, lines.index)
    stated_price, stated_revenue = lines.get("price", blank), lines.get("revenue", blank)
    for name, amounts in (("price", stated_price), ("revenue", stated_revenue)):
        rows.reject(lines.index[(amounts < 0) & (units > 0)], "Only a return is negative.", name)

    implied = (stated_revenue / units.where(units != 0)).abs()
    price = stated_price.abs().where(stated_price != 0).fillna(implied).fillna(stated_price)
    free = price < schemas.SMALLEST_PRICE
    rows.reject(
        lines.index[free & (units != 0)], "A zero-price line, which shows no demand.", routine=True
    )
    price = price.mask(free)
    revenue = stated_revenue.mask(units < 0, -stated_revenue.abs()).fillna(price * units)
    too_large = (price > limits.MONEY) | (revenue.abs() > limits.MONEY)
    for name, limit in (("returned", limits.UNITS), ("refunds", limits.MONEY)):
        too_large |= name in lines and lines[name] > limit
    rows.reject(lines.index[too_large], "Price and units make too large an amount.")

    kept = rows.usable[lines.index]
    selling = ~lines["no_sale"] if "no_sale" in lines else True
    rows.count("Rows with no price, kept without one", kept & price.isna() & selling)
    if "price" in lines and "revenue" in lines:
        rows.count(
            "Missing prices taken from revenue", kept & price.notna() & ~(stated_price.abs() > 0)
        )
        differs = (price - implied).abs() > 0.01 + 0.01 * price
        rows.count("Rows whose revenue is not price × units, both kept", kept & differs)
    lines = lines.assign(price=price, revenue=revenue.mask(revenue.isna() & (units == 0), 0.0))
    if "ticket_price" in lines:
        usable = lines["ticket_price"].between(schemas.SMALLEST_PRICE, limits.MONEY)
        lines["ticket_price"] = lines["ticket_price"].where(usable & selling)
    return lines if kept.all() else lines[kept]
