"""Stock counts, ready to store."""

import re
from collections.abc import Sequence

import pandas as pd

from db.load import Replacement
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import is_last_day, squeezed
from flows.ingest.meaning.identifiers import match_catalogue
from flows.ingest.meaning.overlaps import merge_files
from flows.ingest.meaning.qualifiers import variants
from flows.ingest.meaning.records import (
    Known,
    one_per_key,
    to_arrow,
    usable_stock,
    with_known_ids,
)

COLUMNS = ("product_id", "store_id", "date", "on_hand", "price")


def prepare_inventory(files: Sequence[Rows], known: Known, settings: InputSettings) -> Replacement:
    parts = [(rows, _counts(rows, known, settings)) for rows in files]
    if settings.overlapping_files == "sum":
        parts = [(files[0], _added(pd.concat(frame for _, frame in parts)))]
    frame, cover = merge_files(parts, _dates_counted, settings)
    return Replacement("inventory", to_arrow(frame, COLUMNS), to_arrow(cover, list(cover.columns)))


def _counts(rows: Rows, known: Known, settings: InputSettings) -> pd.DataFrame:
    match_catalogue(rows, known)
    schemas.validate(rows, schemas.inventory(known))
    if settings.repeated_rows != "sum":
        rows.frame["variant"] = 0 if (found := variants(rows)) is None else found
        one_per_key(rows, within=["variant"], advice=' To add them, set repeated_rows = "sum".')
    frame = with_known_ids(rows.kept(), known).reindex(columns=COLUMNS)
    zero = frame["price"] < schemas.SMALLEST_PRICE
    rows.count("Zero prices read as blank", zero)
    on_hand = usable_stock(rows, frame["on_hand"])
    frame = frame.assign(on_hand=on_hand, price=frame["price"].mask(zero), days=1)
    if _is_closing_stock(rows):
        rows.remarks.append("It holds closing stock, so each count is stored for the next morning.")
        frame["date"] += 1
    counts = _added(frame)
    rows.count(
        "Counts added to another of the same product, store and date", len(frame) - len(counts)
    )
    return counts


def _is_closing_stock(rows: Rows) -> bool:
    date, stock = (squeezed(rows.sheet.header.title(name)) for name in ("date", "on_hand"))
    closing = is_last_day(date) or re.match("closing|ending|endof|eo[dwp]", stock) is not None
    return closing and not re.match("opening|beginning|starting", stock)


def _added(frame: pd.DataFrame) -> pd.DataFrame:
    """One count to a key, in key order."""
    counts = frame.groupby(list(COLUMNS[:3]), as_index=False)
    added = counts.agg({"on_hand": "sum", "price": "last", "days": "first"})
    limits.enforce(
        "A sum of stock counts", added["on_hand"].max(), limits.UNITS, "units", "Correct them."
    )
    return added


def _dates_counted(frame: pd.DataFrame) -> pd.DataFrame:
    """A count speaks for its own day alone."""
    return frame[["store_id", "date", "days"]].drop_duplicates()
