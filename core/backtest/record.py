"""What really happened to a product over a replay's dates: its stock, prices and takings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand import Sales, StockCounts
from core.demand.data import WEEK, Movements
from core.demand.prices import fill_prices
from core.planning.position import Position, position_on
from core.planning.tickets import PriceHints


@dataclass(frozen=True)
class Record:
    """Tables are [stores, periods]. A row that straddles two periods counts in each pro rata."""

    units: Floats
    takings: Floats
    prices: Floats
    covariates: Floats  # [stores, periods, covariates]


def opening_position(
    day: int,
    end: int,
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    season_start: float,
    *,
    movements: Movements,
    ladder: Sequence[float],
) -> tuple[Position, int]:
    """The position on `day`, and for how many stores the stock had to be inferred.

    A store without a stock figure by then is given its next figure and what it sold, less returns,
    until that one; with no later figure either, what it sold up to `end`.
    """
    closes, counted = sales.day + sales.days, counts[counts.day <= day]
    known, moved = closes <= day, movements[movements.day + movements.days <= day]

    def position_from(counts: StockCounts) -> Position:
        facts = day, sales[known], counts, promoted[known], list_price, season_start
        return position_on(*facts, movements=moved, hints=PriceHints(ladder))

    position = position_from(counted)
    later = counts[(counts.day > day) & ~np.isnan(counts.on_hand)]
    closed = ~known & ~np.isnan(sales.on_hand)
    stores = np.concatenate([later.store, sales.store[closed]])
    days = np.concatenate([later.day, closes[closed]])
    figures = np.concatenate([later.on_hand, sales.on_hand[closed]])
    size = 1 + int(np.concatenate([sales.store, counts.store, position.stores]).max(initial=-1))
    next_day, stock = np.full(size, end + 1), np.zeros(size)
    order = np.argsort(days, kind="stable")
    first = order[np.unique(stores[order], return_index=True)[1]]
    next_day[stores[first]], stock[stores[first]] = days[first], figures[first]
    between = np.minimum(closes, next_day[sales.store]) - np.maximum(sales.day, day)
    net = sales.units - np.nan_to_num(sales.column("returned"))
    stock += np.bincount(sales.store, net * np.maximum(between, 0) / sales.days, size)

    stock[position.stores] = 0
    inferred = np.flatnonzero(stock >= 0.5)
    if not len(inferred):
        return position, 0
    ones = np.ones_like(inferred)
    added = StockCounts(
        0 * ones, inferred, day * ones, stock[inferred].round(), np.full(len(ones), np.nan)
    )
    return position_from(StockCounts.join([counted, added])), len(inferred)


def record_of(sales: Sales, opening: Position, starts: Ints, lengths: Ints) -> Record:
    """Lay the recorded rows of the position's stores over the replay's periods."""
    sales = sales[np.isin(sales.store, opening.stores)]
    size = len(opening.stores), len(starts)
    row = np.tile(np.arange(len(sales)), 2)
    period = (sales.day[row] - starts[0]) // WEEK + np.repeat([0, 1], len(sales))
    inside = (period >= 0) & (period < len(starts))
    sales, period = sales[row[inside]], period[inside]
    overlap = np.minimum(sales.day + sales.days, (starts + lengths)[period])
    overlap = np.maximum(overlap - np.maximum(sales.day, starts[period]), 0)
    cell = np.searchsorted(opening.stores, sales.store) * len(starts) + period

    def total(values: Floats) -> Floats:
        return np.bincount(cell, values, size[0] * size[1]).reshape(size).astype(np.float64)

    def mean(values: Floats, weights: Floats) -> Floats:
        weight = total(weights * ~np.isnan(values))
        return total(np.nan_to_num(values) * weights) / np.where(weight > 0, weight, np.nan)

    units = sales.units * overlap / sales.days
    # The average price before coupons; where nothing sold, the price asked.
    paid = mean(sales.price, units + 1e-9 * overlap)
    prices = np.column_stack([opening.prices, paid])
    prices = fill_prices(prices, promoted=np.zeros(prices.shape, dtype=bool))[:, 1:]
    covariates = np.empty((*size, sales.covariates.shape[1]))
    for column, values in enumerate(sales.covariates.T):
        covariates[..., column] = mean(values, 1.0 * overlap)
    coupons = total(units * np.nan_to_num(sales.price - sales.price_paid))
    return Record(total(units), total(units) * prices - coupons, prices.round(4), covariates)
