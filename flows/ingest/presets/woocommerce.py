"""WooCommerce's product export, its Analytics reports, and orders with a row for each line.

WooCommerce itself exports orders only from Analytics. A row for each line takes an extension.
"""

import re

import numpy as np

from flows.ingest.formats.sheet import Cells
from flows.ingest.presets.export import Column, Export, Rearranged, Source
from flows.ingest.presets.options import styles_and_sizes

_STATUS, _DATE = ("Order Status", "Status"), ("Order Date", "Date Created", "Date")
_SKU = ("Item SKU", "Product SKU", "SKU")
_UNITS = ("Item Quantity", "Quantity", "Qty", "Quantity (- Refund)")
_PRICE = ("Item Cost", "Item Price")
_REVENUE = ("Item Total", "Line Total", "Order Line (w/o tax)")
_ITEM = re.compile(r"(?:^|, )(-?\d+) ?(?:×|x(?= )) ?")  # as in "2× Coat, 1× Hat"


def _status(source: Source) -> Column:
    """Here a pending order was never paid, and took no stock."""
    title, cells = source.column(*_STATUS)
    unpaid = cells.matching("^(wc-)?pending$")
    return title, Cells.holding(np.where(unpaid, "Pending payment", cells.by_row()))


def _order_lines(source: Source) -> Rearranged:
    revenue = source.find(*_REVENUE)
    return Rearranged(
        {
            "date": source.column(*_DATE),
            "store_id": source.store(source.column("Location")),
            **source.product(_SKU, source.cells("Item Name", "Product Name", "Name").by_row()),
            "units": source.column(*_UNITS),
            "price": None if revenue else source.find(*_PRICE),
            "revenue": revenue,
            "gross_sales": source.find("Item Subtotal", "Order Line Subtotal") if revenue else None,
            "tax": source.find("Item Total Tax", "Item Tax", "Order Line Tax"),
            "returned": source.find("Item Refunded Qty", "Refunded Quantity"),
            "order_status": _status(source),
            "currency": source.find("Order Currency", "Currency"),
        }
    )


def _orders_report(source: Source) -> Rearranged:
    """A row is an order, so only an order of one product shows what that product fetched."""
    rows, units, names = [], [], []
    for row, listed in enumerate(source.cells("Product(s)").by_row()):
        _, *pieces = _ITEM.split(listed)
        # An order that lists nothing refunds money alone. Other text is left to be rejected.
        pieces = pieces or (["", listed] if listed else [])
        rows += [row] * (len(pieces) // 2)
        units += pieces[::2]
        names += pieces[1::2]
    at = np.array(rows, int)
    alone = np.bincount(at, minlength=len(source))[at] == 1
    title, takings = source.column("Net Sales", "N. Revenue")
    of_order = {
        "date": source.column("Date"),
        "store_id": source.store(source.column("Location")),
        "order_status": _status(source),
    }
    columns = {name: (title, cells.take(at)) for name, (title, cells) in of_order.items()}
    columns |= {
        "product_id": ("Product(s)", Cells.holding(names)),
        "by_name": ("Name, where no SKU", Cells.holding(names)),
        "units": ("Items sold", Cells.holding(units)),
        "revenue": (title, Cells.holding(np.where(alone, takings.by_row()[at], ""))),
    }
    return Rearranged(columns, at)


def _products(source: Source) -> Rearranged:
    names = source.cells("Name").by_row()
    kept = {title: source.find(title) for title in ("Type", "Parent", "ID", "Published")}
    kept |= {t: source.find(t) for t in ("Date sale price starts", "Date sale price ends")}
    options = (
        zip(
            *(source.cells(f"Attribute {n} {part}").by_row() for part in ("name", "value(s)")),
            strict=True,
        )
        for n in range(1, 6)
    )
    return Rearranged(
        {
            "product_id": source.product(["SKU"], names)["product_id"],
            "name": source.column("Name"),
            "category": source.find("Categories"),
            "list_price": source.column("Regular price"),
            "current_price": source.find("Sale price"),
            "unit_cost": source.find("Cost of goods", "Meta: _wc_cog_cost"),
            **styles_and_sizes(source.cells("Parent").by_row(), zip(*options, strict=True)),
            **kept,
        }
    )


def _stock(source: Source) -> Rearranged | None:
    """Stock is blank where it is not managed, and then only "out of stock" says how much."""
    if (found := source.find("Stock")) is None:
        return None
    title, cells = found
    blank = cells.where(cells.no_value())
    sold_out = source.cells("In stock?", "Status").matching("^(0|out ?of ?stock)$")
    stock = np.where(blank, np.where(sold_out, "0", "not tracked"), cells.by_row())
    if source.find("Regular price"):
        stock = np.where(source.cells("Regular price").blank(), "not stocked", stock)
    else:  # the report lists parents too, which the catalogue lacks
        stock = np.where(blank & ~sold_out, "not stocked", stock)
    return Rearranged(
        {
            "store_id": source.store(source.column("Location")),
            **source.product(["SKU"], source.cells("Name", "Product / Variation").by_row()),
            "on_hand": (title, Cells.holding(stock)),
        }
    )


EXPORTS = (
    Export(
        "woocommerce",
        "WooCommerce's products",
        ("Type", "SKU", "Name", "Regular price", "Published|In stock?|Parent"),
        {"products": _products, "inventory": _stock},
    ),
    Export(
        "woocommerce",
        "WooCommerce's stock report",
        ("Product / Variation", "SKU", "Stock"),
        {"inventory": _stock},
    ),
    Export(
        "woocommerce",
        "WooCommerce's orders report",
        ("Date", "Status", "Product(s)", "Net Sales|N. Revenue"),
        {"sales": _orders_report},
    ),
    Export(
        "woocommerce",
        "WooCommerce's order lines",
        (
            *map("|".join, (_STATUS, _DATE, _SKU, _UNITS, (*_PRICE, *_REVENUE))),
            "Order Number|Order ID",
        ),
        {"sales": _order_lines},
    ),
)
