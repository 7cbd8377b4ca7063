"""Putting a file's amounts on the list price's basis: with tax, or without."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import TAXED_SALES, Field
from flows.ingest.meaning.amounts import Amounts, agree, column_for, columns_for, title_has
from flows.ingest.meaning.records import codes

# The three ways to read an amount as written.
AS_WRITTEN, TAX_ADDED, TAX_REMOVED = 0, 1, -1

_NAMES = ("tax", "vat", "gst", "salestax", "linetax", "mwst", "tva", "iva", "btw", "moms")
_TAX = Field(
    "tax", "money", usual=" ".join(f"{n} {n}amount {n}amt {n}value" for n in _NAMES), loose="taxes"
)
_TAX_RATE = Field("tax_pct", "money", usual=" ".join(f"{n}pct {n}rate {n}percent" for n in _NAMES))
_OTHER_TOTAL = Field("sales_with_or_without_tax", "money", usual=TAXED_SALES)
# Standard and reduced rates of VAT and GST, in percent. 25 is left out: it looks just like 20% off.
_USUAL_RATES = np.array([5, 5.5, 6, 7, 7.7, 8.1, 9, 10, 12, 13, 15, 16, 17, 18, 19, 20, 21, 22, 23])
_USUAL_RATES = np.append(_USUAL_RATES, [24, 25.5, 27]) / 100


@dataclass(frozen=True)
class Tax:
    """`factors` turn each line's written amounts into each of the readings that the file allows."""

    factors: Mapping[int, Amounts | float] = field(default_factory=lambda: {AS_WRITTEN: 1.0})
    value_added: bool = False  # a tax that tickets include, by its name


def read_tax(
    rows: Rows,
    lines: pd.DataFrame,
    written: Amounts,
    gross: Amounts | None,
    settings: InputSettings,
) -> Tax:
    """`written` is each line's takings. `gross` is any gross figure, less stated discounts."""
    amounts, rate = columns_for(rows, lines, _TAX), column_for(rows, lines, _TAX_RATE)
    if not amounts and rate is None:  # takings both with and without tax differ by the tax
        totals = columns_for(rows, lines, _OTHER_TOTAL).items()
        gaps = {
            name: (total - lines.get("netted_revenue", written).abs()).abs()
            for name, total in totals
        }
        amounts = {name: gap for name, gap in gaps.items() if not agree(gap, gap * 0).all()}
    value_added = any("tax" not in name for name in amounts)
    if amounts:
        taxed = lines.get("netted_revenue", written).abs()
        share = next(iter(amounts.values())) / taxed.where(taxed > 0)
        share = share.mask(taxed == 0, share.median()).fillna(0.0)
        return Tax({AS_WRITTEN: 1.0, TAX_ADDED: 1 + share, TAX_REMOVED: 1 - share}, value_added)
    if rate is not None:
        factor = 1 + rate.fillna(0.0) / (100 if rate.max() >= 1 else 1)
        return Tax({AS_WRITTEN: 1.0, TAX_ADDED: factor, TAX_REMOVED: 1 / factor})
    if settings.add_tax_pct:
        return Tax({AS_WRITTEN: 1.0, TAX_ADDED: 1 + settings.add_tax_pct / 100})
    if gross is not None and (found := _usual_rate((gross / written)[written > 0])) is not None:
        return Tax({AS_WRITTEN: 1.0, TAX_ADDED: 1 + found})
    return Tax()


def choose_reading(
    rows: Rows,
    tax: Tax,
    tickets: Amounts,
    listed: Amounts,
    stated: int,
    earlier: bool | None,
    settings: InputSettings,
) -> int:
    """The reading that matches the list prices, which is also noted on `rows`.

    `tickets` are unit prices before discounts, on the written basis. `stated` is the reading that
    the file's own unit prices or gross figures have. `earlier` is whether stored amounts have tax.
    """
    if len(tax.factors) == 1:
        return AS_WRITTEN
    has_tax = _written_with_tax(rows, stated)
    matches = {k: int(agree(tickets * factor, listed).sum()) for k, factor in tax.factors.items()}
    wanted = settings.prices_include_tax
    if wanted is None and not any(matches.values()):  # everything is marked down
        wanted = earlier
    if settings.add_tax_pct and TAX_REMOVED not in tax.factors:
        reading = TAX_ADDED
    elif wanted is not None and (has_tax is not None or settings.prices_include_tax is not None):
        # Takings that are not said to include tax usually do not.
        written = has_tax if has_tax is not None else max(matches, key=matches.__getitem__) < 0
        if has_tax is None and matches[AS_WRITTEN] > matches[TAX_ADDED]:
            written = wanted
        reading = wanted - written
    elif any(matches.values()):
        reading = max(matches, key=matches.__getitem__)
    else:
        reading = stated or int(tax.value_added and has_tax is False)
    reading = reading if reading in tax.factors else AS_WRITTEN
    rows.tax_included = has_tax if reading == AS_WRITTEN else reading == TAX_ADDED
    if reading != AS_WRITTEN:
        done = "added to" if reading == TAX_ADDED else "taken off"
        rows.remarks.append(
            f"Tax is {done} its amounts, to match the list prices. If that is wrong, set "
            "prices_include_tax under [input]."
        )
    return reading


def question_missing_tax(rows: Rows, lines: pd.DataFrame, listed: Amounts) -> None:
    """Speak up if the products' highest prices are all the list price less a usual rate of tax."""
    highest = np.zeros(len(lines["product_id"].cat.categories))
    np.fmax.at(highest, codes(lines, "product_id"), (lines["price"] / listed).to_numpy())
    if (rate := _usual_rate(pd.Series(1 / highest[highest > 0]))) is not None:
        rows.remarks.append(
            f"Its highest prices are the list prices ÷ {1 + rate:g}, as if they lacked "
            f"{100 * rate:g}% tax. If so, set add_tax_pct = {100 * rate:g} under [input] and load "
            "it again: otherwise the tax is taken for a markdown."
        )


def _written_with_tax(rows: Rows, stated: int) -> bool | None:
    if stated != AS_WRITTEN:
        return stated == TAX_REMOVED
    if title_has(rows, "revenue", "gross|inc|total|takings"):
        return not title_has(rows, "revenue", "net|ex")
    return False if title_has(rows, "revenue", "net|ex") else None


def _usual_rate(ratios: Amounts) -> float | None:
    """The usual rate of tax that most of the ratios show, if hardly any shows none."""
    ratios = ratios.dropna()
    if ratios.empty or (ratios < 1.02).mean() > 0.1:
        return None
    rate = _USUAL_RATES[np.abs(_USUAL_RATES + 1 - ratios.quantile(0.25, "lower")).argmin()]
    return float(rate) if ((ratios - 1 - rate).abs() < 0.002).mean() >= 0.6 else None
