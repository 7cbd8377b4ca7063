"""Deliveries, ready to store: from their own files, or from the stock due in a stock file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from db.load_deliveries import DeliveryList
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.dates import as_date, decide_order, read_dates
from flows.ingest.columns.numbers import read_numbers, shown_mark
from flows.ingest.columns.rows import Rows
from flows.ingest.formats.sheet import Floats, quoted
from flows.ingest.layouts import DUE_DATE, squeezed
from flows.ingest.limits import InputError
from flows.ingest.meaning.identifiers import match_catalogue
from flows.ingest.meaning.records import KEY, Known, to_arrow, whole

_KEY = [*KEY, "from_store_id"]
_COMING = r"(in.?)?transit|incoming|inbound|on.?order"
_COMING_UNITS = rf"(qty|quantity|units|stock)?({_COMING})(qty|quantity|units|noteditable)?"


def prepare_deliveries(
    files: Sequence[Rows], known: Known, settings: InputSettings
) -> DeliveryList:
    parts = [_added(_lines(rows, known, settings)).assign(file=rows.sheet.file) for rows in files]
    lines = pd.concat(parts, ignore_index=True)
    if settings.overlapping_files != "sum":
        clash = lines.duplicated(_KEY) & ~lines.duplicated([*_KEY, "units"])
        if clash.any() and settings.overlapping_files == "refuse":
            line = lines[clash].iloc[0]
            other = lines[(lines[_KEY] == line[_KEY]).all(axis=1)].iloc[0]
            raise InputError(
                f"{other['file']} and {line['file']} disagree on the delivery of product "
                f"{quoted(line['product_id'])} to store {quoted(line['store_id'])} on "
                f"{as_date(line['date'])}. Load the correction by itself, or under [input] set "
                'overlapping_files = "last", or "sum" if they are different deliveries.'
            )
        lines = lines.drop_duplicates(_KEY, keep="last")
    return _as_list(lines, listed_only=settings.replace == "listed-products")


def _lines(rows: Rows, known: Known, settings: InputSettings) -> pd.DataFrame:
    """A line of no units is kept, since it takes back a stored delivery."""
    match_catalogue(rows, known, settings)
    frame = rows.frame
    for position, cells in rows.titled("(order|delivery|transfer|line|po)?(status|state)").items():
        rows.readings[position] = "marks cancelled deliveries"
        cancelled = cells.matching(r"^(cancell?ed|void(ed)?|rejected|deleted|draft)$")
        frame["units"] = frame["units"].mask(cancelled, 0.0)
        rows.count("Cancelled deliveries, read as no units", cancelled & rows.usable)
    schemas.validate(rows, schemas.deliveries(known.stores, known.products))
    frame["from_store_id"] = _senders(rows, known, settings)
    frame["sent_on"] = frame.get("sent_on", np.nan)
    rows.reject(frame["sent_on"] > frame["date"], "It is after the delivery's date.", "sent_on")
    if settings.repeated_rows == "once":
        copies = rows.kept().duplicated()
        rows.reject(copies.index[copies], "A copy of an earlier row.", routine=True)
    lines = rows.kept()
    rows.count("Lines added to another of the same delivery", lines.duplicated(_KEY))
    return lines.assign(units=whole(rows, lines["units"], "quantities"))


def _senders(rows: Rows, known: Known, settings: InputSettings) -> "pd.Series[str]":
    """Empty for a supplier. Under a title such as `From`, a name that is no store's is one."""
    if "from_store_id" not in rows.frame:
        return pd.Series("", rows.frame.index)
    cells = rows.cells("from_store_id")
    sender = pd.Series(cells.by_row(), dtype=object).replace(settings.places)
    outside = ~sender.isin(known.stores)
    named = outside & ~cells.where(cells.no_value())
    if "store" in squeezed(rows.sheet.header.title("from_store_id")):
        advice = "It is not among the stores. Leave it blank for a supplier."
        rows.reject(named, advice, "from_store_id")
    rows.count("Lines from a sender that is no store, taken as a supplier's", named & rows.usable)
    own = sender == rows.frame["store_id"].astype(object)
    rows.reject(own & ~outside, "It is the store that receives the delivery.", "from_store_id")
    return sender.mask(outside, "")


def stock_due(rows: Rows, written: Floats, settings: InputSettings) -> pd.DataFrame | None:
    """A stock file's units in transit or on order, by the row; None if it gives them no date.

    They are in columns of their own, or in rows so marked, whose stock figures were `written`.
    """
    units = np.zeros(len(rows.frame))
    columns = rows.titled(_COMING_UNITS)
    for cells in columns.values():
        numbers = read_numbers(cells)
        values = numbers.under(settings.decimal or shown_mark([numbers]), strictly=False)
        units += np.nan_to_num(values[cells.codes]).clip(0)
    for position, cells in enumerate(rows.sheet.columns):
        if rows.readings.get(position) == "says what each line is":
            marked = cells.matching(f"^({_COMING}|ordered)$")
            units = np.where(marked & (rows.frame["on_hand"] == 0), np.nan_to_num(written), units)
    units = np.where(rows.usable & (units > 0), units.round(), 0)

    due = np.full(len(units), np.nan)
    dated = next(iter(rows.titled("|".join(DUE_DATE.split())).items()), None)
    if dated:
        dates = read_dates(dated[1])
        if units.any():
            order = settings.date_order or decide_order(
                rows.sheet, [dates, read_dates(rows.cells("date"))]
            )
            due = dates.days[order or "day-first"][dated[1].codes]
            due[~schemas.is_possible_day(due)] = np.nan
        rows.readings |= dict.fromkeys(columns, "units due") | {dated[0]: "when units are due"}
    if undated := units[np.isnan(due)].sum():
        rows.remarks.append(
            f"Units in transit or on order with no date, which the plan will not count: "
            f"{undated:,.0f}. Add a column Due Date, or list them in a deliveries file."
        )
    if not dated:
        return None
    lines = rows.frame[["product_id", "store_id"]].assign(
        counted=rows.frame["date"], date=due, units=np.where(np.isnan(due), 0, units)
    )
    return lines[rows.usable]


def deliveries_in_stock(parts: Sequence[pd.DataFrame], settings: InputSettings) -> DeliveryList:
    """Only a store's newest count says what is still due. What is overdue is due on its day."""
    lines = pd.concat(parts, keys=range(len(parts)), names=["file", None]).reset_index(0)
    lines = lines.astype({"product_id": "str", "store_id": "str"})
    lines = lines[lines["counted"] == lines.groupby("store_id")["counted"].transform("max")]
    if settings.overlapping_files != "sum":
        last = lines.groupby(["product_id", "store_id"])["file"].transform("max")
        lines = lines[lines["file"] == last]
    lines = lines.assign(
        date=np.fmax(lines["date"], lines["counted"]), from_store_id="", sent_on=np.nan
    )
    partial = settings.stock_counts == "partial" or settings.replace == "listed-products"
    return _as_list(lines, listed_only=partial, from_stock=True)


def _added(lines: pd.DataFrame) -> pd.DataFrame:
    lines = lines.astype(dict.fromkeys(("product_id", "store_id", "from_store_id"), "str"))
    return lines.groupby(_KEY, as_index=False).agg({"units": "sum", "sent_on": "min"})


def _as_list(lines: pd.DataFrame, *, listed_only: bool, from_stock: bool = False) -> DeliveryList:
    added = _added(lines)
    limits.enforce("A delivery", added["units"].max(), limits.UNITS, "units", "Correct it.")
    added = added.astype(dict.fromkeys(("product_id", "store_id", "from_store_id"), "category"))
    return DeliveryList(to_arrow(added, list(added.columns)), listed_only, from_stock)
