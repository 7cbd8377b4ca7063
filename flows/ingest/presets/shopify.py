"""Shopify's exports of orders, products and inventory, from its admin pages."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from flows.ingest.formats.sheet import Cells, Floats
from flows.ingest.presets.export import Export, Rearranged, Source, stacked, with_variant
from flows.ingest.presets.options import styles_and_sizes

_HANDLE, _SKU = ("Handle", "URL handle"), ("Variant SKU", "SKU")
_DESCRIBES_PRODUCT = r"(?i)(url )?handle|title|option\d (name|value)|sku|hs code|coo|date|"


def _orders(source: Source) -> Rearranged:
    """A row is a line of an order, and only the first has the order's own columns."""
    order = source.cells("Name")
    units, price = source.numbers("Lineitem quantity"), source.numbers("Lineitem price")
    discount = _discounts(source, order, units * price)
    paid = units * price - discount
    returned, unplaced = _partial_refunds(source, order, units, paid)

    def of_order(title: str) -> tuple[str, Cells]:
        return title, source.cells(title).filled_within(order)

    remarks = [
        f"Orders refunded in part whose returned line cannot be told, kept as sold: {unplaced:,}."
    ]
    return Rearranged(
        {
            "date": of_order("Created at"),
            "store_id": source.store(of_order("Location")),
            **source.product(["Lineitem sku"], source.cells("Lineitem name").by_row()),
            "item_name": source.column("Lineitem name"),
            "units": source.column("Lineitem quantity"),
            "price": source.column("Lineitem price"),
            "revenue": ("Line total", Cells.holding(paid)),
            "discount": ("Line and order discounts", Cells.holding(discount)),
            "returned": ("Units refunded", Cells.holding(returned)) if returned.any() else None,
            "financial_status": of_order("Financial Status"),
            "cancelled_at": of_order("Cancelled at"),
            "currency": source.find("Currency"),
        },
        remarks=remarks if unplaced else [],
    )


def _by_order(order: Cells, values: Floats, how: Literal["first", "sum"]) -> Floats:
    return np.asarray(pd.Series(values).groupby(order.codes).transform(how), np.float64)


def _discounts(source: Source, order: Cells, gross: Floats) -> Floats:
    """Each line's own discount, and its share by value of any on the whole order."""
    own = np.nan_to_num(source.numbers("Lineitem discount"))
    stated, subtotal, shipping = (
        _by_order(order, source.numbers(title), "first")
        for title in ("Discount Amount", "Subtotal", "Shipping")
    )
    value = _by_order(order, gross - own, "sum")
    # Discount Amount may repeat the lines' discounts or be off the shipping. Subtotal is after
    # every discount on the goods, so it settles how much is left to share out.
    left = value - subtotal
    beyond = stated - _by_order(order, own, "sum")
    unexplained = np.where(np.isclose(stated, shipping) | np.isclose(beyond, shipping), 0, beyond)
    shared = np.nan_to_num(np.where(left > 0.005, np.minimum(left, stated), unexplained))
    share = np.divide(gross - own, value, out=np.zeros_like(value), where=value > 0)
    return np.asarray(np.round(own + np.clip(shared, 0, np.maximum(value, 0)) * share, 2))


def _partial_refunds(
    source: Source, order: Cells, units: Floats, paid: Floats
) -> tuple[Floats, int]:
    """The units returned on each line, and how many orders' refunds fit no one line.

    The export gives only an order's refunded amount, which may include its tax.
    """
    status = source.cells("Financial Status").filled_within(order)
    partial = status.matching("^partially.refunded$")
    refund, taxes, subtotal = (
        _by_order(order, source.numbers(title), "first")
        for title in ("Refunded Amount", "Taxes", "Subtotal")
    )
    returned = np.zeros(len(units))
    with np.errstate(divide="ignore", invalid="ignore"):
        for each in (paid / units, paid / units * (1 + taxes / subtotal)):
            count = np.round(refund / each)
            fits = partial & (count >= 1) & (count <= units) & (abs(refund - count * each) < 0.03)
            returned = np.where(fits, count, returned)
    placed = _by_order(order, (returned > 0).astype(float), "sum") == 1
    return returned * placed, len(np.unique(order.codes[partial & ~placed]))


def _names(source: Source) -> np.ndarray:
    """As an order's line has them: "Coat - M / Navy". A row that only adds a picture has none."""
    titles = source.cells("Title").filled_within(source.cells(*_HANDLE)).by_row()
    options = zip(*(source.cells(f"Option{n} Value").by_row() for n in (1, 2, 3)), strict=True)
    variants = np.array([" / ".join(filter(None, values)) for values in options], object)
    return with_variant(titles, variants, "Default Title")


def _products(source: Source) -> Rearranged:
    handle, price = source.cells(*_HANDLE), source.column("Variant Price", "Price")
    names = np.where(price[1].blank(), "", _names(source))
    categories = [
        source.cells(t).filled_within(handle).by_row() for t in ("Product Category", "Type")
    ]
    options = (
        zip(
            source.cells(f"Option{n} Name").filled_within(handle).by_row(),
            source.cells(f"Option{n} Value").by_row(),
            strict=True,
        )
        for n in (1, 2, 3)
    )
    unsorted = np.isin(categories[0], ["", "Uncategorized"])
    return Rearranged(
        {
            "product_id": source.product(_SKU, names)["product_id"],
            "name": ("Title", Cells.holding(names)),
            "category": ("Category", Cells.holding(np.where(unsorted, *categories[::-1]))),
            "list_price": source.column("Variant Compare At Price", "Compare-at price"),
            "current_price": price,
            "unit_cost": source.find("Cost per item"),
            "handle": ("Handle", handle),
            "gift_card": ("Gift Card", source.cells("Gift Card").filled_within(handle)),
            **styles_and_sizes(handle.by_row(), zip(*options, strict=True)),
        }
    )


def _stock_in_products(source: Source) -> Rearranged | None:
    """Only a shop with one location has this column."""
    stock = source.find("Variant Inventory Qty", "Inventory quantity")
    if stock is None or stock[1].blank().all():
        return None
    tracker = source.find("Variant Inventory Tracker", "Inventory tracker")
    counts = np.where(tracker[1].blank() if tracker else False, "not tracked", stock[1].by_row())
    gift_card = source.cells("Gift Card").filled_within(source.cells(*_HANDLE)).matching("^true$")
    no_goods = source.cells("Variant Price", "Price").blank() | gift_card
    counts = np.where(no_goods, "not stocked", counts)
    return Rearranged(
        {
            "store_id": source.store(source.column("Location")),
            **source.product(_SKU, _names(source)),
            "on_hand": (stock[0], Cells.holding(counts)),
        }
    )


def _inventory(source: Source) -> Rearranged | None:
    """A row for each location with every state, or a column for each with what is available."""
    product = source.product(_SKU, _names(source))
    if source.find("Location") is None:
        places = {
            title: {"on_hand": cells.by_row()}
            for title, cells in source.columns()
            if not re.fullmatch(_DESCRIBES_PRODUCT, title)
        }
        return stacked(source, product, places) if places else None
    available = ("Available (not editable)", "Available")
    stock = source.column("On hand (current)", "On hand", *available)
    held = np.nansum(source.numbers(stock[0]) - source.numbers(*available))
    remarks = []
    if held > 0 and "on_hand" not in source.settings.columns.get("inventory", {}):
        remarks.append(
            f"Its stock on hand includes {held:,.0f} units that are committed or unavailable. To "
            f'leave them out, set on_hand = "{source.column(*available)[0]}" under '
            "[input.columns.inventory]."
        )
    columns = {"store_id": source.column("Location"), "bin": source.find("Bin name")}
    columns["incoming"] = source.find("Incoming (not editable)", "Incoming")
    return Rearranged({**columns, **product, "on_hand": stock}, remarks=remarks)


EXPORTS = (
    Export(
        "shopify",
        "Shopify's orders",
        ("Name", "Created at", "Lineitem quantity", "Lineitem price", "Lineitem sku"),
        {"sales": _orders},
    ),
    Export(
        "shopify",
        "Shopify's products",
        ("Handle|URL handle", "Title", "Variant SKU|SKU", "Variant Price|Price"),
        {"products": _products, "inventory": _stock_in_products},
    ),
    Export(
        "shopify",
        "Shopify's inventory",
        ("Handle", "SKU", "Option1 Value|HS Code|Location"),
        {"inventory": _inventory},
    ),
)
