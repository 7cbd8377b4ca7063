"""Telling a line's ticket price from the price paid, by its gross figures, discounts and tax."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import GROSS_SALES, TICKET_PRICE, Field
from flows.ingest.meaning.amounts import Amounts, agree, column_for, columns_for, nearest
from flows.ingest.meaning.tax import AS_WRITTEN, Tax, choose_reading, read_tax

_GROSS = Field("gross_sales", "money", usual=GROSS_SALES)
_TICKET = Field("ticket_price", "money", usual=TICKET_PRICE)
_DISCOUNT = Field(
    "discount",
    "money",
    usual=" ".join(
        f"{scope}{word}{form}"
        for scope in (
            "",
            "line",
            "lineitem",
            "item",
            "total",
            "coupon",
            "promo",
            "loyalty",
            "staff",
        )
        for word in ("discount", "discounts", "disc", "coupon", "coupons", "voucher")
        for form in ("", "amount", "amt", "value", "pct", "percent", "percentage", "rate")
    ),
)
_SHARE = "pct|percent|rate"


@dataclass(frozen=True)
class _Match:
    """How a stated total relates to the takings: under which reading of tax, and on which lines."""

    reading: int
    discounted: pd.Series[bool]  # the line's discount is just what lies between them
    equal: pd.Series[bool]


def with_tickets_apart(
    rows: Rows, lines: pd.DataFrame, listed: Amounts, earlier: bool | None, settings: InputSettings
) -> pd.DataFrame:
    """The lines with `price` and `revenue` as paid, and `ticket_price` where the file states it.

    All are on the list price's basis. `earlier` is whether the stored amounts include tax.
    """
    units = lines["units"].abs().replace(0, np.nan)
    none = pd.Series(np.nan, lines.index)
    price, revenue = lines.get("price", none).abs(), lines.get("revenue", none).abs()
    ticket, gross = column_for(rows, lines, _TICKET), column_for(rows, lines, _GROSS)
    discounts = {n: c.fillna(0.0) for n, c in columns_for(rows, lines, _DISCOUNT).items()}
    if _titled_as(rows, "price", _TICKET, settings):
        ticket = price
    if "revenue" not in lines and discounts:
        total = price * units
        revenue = total - _discount_off(rows, lines, total, discounts, listed, ticket is price)
    elif discounts and _titled_as(rows, "revenue", _GROSS, settings):
        gross = revenue
        revenue = gross - _discount_off(rows, lines, gross, discounts, listed, True)
    written = revenue.fillna(price * units)
    off = sum(amounts for name, amounts in discounts.items() if not re.search(_SHARE, name))
    tax = read_tax(rows, lines, written, None if gross is None else gross - off, settings)
    if not discounts and gross is None and ticket is None and len(tax.factors) == 1:
        return lines.assign(ticket_price=price) if "coupon" in lines else lines

    by_price = _match(price * units, written, units, discounts, tax)
    by_gross = _match(none if gross is None else gross, written, units, discounts, tax)
    undiscounted = sum(discounts.values(), none.fillna(0.0)) == 0
    stated = none  # tickets on the basis of the takings as written
    for match, each in ((by_price, price), (by_gross, none if gross is None else gross / units)):
        each = each / tax.factors[match.reading]
        if discounts or "coupon" in lines:
            stated = each.where(match.discounted | (match.equal & undiscounted), stated)
        elif match is by_gross and (above := ~match.equal & (each > written / units)).any():
            stated = each.where(match.equal | above, stated)  # discounts with no column
    tickets, shown = stated.fillna(written / units), by_price.reading or by_gross.reading
    reading = choose_reading(rows, tax, tickets, listed, shown, earlier, settings)

    def converted(amounts: Amounts, source: int = AS_WRITTEN) -> Amounts:
        if source == reading:
            return amounts
        return (amounts * tax.factors[reading] / tax.factors[source]).round(2)

    paid = converted(revenue)
    rows.count("Prices before a discount, kept as the ticket", by_price.discounted)
    result = {"ticket_price": converted(stated).round(4)}
    if ticket is not None:
        result["ticket_price"] = ticket.where(ticket > 0, result["ticket_price"])
    if "price" in lines:
        each = converted(price, by_price.reading).mask(by_price.discounted, paid / units)
        result["price"] = each * np.where(lines["price"] < 0, -1, 1)
    negative = lines.get("revenue", lines["units"]) < 0
    if "revenue" in lines or discounts:
        result["revenue"] = paid * np.where(negative, -1, 1)
    result |= {name: converted(lines[name]) for name in ("refunds", "coupon") if name in lines}
    return lines.assign(**result)


def _titled_as(rows: Rows, name: str, field: Field, settings: InputSettings) -> bool:
    """Whether a field was filled by a column that is really another, for want of a better."""
    header, mapped = rows.sheet.header, settings.columns.get("sales", {})
    return name in header.positions and name not in mapped and field.rank(header.title(name)) > 0


def _match(
    total: Amounts, written: Amounts, units: Amounts, discounts: Mapping[str, Amounts], tax: Tax
) -> _Match:
    matches = []
    for reading, factor in tax.factors.items():
        gap = total - written * factor
        discounted = pd.Series(False, total.index)
        for amount in _readings(total, units, discounts):
            discounted |= agree(gap, amount, units) | agree(gap, amount * factor, units)
        equal = agree(total, written * factor, units)
        matches.append(_Match(reading, discounted & ~equal & (gap > 0), equal))
    return max(matches, key=lambda match: (match.discounted | match.equal).sum())


def _readings(
    total: Amounts, units: Amounts, discounts: Mapping[str, Amounts]
) -> Iterator[Amounts]:
    """What the discounts may come to: for the line, for each unit, as a share or in percent."""
    columns = list(discounts.values())
    if len(columns) > 1:
        columns.append(sum(columns[1:], columns[0]))
    for discount in columns:
        yield from (discount, discount * units, discount * total, discount * total / 100)


def _discount_off(
    rows: Rows,
    lines: pd.DataFrame,
    total: Amounts,
    discounts: Mapping[str, Amounts],
    listed: Amounts,
    surely_before: bool,
) -> Amounts:
    """The discount to take off each total, in a file with no takings to check it by."""
    off = pd.Series(0.0, lines.index)
    # A discount for the whole order, beside those of its lines, must not come off each line.
    of_lines = {name: amounts for name, amounts in discounts.items() if name.startswith("line")}
    forms = {n: _form(n, a) for n, a in (of_lines or discounts).items() if (a > 0).any()}
    for name in (name for name, form in forms.items() if form == "flag"):
        rows.count(f"Lines marked under {name}, taken at the price shown", discounts[name] > 0)
    # An amount and a percentage side by side are one discount.
    used = [name for name in forms if forms[name] == "amount"]
    for name in used or [name for name in forms if forms[name] == "share"][:1]:
        amounts = discounts[name]
        off += amounts if used else total * amounts / (100 if amounts.max() >= 1 else 1)
    each = total / lines["units"].abs()
    usual = nearest(lines, each.where(off == 0)).fillna(listed)
    before = surely_before or bool(of_lines) or agree(each, usual)[off > 0].mean() >= 0.5
    if before and (off > 0).any():
        rows.remarks.append("Its discounts are taken off its prices, which are kept as tickets.")
        return off.clip(upper=total).round(2)
    for name in (name for name, form in forms.items() if form != "flag"):
        rows.remarks.append(
            f"Its prices are taken to be what was paid, with {name} already off. If they are not, "
            "export net sales too, or name the column under [input.columns.sales] as "
            "line_discount or line_discount_pct."
        )
    return off * 0


def _form(name: str, values: Amounts) -> str:
    """Whether a column holds amounts, shares of the price, yes and no, or any of them."""
    if re.search(_SHARE, name):
        return "share"
    if re.search("amount|amt|value|^line", name):
        return "amount"
    if values.isin([0, 1]).all():
        return "flag"
    round_percentages = ((values % 5 == 0) & (values <= 100)).all() and "coupon" not in name
    return "unclear" if values.max() <= 1 or round_percentages else "amount"
