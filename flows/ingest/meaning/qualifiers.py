"""Columns that are no field, but change what a row means: its type, currency, discount or size."""

import re

import numpy as np
import pandas as pd

from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.formats.sheet import Cells, Integers, Mask, quoted
from flows.ingest.layouts import squeezed
from flows.ingest.limits import InputError

_TYPE = r"(line|transaction|trans|txn|event|sales?|document|movement|order)?(type|kind|status)"
_RETURN = "(return|refund)"
_VOID = "(void(ed)?|cancell?ed)"
_DISCOUNT = r"(line_|total_)?discounts?(_amount|_value|_pct|_percent|_rate)?"
_VARIANT = r"(size|colou?r|variant|sku|ean|upc|gtin|barcode|bin|location)(name|code|id|no)?"


def require_one_currency(rows: Rows) -> None:
    for cells in _titled(rows, "(currency|curr|ccy)(code)?", "the currency"):
        used = cells.take(rows.usable & ~cells.where(cells.no_value()))
        if len(names := sorted({text.upper() for text in used.texts.to_pylist()})) > 1:
            raise InputError(
                f"{rows.sheet.file} mixes the currencies {quoted(names[0])} and "
                f"{quoted(names[1])}. Convert its amounts to one."
            )


def apply_line_types(rows: Rows) -> None:
    """Many tills write a return or a void with a positive quantity, and say which in words."""
    units = rows.frame["units"].to_numpy()
    returned = _marked(rows, _RETURN) & (units > 0)
    rows.frame["units"] = np.where(returned, -units, units)
    void = _marked(rows, _VOID)
    if not (units[void] < 0).any():  # a negative void undoes a line that is in the file too
        rows.reject(void, "A voided or cancelled line.", routine=True)


def before_discount(rows: Rows, lines: pd.DataFrame) -> Mask:
    """The lines whose discount is just what lies between price × units and revenue."""
    found = np.zeros(len(lines), bool)
    if "price" not in lines:
        return found
    for name in (name for name in rows.others if re.fullmatch(_DISCOUNT, name)):
        discount, units = lines[other_column(name)].abs(), lines["units"].abs()
        if "revenue" in lines:
            gross = lines["price"].abs() * units
            gap = gross - lines["revenue"].abs()
            for amount in (discount, discount * units, discount * gross, discount * gross / 100):
                found |= ((gap > 0.005) & ((gap - amount).abs() < 0.011)).to_numpy()
        elif (discount > 0).any():
            rows.remarks.append(
                f"Its prices are taken to be what was paid, with {name} already off. "
                "If they are not, export net sales too."
            )
    return found


def variants(rows: Rows) -> Integers | None:
    """A number for each row that tells a product's sizes or bins apart, if the file names any."""
    columns = _titled(rows, _VARIANT, "tells sizes or bins apart")
    if not columns:
        return None
    texts = {i: pd.Categorical(c.texts.to_pylist()).take(c.codes) for i, c in enumerate(columns)}
    return pd.util.hash_pandas_object(pd.DataFrame(texts), index=False).to_numpy()


def _marked(rows: Rows, word: str) -> Mask:
    """The rows that have the word for their type, or a yes under it."""
    found = np.zeros(len(rows.frame), bool)
    for title, cell in ((_TYPE, f"{word}s?"), (f"is{word}|{word}flag", "(1|y|yes|t|true|x)")):
        for cells in _titled(rows, title, "marks any returns and voids"):
            found |= cells.matching(f"^{cell}$")
    return found


def _titled(rows: Rows, pattern: str, reading: str) -> list[Cells]:
    """The columns with such a title, which the summary will list as read in that way."""
    header, found = rows.sheet.header, []
    for position, title in enumerate(header.titles):
        if position not in header.positions.values() and re.fullmatch(pattern, squeezed(title)):
            rows.readings.setdefault(position, reading)
            found.append(rows.sheet.columns[position])
    return found
