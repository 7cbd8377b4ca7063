"""Identifiers that nearly match the catalogue's, and what to make of them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from flows.ingest.columns.rows import TOTAL, Rows
from flows.ingest.formats.sheet import quoted
from flows.ingest.meaning.records import Known

_ALL = r"all( (stores|locations|products|items))?"


def match_catalogue(rows: Rows, known: Known) -> None:
    """Only Unicode's two ways to write one letter count as equal. Other likenesses get a hint."""
    for name, kind in (("store_id", "stores"), ("product_id", "products")):
        column = rows.frame[name]
        unknown = column.cat.categories.difference(pd.Index(known[kind], dtype="str"))
        if unknown.empty:
            continue
        composed = {unicodedata.normalize("NFC", text): text for text in known[kind]}
        same = {
            u: composed[c] for u in unknown if (c := unicodedata.normalize("NFC", u)) in composed
        }
        if same:
            rows.frame[name] = column.map(lambda text, same=same: same.get(text, text)).astype(
                "category"
            )
        unknown = unknown.difference(pd.Index(same, dtype="str"))
        totals = [text for text in unknown if re.fullmatch(f"(?i){_ALL}|{TOTAL}", text)]
        rows.reject(column.isin(totals), "It is taken for a total.", name, routine=True)

        alike = {_loosely(text): text for text in known[kind]}
        near = column.isin([text for text in unknown if _loosely(text) in alike]) & rows.usable
        if near.any():
            example = column.iloc[int(np.argmax(near))]
            explanation = (
                f"It is not among the {kind}. Identifiers must match exactly, and "
                f"{quoted(example)} is not {quoted(alike[_loosely(example)])}."
            )
            rows.reject(near, explanation, name)


def _loosely(text: str) -> str:
    """Without what a spreadsheet or a typist changes: case, zeros, a leading apostrophe."""
    return re.sub(r"^['0]+|\.?0+$" if "." in text else r"^['0]+", "", text.casefold())
