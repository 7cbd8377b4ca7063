"""Matching a file's stores and products to the catalogue's, and lines that are no product."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from flows.config.input import InputSettings
from flows.ingest.columns.rows import TOTAL, Rows
from flows.ingest.formats.sheet import quoted
from flows.ingest.meaning.records import Known
from flows.ingest.meaning.variants import match_sizes

_ALL = r"all( (stores|locations|products|items))?"

_NO_PRODUCT = (
    r"(^|[^a-z])(ship(ping)?|postage|delivery|freight|carriage|fees?|surcharge|voucher|tips?"
    r"|gift[-_ ]?(card|wrap|voucher|certificate)s?|gratuity|(carrier|paper|plastic)[-_ ]?bags?"
    r"|discount|coupon|deposit|rounding|custom amount|donation|service|alterations?|tax|vat"
    r"|(bag|handling)[-_ ]?(charge|levy))"
    r"([^a-z]|$)|^bags?$"
)
_WEB_SHOP = r"(?i)online|web|e-?com|internet|shopify|woo"
UNNAMED_STORE = "Online"  # where a preset puts orders and stock that have no location


def match_catalogue(rows: Rows, known: Known, settings: InputSettings) -> None:
    """Only Unicode's two ways to write one letter count as equal. Other likenesses get a hint."""
    _rename(rows, "store_id", settings.places)
    if rows.sheet.preset:
        _place_unnamed_store(rows, known)
        _match_by_name(rows, known)
    match_sizes(rows, known, settings)
    _pass_over_other_lines(rows, known, settings)
    for name, kind, ids in (
        ("store_id", "stores", known.stores),
        ("product_id", "products", known.products),
    ):
        column = rows.frame[name]
        unknown = column.cat.categories.difference(pd.Index(ids, dtype="str"))
        if unknown.empty:
            continue
        composed = {unicodedata.normalize("NFC", text): text for text in ids}
        same = {
            u: composed[c] for u in unknown if (c := unicodedata.normalize("NFC", u)) in composed
        }
        _rename(rows, name, same)
        unknown = unknown.difference(pd.Index(same, dtype="str"))
        totals = [text for text in unknown if re.fullmatch(f"(?i){_ALL}|{TOTAL}", text)]
        rows.reject(column.isin(totals), "It is taken for a total.", name, routine=True)

        alike = {_loosely(text): text for text in ids}
        near = column.isin([text for text in unknown if _loosely(text) in alike]) & rows.usable
        if near.any():
            example = column.iloc[int(np.argmax(near))]
            explanation = (
                f"It is not among the {kind}. Identifiers must match exactly, and "
                f"{quoted(example)} is not {quoted(alike[_loosely(example)])}."
            )
            rows.reject(near, explanation, name)


def _rename(rows: Rows, name: str, new: Mapping[str, str]) -> None:
    if new:
        rows.frame[name] = rows.frame[name].map(lambda text: new.get(text, text)).astype("category")


def _place_unnamed_store(rows: Rows, known: Known) -> None:
    """Orders with no location are the only store's, else those of the one named as a web shop."""
    if UNNAMED_STORE in known.stores:
        return
    fitting = [s for s in known.stores if len(known.stores) == 1 or re.search(_WEB_SHOP, s)]
    if len(fitting) == 1:
        _rename(rows, "store_id", {UNNAMED_STORE: fitting[0]})
    else:
        advice = 'It names no store. Say whose such rows are under [input]: store = "its store_id".'
        rows.reject(rows.frame["store_id"] == UNNAMED_STORE, advice)


def _match_by_name(rows: Rows, known: Known) -> None:
    """A preset gives a product's name where it has no SKU. An unknown name is a custom line."""
    position = rows.sheet.header.positions.get("by_name")
    if position is None:
        return
    rows.readings[position] = "finds the product by its name"
    owners = Counter(known.names.values())
    ids = {name: product for product, name in known.names.items() if name and owners[name] == 1}
    _rename(rows, "product_id", {n: p for n, p in ids.items() if n not in known.list_prices})
    named = ~rows.sheet.columns[position].blank()
    unknown = named & ~rows.frame["product_id"].isin(known.products).to_numpy()
    if unknown.sum() <= len(unknown) / 2:  # more would be a missing catalogue
        rows.pass_over("Lines with no SKU and no product's name, passed over", unknown)


def _pass_over_other_lines(rows: Rows, known: Known, settings: InputSettings) -> None:
    """Fees, postage and gift cards, unless the catalogue has them."""
    product, cells = rows.frame["product_id"], rows.cells("product_id")
    other = product.isin(settings.not_products).to_numpy()
    if (unknown := ~product.isin(known.products).to_numpy()).any():
        other = other | (unknown & cells.matching(_NO_PRODUCT))
        for names in rows.titled("(line)?(item|product)?(name|description)?|title").values():
            other |= cells.blank() & names.matching(_NO_PRODUCT)
            other |= unknown & names.matching(r"gift[-_ ]?(card|voucher|certificate)")
    rows.pass_over("Lines that are no product, such as fees, passed over", other)


def _loosely(text: str) -> str:
    """Without what a spreadsheet or a typist changes: case, zeros, a leading apostrophe."""
    return re.sub(r"^['0]+|\.?0+$" if "." in text else r"^['0]+", "", text.casefold())
