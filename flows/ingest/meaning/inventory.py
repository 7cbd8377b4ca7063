"""Stock counts, ready to store."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from db.load_deliveries import DeliveryList
from db.load_history import Replacement
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.reading import NOT_STOCKED, NOT_TRACKED
from flows.ingest.columns.rows import Rows
from flows.ingest.layouts import is_last_day, squeezed
from flows.ingest.meaning.cover import days_listed, periods_restated, within
from flows.ingest.meaning.deliveries import deliveries_in_stock, stock_due
from flows.ingest.meaning.identifiers import match_catalogue
from flows.ingest.meaning.line_types import apply_stock_states
from flows.ingest.meaning.overlaps import merge_files
from flows.ingest.meaning.records import KEY, Known, one_per_key, to_arrow, with_known_ids
from flows.ingest.meaning.stock_figures import (
    parts,
    times_of_day,
    with_negatives_apart,
    with_placeholders_apart,
)

COLUMNS = (*KEY, "on_hand", "price", "counted_at", "invalid_stock")


def prepare_inventory(
    files: Sequence[Rows], known: Known, settings: InputSettings
) -> tuple[Replacement, DeliveryList | None]:
    """The counts, and the stock due if the files give it dates."""
    due = [found for rows in files if (found := _check_lines(rows, known, settings)) is not None]
    counts = [(rows, _counts(rows, known, settings)) for rows in files]
    if settings.overlapping_files == "sum":
        counts = [(files[0], _added(pd.concat(frame for _, frame in counts)))]
    counts = [(rows, with_negatives_apart(rows, frame)) for rows, frame in counts]
    stated = settings.stock_counts or ("partial" if settings.replace == "listed-products" else None)

    def restated(frame: pd.DataFrame) -> pd.DataFrame:
        return days_listed(frame) if stated else periods_restated(frame, runs=False)

    frame, cover = merge_files(counts, restated, settings)
    # Each row of a partial count replaces only itself.
    inside = pa.array(within(frame, cover) & (settings.stock_counts != "partial"), pa.bool_())
    table = to_arrow(frame, COLUMNS)
    replacement = Replacement(
        "inventory",
        table.filter(inside),
        to_arrow(cover, list(cover.columns)),
        strays=table.filter(pc.invert(inside)),
        listed_only=stated == "partial" or settings.replace == "listed-products",
        all_products=None if stated is None else stated == "full",
    )
    return replacement, deliveries_in_stock(due, settings) if due else None


def _check_lines(rows: Rows, known: Known, settings: InputSettings) -> pd.DataFrame | None:
    """Reject the lines that are no count, and give what `stock_due` finds in the others."""
    stock = rows.cells("on_hand")
    rows.pass_over("Products not stocked at a store, passed over", stock.matching(NOT_STOCKED))
    match_catalogue(rows, known, settings)
    written = rows.frame["on_hand"].to_numpy(copy=True)
    states = apply_stock_states(rows, settings)
    untracked = stock.matching(NOT_TRACKED)
    rows.count("Products whose stock is not tracked, stored as unknown", untracked & rows.usable)
    schemas.validate(rows, schemas.inventory(known.stores, known.products))
    rows.reject(rows.frame["on_hand"].isna() & ~untracked, "It is needed.", "on_hand")

    found = parts(rows, settings, states)
    rows.frame["part"] = 0 if found is None else found
    if (due := stock_due(rows, written, settings)) is not None and _is_closing_stock(rows):
        due["counted"] += 7 if rows.week_labels else 1
    return due


def _counts(rows: Rows, known: Known, settings: InputSettings) -> pd.DataFrame:
    seconds = times_of_day(rows)
    rows.frame["counted_at"] = 0.0 if seconds is None else seconds
    if settings.repeated_rows != "sum":
        advice = ' To add them, set repeated_rows = "sum".'
        one_per_key(rows, within=["part", "counted_at"], advice=advice)
    lines = with_known_ids(_with_unreadable_counts(rows, known), known)
    if seconds is not None and settings.repeated_rows != "sum":
        latest = lines.groupby([*KEY, "part"])["counted_at"].transform("max") == lines["counted_at"]
        rows.count("Counts replaced by a later one on the same day", ~latest)
        lines = lines[latest]
    frame = with_placeholders_apart(rows, lines, settings).reindex(columns=COLUMNS)
    zero = frame["price"] < schemas.SMALLEST_PRICE
    rows.count("Zero prices read as blank", zero)
    frame = frame.assign(price=frame["price"].mask(zero), days=1)
    frame["counted_at"] = frame["counted_at"].replace(0, np.nan)
    if _is_closing_stock(rows):
        rows.remarks.append("It holds closing stock, so each count is stored for the next morning.")
        frame = frame.assign(date=frame["date"] + (7 if rows.week_labels else 1), counted_at=np.nan)
    counts = _added(frame)
    rows.count(
        "Counts added to another of the same product, store and date", len(frame) - len(counts)
    )
    return counts


def _with_unreadable_counts(rows: Rows, known: Known) -> pd.DataFrame:
    """The usable rows, and unknown stock for a pair whose only figure was rejected.

    Left out, the pair would be missing from a full count, which says that it has none.
    """
    lines, rejected = rows.kept(), rows.frame.iloc[rows.faulty]
    rejected = rejected[
        rejected["store_id"].isin(known.stores)
        & rejected["product_id"].isin(known.products)
        & rejected["date"].isin(lines["date"].unique())
    ]
    if rejected.empty:
        return lines
    both = pd.concat([lines, rejected.assign(on_hand=np.nan, price=np.nan)])
    return both[(np.arange(len(both)) < len(lines)) | ~both.duplicated(list(KEY))]


def _is_closing_stock(rows: Rows) -> bool:
    date, stock = (squeezed(rows.sheet.header.title(name)) for name in ("date", "on_hand"))
    closing = is_last_day(date) or re.match("closing|ending|endof|eo[dwp]", stock) is not None
    return closing and not re.match("opening|beginning|starting", stock)


def _added(frame: pd.DataFrame) -> pd.DataFrame:
    """One count to a key, in key order. It is unknown if any of its parts is."""
    counts = frame.assign(unknown=frame["on_hand"].isna()).groupby(list(KEY), as_index=False)
    added = counts.agg(
        {"on_hand": "sum", "price": "last", "days": "first", "unknown": "any"}
        | {"counted_at": "max", "invalid_stock": "max"}
    )
    limits.enforce(
        "A sum of stock counts", added["on_hand"].max(), limits.UNITS, "units", "Correct them."
    )
    return added.assign(on_hand=added["on_hand"].mask(added["unknown"])).drop(columns="unknown")
