"""How much whoever placed the stock knew of where each product would sell.

The fit does not take stock as evidence of demand. If allocators knew nothing but each store's
traffic, it loses nothing by that. If they knew more, a store with much stock sells more than the
fit says, and transfers gain less than they seem to.

The *insight* is the slope of a store's log allocation on the product's true log demand there, apart
from the product's and the store's own means. A posterior mean is right on average, so the fitted
demand can stand in for the true one without flattening that slope.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from core.arrays import Floats, Ints
from core.demand.assumptions import Parameters, Positive
from core.demand.objective import BlockFit
from core.demand.panel import Panel


class InsightPrior(Parameters):
    """It spans the whole range, and was fitted to nothing."""

    mean: Annotated[float, Field(ge=0, le=1)] = 0.5
    deviation: Positive = 0.5
    allocation_error: Positive = 0.3  # a first guess at the spread of logs about the slope


_PRIOR = InsightPrior()
_CENTRING_ROUNDS = 5  # one is exact if every product is in every store


def measured_insight(fits: Sequence[BlockFit]) -> float:
    """From 0 to 1. Without stock figures it is the prior's mean."""
    rows = [np.empty((4, 0))]
    for fit in fits:
        levels = fit.point.local - fit.model.local_mean
        departures = levels[..., : fit.block.terms.first_response].sum(axis=-1)
        for record, own in zip(fit.block.records, departures, strict=True):
            # Earlier sales may have been replenished. That overstates the insight, and is cautious.
            units = first_stock(record.panel).sum(axis=0)
            known = np.flatnonzero(units > 0)
            place = np.full(len(known), len(rows)), record.panel.stores[known]
            rows.append(np.array([*place, np.log(units[known]), own[known]]))
    product, store, *figures = np.hstack(rows)
    groups = product.astype(np.int64), store.astype(np.int64)
    placed, demand = (_centred(each, groups) for each in figures)
    noise = (placed @ placed + _PRIOR.allocation_error**2) / (len(placed) + 1)
    weight = noise / _PRIOR.deviation**2
    slope = (placed @ demand + weight * _PRIOR.mean) / (demand @ demand + weight)
    return float(np.clip(slope, 0, 1))


def first_stock(panel: Panel) -> Floats:
    """[2, stores]: the stock as the first period with a figure opened, and the units sold before
    it. NaN without a figure. Later ones would count the deliveries that only answered the sales.
    """
    stock, units = panel.closing_stock[..., None], panel.units[..., None]
    if panel.size_stock.size:
        counted = ~np.isnan(panel.size_stock).all(axis=(0, 1))
        stock, units = panel.size_stock[..., counted], panel.size_units[..., counted]
    first = np.isnan(stock).argmin(axis=1, keepdims=True)
    tables = stock + units, units.cumsum(axis=1) - units
    return np.array([np.take_along_axis(each, first, axis=1).sum(axis=(1, 2)) for each in tables])


def _centred(values: Floats, groups: Sequence[Ints]) -> Floats:
    """Less the mean of each group, of each kind."""
    for group in [*groups] * _CENTRING_ROUNDS:
        values = values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]
    return values
