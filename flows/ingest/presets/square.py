"""Square's item sales in detail, and its item library, which holds stock and prices by location."""

import re

import numpy as np

from flows.ingest.formats.sheet import Cells
from flows.ingest.presets.export import Export, Rearranged, Source, stacked, with_variant
from flows.ingest.presets.options import styles_and_sizes

_QUANTITY = "Current Quantity"


def _item_sales(source: Source) -> Rearranged:
    """A refund is a row of its own, with negative amounts."""
    names = with_variant(
        source.cells("Item").by_row(), source.cells("Price Point Name").by_row(), "Regular"
    )
    return Rearranged(
        {
            "date": source.column("Date"),
            "store_id": source.store(source.column("Location")),
            **source.product(["SKU"], names),
            "units": source.column("Qty"),
            "revenue": source.column("Net Sales"),
            # Where there are Product Sales, Gross Sales are after discounts and with tax.
            "gross_sales": source.find("Product Sales", "Gross Sales"),
            "discounts": source.find("Discounts"),
            "tax": source.find("Tax"),
            "line_type": source.find("Event Type"),
        }
    )


def _names(source: Source) -> np.ndarray:
    names, variations = (source.cells(title).by_row() for title in ("Item Name", "Variation Name"))
    return with_variant(names, variations, "Regular")


def _has_no_price(source: Source) -> np.ndarray:
    """An item whose price is keyed in at the till, such as a repair, cannot be marked down."""
    return source.cells("Price").matching("^(variable)?$")


def _library(source: Source) -> Rearranged:
    rows = np.flatnonzero(~_has_no_price(source))
    options = (
        [("", value) for value in re.split(", | / ", variation)]
        for variation in source.cells("Variation Name").by_row()
    )
    columns = {
        "product_id": source.product(["SKU"], _names(source))["product_id"],
        "name": ("Item Name", Cells.holding(_names(source))),
        "category": source.find("Reporting Category", "Category", "Categories"),
        "list_price": source.column("Price"),
        "unit_cost": source.find("Default Unit Cost"),
        **styles_and_sizes(source.cells("Item Name").by_row(), options),
    }
    skipped = len(source) - len(rows)
    return Rearranged(
        {name: (c[0], c[1].take(rows)) for name, c in columns.items() if c},
        rows,
        [f"Items with no fixed price, passed over: {skipped:,}."] if skipped else [],
    )


def _stock_in_library(source: Source) -> Rearranged | None:
    """A blank quantity is untracked, and a blank price is the item's own."""
    places = {}
    for title, cells in source.columns():
        if title.lower().startswith(_QUANTITY.lower()):
            suffix = title[len(_QUANTITY) :]
            absent = source.cells(f"Enabled{suffix}").matching("^n$") | _has_no_price(source)
            stock = np.where(cells.blank(), "not tracked", cells.by_row())
            local = source.cells(f"Price{suffix}")
            own = local.matching("^(variable)?$")
            places[suffix.strip(" []") or source.default_store] = {
                "on_hand": np.where(absent, "not stocked", stock),
                "price": np.where(own, source.cells("Price").by_row(), local.by_row()),
            }
    return stacked(source, source.product(["SKU"], _names(source)), places) if places else None


EXPORTS = (
    Export(
        "square",
        "Square's item sales",
        ("Date", "Item", "Qty", "SKU", "Net Sales", "Price Point Name|Event Type"),
        {"sales": _item_sales},
    ),
    Export(
        "square",
        "Square's item library",
        ("Item Name", "Variation Name", "SKU", "Price"),
        {"products": _library, "inventory": _stock_in_library},
    ),
)
