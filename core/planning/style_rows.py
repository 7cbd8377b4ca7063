"""A style's rows with its sizes added up, as if it were one product: its first size."""

import numpy as np

from core.demand.data import History, Sales, StockCounts
from core.demand.size_totals import lowest_by_group, summed_sales
from core.planning.price_evidence import STORE_KEY


def style_sales(history: History) -> Sales:
    products = history.products
    return history.sales if len(products) == 1 else summed_sales(history.sales, products[0])


def style_counts(history: History) -> StockCounts:
    """A row for each store and count, with the lowest ticket among the sizes in stock, if any."""
    counts = history.counts
    if len(history.products) == 1:
        return counts
    key = counts.store * STORE_KEY + counts.day
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    in_stock = lowest_by_group(row, np.where(counts.on_hand == 0, np.nan, counts.price), len(first))
    return StockCounts(
        product=np.full(len(first), history.products[0]),
        store=counts.store[first],
        day=counts.day[first],
        on_hand=np.bincount(row, counts.on_hand, len(first)).astype(np.float64),
        price=np.where(
            np.isnan(in_stock), lowest_by_group(row, counts.price, len(first)), in_stock
        ),
    )
