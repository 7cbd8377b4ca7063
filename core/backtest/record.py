"""What really happened to a product over a replay's dates: its stock, prices and takings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats, Ints
from core.demand import Catalogue, DemandSettings, History, Sales, StockCounts
from core.demand.data import WEEK
from core.demand.prices import fill_prices
from core.model.decision import SizeShipment
from core.planning.position import Position
from core.planning.stock import stock_on
from core.planning.style_position import style_position
from core.planning.tickets import PriceHints

_ALL_WEEKS = 10**6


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
    catalogue: Catalogue,
    history: History,
    settings: DemandSettings,
    ladder: Sequence[float],
) -> tuple[Position, Ints]:
    """A style's position on `day`, and in how many stores its stock was inferred, [sizes].

    Due are the deliveries up to `end`, but for the transfers that the replay's stores had yet to
    send: those are a strategy's to decide.
    """
    history = replace(history, deliveries=history.deliveries[history.deliveries.day <= end])
    known, stores = history.known_on(day, _ALL_WEEKS), np.arange(len(catalogue.store_ids))
    sizes = [(history.only([product]), known.only([product])) for product in history.products]
    on_record = np.array([stock_on(day, stores, n.sales, n.counts, n.movements) for _, n in sizes])
    needed = np.array([_stock_needed(day, end, len(stores), size) for size, _ in sizes])
    inferred = np.isnan(on_record) & (needed >= 0.5)

    # A store that takes part has a figure for every size, if only 0.
    rows = history.deliveries
    takes_part = inferred.any(axis=0) | np.isin(stores, rows.store[rows.day >= day])
    size, store = np.nonzero(np.isnan(on_record) & takes_part)
    stock, today = (needed * inferred)[size, store].round(), np.full(len(store), day)
    added = StockCounts(np.array(history.products)[size], store, today, stock, stock * np.nan)

    unsent = (rows.sender >= 0) & (rows.sent >= day)
    inside = (takes_part | ~np.isnan(on_record).all(axis=0))[rows.sender]
    rows = replace(rows, sender=np.where(unsent & ~inside, -1, rows.sender))[~(unsent & inside)]
    known = replace(known, counts=StockCounts.join([known.counts, added]), deliveries=rows)
    return style_position(day, catalogue, known, settings, PriceHints(ladder)), inferred.sum(axis=1)


def _stock_needed(day: int, end: int, stores: int, history: History) -> Floats:
    """What one product's later rows say that each store had on `day`, [stores].

    It is the next stock figure and what was sold, less returns and deliveries, until that one.
    With no later figure, it is what was sold up to `end`.
    """
    sales, counts, delivered = history.sales, history.counts, history.deliveries
    closes = sales.day + sales.days
    later = counts[(counts.day > day) & ~np.isnan(counts.on_hand)]
    closed = (closes > day) & ~np.isnan(sales.on_hand)
    counted = np.concatenate([later.store, sales.store[closed]])
    days = np.concatenate([later.day, closes[closed]])
    figures = np.concatenate([later.on_hand, sales.on_hand[closed]])
    next_day, stock = np.full(stores, end + 1), np.zeros(stores)
    order = np.argsort(days, kind="stable")
    first = order[np.unique(counted[order], return_index=True)[1]]
    next_day[counted[first]], stock[counted[first]] = days[first], figures[first]
    between = np.minimum(closes, next_day[sales.store]) - np.maximum(sales.day, day)
    net = sales.units - np.nan_to_num(sales.column("returned"))
    stock += np.bincount(sales.store, net * np.maximum(between, 0) / sales.days, stores)
    came = delivered[(delivered.day >= day) & (delivered.day < next_day[delivered.store])]
    left = delivered[(delivered.sent >= day) & (delivered.sent < next_day[delivered.sender])]
    left = left[left.sender >= 0]
    stock -= np.bincount(came.store, came.units, stores)
    return stock + np.bincount(left.sender, left.units, stores)


def recorded_transfers(
    history: History, opening: Position, day: int, end: int
) -> dict[int, list[SizeShipment]]:
    """The transfers among the position's stores, by the period from `day` in which each left."""
    rows, stores = history.deliveries, opening.stores
    rows = rows[(rows.sent >= day) & (rows.day <= end)]
    rows = rows[np.isin(rows.sender, stores) & np.isin(rows.store, stores)]
    size = np.argmax(rows.product[:, None] == np.array(history.products), axis=1)
    source, destination = np.searchsorted(stores, [rows.sender, rows.store])
    table = np.column_stack([(rows.sent - day) // WEEK, source, destination, rows.units, size])
    transfers: dict[int, list[SizeShipment]] = {}
    for period, *shipment in table.astype(np.int64).tolist():
        transfers.setdefault(period, []).append(SizeShipment(*shipment))
    return transfers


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
