"""Keeping returns apart from sales, whether they have lines or columns of their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import Field
from flows.ingest.meaning.amounts import Amounts, column_for, nearest, title_has

_RETURNED = Field(
    "returned",
    "quantity",
    usual="returnedunits unitsreturned returnunits returnsunits returnqty returnsqty returnedqty "
    "qtyreturned quantityreturned returnedquantity returnquantity itemsreturned refundedqty "
    "qtyrefunded quantityrefunded refundedquantity itemsrefunded unitsrefunded",
)
_REFUNDS = Field(
    "refunds",
    "money",
    usual="refund refundamount refundvalue returnsvalue returnvalue returnamount returnsamount "
    "returnedvalue salesreturns",
)
_EITHER = Field("returns", "money")
_CANCELLED = Field(
    "cancelled_units",
    "quantity",
    usual=" ".join(
        f"{units}{cancelled} {cancelled}{units}"
        for units in ("qty", "quantity", "units")
        for cancelled in ("cancelled", "canceled")
    ),
)


def without_cancelled_units(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """Units ordered include those cancelled. Units that are called sold or net do not."""
    cancelled = column_for(rows, lines, _CANCELLED)
    if cancelled is None or title_has(rows, "units", "net|sold|sales|invoiced|shipped"):
        return lines
    units = lines["units"]
    cancelled = cancelled.fillna(0.0).clip(upper=units.clip(lower=0))
    rows.count("Lines with cancelled units, which are not sales", cancelled > 0)
    left = (1 - cancelled / units).fillna(1.0)
    totals = {"revenue": lines["revenue"] * left} if "revenue" in lines else {}
    return lines.assign(units=units - cancelled, **totals)


def with_returns_added_back(rows: Rows, lines: pd.DataFrame, listed: Amounts) -> pd.DataFrame:
    """For totals with columns of returns: `units` and `revenue` before them, and `returned`.

    `netted_revenue` keeps the figure as written, on which the file's tax was worked out.
    """
    returned, refunds = column_for(rows, lines, _RETURNED), column_for(rows, lines, _REFUNDS)
    if (either := column_for(rows, lines, _EITHER)) is not None:
        # A bare Returns is money if its figures are nearer a price than one unit.
        stated = either > 0
        money = (either % 1 > 0).any() or (either / listed)[stated].median() > 0.25
        money = money and not (either <= lines["units"].abs() + 1)[stated].all()
        if refunds is None and (money or returned is not None):
            refunds = either
        elif returned is None:
            returned = either
    if returned is None and refunds is None:
        return lines
    units, none = lines["units"], pd.Series(np.nan, lines.index)
    revenue, net_units = lines.get("revenue", none), title_has(rows, "units", "net")
    columns = [column.fillna(0) for column in (returned, refunds) if column is not None]
    affected = columns[0] + columns[-1] > 0
    affected &= net_units | (units >= 0)  # a negative line is the return itself
    usual = nearest(lines, (revenue / units).where(~affected & (units > 0) & (revenue > 0)))
    usual = lines.get("price", none).abs().replace(0, np.nan).fillna(usual).fillna(listed)
    if returned is None:
        assert refunds is not None
        returned = (refunds / usual).round()
        rows.count("Refunds whose units are worked out from the usual price", affected)
    returned = returned.where(affected, 0.0).fillna(0.0)
    if net_units:
        returned = returned.mask(affected, returned.clip(lower=-units))
        units = units + returned
    refunds = none if refunds is None else refunds.where(affected)
    lines = lines.assign(units=units, returned=returned)

    kept = units - returned
    nearer_net = (revenue - usual * kept).abs() < (revenue - usual * units).abs()
    if "revenue" in lines and not rows.sheet.preset and nearer_net[affected].mean() >= 0.5:
        each = (revenue / kept).where((kept > 0) & (revenue > 0), usual)
        refunds = refunds.fillna(each * returned).where(affected)
        gross = (revenue + refunds.fillna(0)).mask(affected & (units == 0), 0.0).round(4)
        lines = lines.assign(netted_revenue=revenue, revenue=gross)
    return lines.assign(refunds=refunds)


def with_returns_apart(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """Priced lines with what came back in `returned` and `refunds`, and no say in any price."""
    units, revenue = lines["units"], lines["revenue"]
    back = (units < 0) | ((units == 0) & (revenue < 0))
    if "voided" in lines:
        back &= ~lines["voided"]
    if not back.any() and "returned" not in lines and "refunded" not in lines:
        return lines
    none = pd.Series(np.nan, lines.index)
    returned = lines.get("returned", none).fillna(0.0)
    if "refunded" in lines:
        returned = returned.mask(lines["refunded"], units)
    paid = (revenue / units.where(units > 0)).fillna(lines["price"])
    refunds = lines.get("refunds", none).fillna(paid * returned).mask(back, -revenue)
    returned = returned.mask(back, -units)
    rows.count("Returns, kept apart from sales", returned > 0)
    prices = {name: lines[name].mask(back) for name in ("price", "ticket_price") if name in lines}
    return lines.assign(
        units=units.mask(back, 0.0),
        revenue=revenue.mask(back, 0.0),
        returned=returned,
        refunds=refunds,
        **prices,
    )
