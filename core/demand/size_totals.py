"""A style's sales with its sizes added up."""

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import Sales

_DAYS = 2**31  # store * _DAYS + day orders rows by store and then by day


def summed_sales(sales: Sales, product: int) -> Sales:
    """A row of `product` for each store and period. It has no stock, since a size without a row may
    hold some. A covariate is the highest of the sizes'.

    A price is the average over the units sold. In a period with none it is the lowest listed,
    because a size that sold out long ago may still be listed at its old price.
    """
    key = 2 * (sales.store * _DAYS + sales.day) + (sales.days > 1)
    _, first, row = np.unique(key, return_index=True, return_inverse=True)

    def total(values: Floats) -> Floats:
        return np.bincount(row, np.nan_to_num(values), len(first)).astype(np.float64)

    def average(values: Floats) -> Floats:
        weight, lowest = (
            total(sales.units * ~np.isnan(values)),
            lowest_by_group(row, values, len(first)),
        )
        # Measured from the lowest, so that equal prices give exactly that price.
        return lowest + total(sales.units * (values - lowest[row])) / np.where(weight, weight, 1)

    covariates = np.full((len(first), sales.covariates.shape[1]), np.nan)
    for highest, values in zip(covariates.T, sales.covariates.T, strict=True):
        np.fmax.at(highest, row, values)
    return Sales(
        product=np.full(len(first), product),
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


def lowest_by_group(group: Ints, values: Floats, groups: int) -> Floats:
    """NaN for a group that has no figure."""
    lowest = np.full(groups, np.nan)
    np.fmin.at(lowest, group, values)
    return lowest
