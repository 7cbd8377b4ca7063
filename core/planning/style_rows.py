"""A style's rows with its sizes added up, as if it were one product: its first size."""

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import History, Sales, StockCounts
from core.planning.price_evidence import STORE_KEY


def style_sales(history: History) -> Sales:
    """A row for each store and period. It has no stock, since a size without a row may hold some.

    A price is the average over the units sold. In a period with none it is the lowest listed,
    because a size that sold out long ago may still be listed at its old price.
    """
    sales = history.sales
    if len(history.products) == 1:
        return sales
    key = sales.store * STORE_KEY + 2 * sales.day + (sales.days > 1)
    _, first, row = np.unique(key, return_index=True, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(row, np.nan_to_num(values), len(first)).astype(np.float64)

    def average(values: Floats) -> Floats:
        weight, lowest = total(sales.units * ~np.isnan(values)), _lowest(row, values, len(first))
        # Measured from the lowest, so that equal prices give exactly that price.
        return lowest + total(sales.units * (values - lowest[row])) / np.where(weight, weight, 1)

    covariates = np.full((len(first), sales.covariates.shape[1]), np.nan)
    np.fmax.at(covariates, row, sales.covariates)
    return Sales(
        product=np.full(len(first), history.products[0]),
        store=sales.store[first],
        day=sales.day[first],
        days=sales.days[first],
        units=total(sales.units),
        price=average(sales.price),
        on_hand=np.full(len(first), np.nan),
        covariates=covariates,
        returned=None if sales.returned is None else total(sales.returned),
        ticket=None if sales.ticket is None else average(sales.ticket),
        paid=None if sales.paid is None else average(sales.price_paid),
    )


def style_counts(history: History) -> StockCounts:
    """A row for each store and count, with the lowest ticket among the sizes in stock, if any."""
    counts = history.counts
    if len(history.products) == 1:
        return counts
    key = counts.store * STORE_KEY + counts.day
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    in_stock = _lowest(row, np.where(counts.on_hand == 0, np.nan, counts.price), len(first))
    return StockCounts(
        product=np.full(len(first), history.products[0]),
        store=counts.store[first],
        day=counts.day[first],
        on_hand=np.bincount(row, counts.on_hand, len(first)).astype(np.float64),
        price=np.where(np.isnan(in_stock), _lowest(row, counts.price, len(first)), in_stock),
    )


def _lowest(group: Ints, values: Floats, groups: int) -> Floats:
    lowest = np.full(groups, np.nan)
    np.fmin.at(lowest, group, values)
    return lowest
