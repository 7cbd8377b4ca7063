"""What the stock figures are worth, and the stock that each store has at a review."""

from dataclasses import dataclass, replace
from typing import Annotated, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats, Ints
from core.demand.data import Catalogue, History, Movements, Sales, StockCounts

Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(gt=0, le=1)]
Rows = TypeVar("Rows", Sales, StockCounts)


class StockParameters(BaseModel):
    """Judgements, not fitted values. The manual's page on facts gives each in words."""

    model_config = ConfigDict(frozen=True)

    recent_days: Count = 28
    """A product sold this recently is still selling."""
    oversold_units: Count = 2
    """One unit sold beyond the stock is a miscount; more is a delivery that was not recorded."""
    periods_selling_at_zero: Count = 3
    """Stock that has only ever been 0 through so many periods of sales is not being tracked."""
    periods_selling_since_zero: Count = 6
    """The same for stock that was once above 0, since transfers can sell out week after week."""
    least_placeholder: Count = 999
    """A figure this large that sales never move stands for "plenty"."""
    opens_at: Annotated[float, Field(ge=0, le=24)] = 9
    closes_at: Annotated[float, Field(ge=0, le=24)] = 20
    """Assumed trading hours, over which a day's sales are spread evenly."""
    full_count_share: Share = 0.8
    """A count is full if it lists this share of the products that the store should have."""
    chain_count_share: Share = 0.66
    """Half is enough if the day's counts list this share across the chain, and never a zero."""
    chain_wide_gap_share: Share = 0.9
    """A product missing from every store's count is gone only if they list this share."""
    booking_days: Count = 3
    """A receipt booked this near to a delivery's date is that delivery."""
    unknown_size_share: Share = 0.5
    """A store is planned while sizes of unknown stock make at most this share of its sales."""


STOCK = StockParameters()


def day_traded(hour: Floats) -> Floats:
    """The share of a day's trade that is over at `hour` o'clock; NaN stands for the opening."""
    return np.clip(
        (np.nan_to_num(hour) - STOCK.opens_at) / (STOCK.closes_at - STOCK.opens_at), 0, 1
    )


def nearest_opening(time: Floats) -> tuple[Ints, Floats]:
    """A day number with a share of its trade, as `StockCounts.day` and `offset`."""
    day = np.ceil(time - 0.5)
    return day.astype(np.int64), time - day


def stock_on(
    as_of: int, stock_from: Ints, sales: Sales, counts: StockCounts, movements: Movements
) -> Floats:
    """Each store's latest figure, less later sales, plus later returns and movements.

    `stock_from` is the store whose stock each one sells. It and the result are [stores], and the
    result is NaN where the stock is not known. A period that straddles the figure counts pro rata.
    """
    size = len(stock_from)
    time, figure = _latest_figures(sales, counts, size)
    source = stock_from[sales.store]

    def after_figure(store: Ints, day: Ints, days: Ints, units: Floats) -> Floats:
        later = np.nan_to_num(np.clip((day + days - time[store]) / days, 0, 1))
        return np.bincount(store, units * later, size).astype(np.float64)

    net = sales.units - np.nan_to_num(sales.column("returned"))
    stock = figure - after_figure(source, sales.day, sales.days, net)
    stock += after_figure(movements.store, movements.day, movements.days, movements.units)
    stock = np.round(stock)

    last_sale, sold = np.full(size, -np.inf), sales.units > 0
    np.maximum.at(last_sale, source[sold], 1.0 * sales.day[sold])  # slow if the types differ
    in_last_period = np.bincount(source, sales.units * (sales.day == last_sale[source]), size)
    sold_on_without_stock = (stock <= -STOCK.oversold_units) & (stock + in_last_period <= 0)
    impossible = sold_on_without_stock | ((figure < 0) & (stock < 0))
    stock[impossible & (last_sale >= as_of - STOCK.recent_days)] = np.nan
    return np.maximum(stock, 0)


def _latest_figures(sales: Sales, counts: StockCounts, size: int) -> tuple[Floats, Floats]:
    """When each store's last figure was taken and what it was, or NaN. A count wins a tie.

    A placeholder says nothing, but a negative figure shows that the earlier ones no longer hold.
    """
    store = np.concatenate([sales.store, counts.store])
    counted = counts.day + np.nan_to_num(counts.column("offset"))
    time = np.concatenate([sales.day + sales.days, counted])
    invalid = np.concatenate([sales.column("invalid_stock"), counts.column("invalid_stock")])
    value = np.where(invalid < 0, invalid, np.concatenate([sales.on_hand, counts.on_hand]))
    rows = np.flatnonzero(~np.isnan(value))
    rows = rows[np.lexsort((time[rows], store[rows]))]
    last = rows[np.diff(store[rows], append=-1) != 0]
    found = np.full((2, size), np.nan)
    found[:, store[last]] = time[last], value[last]
    return found[0], found[1]


def screen_stock(catalogue: Catalogue, history: History, as_of: int) -> History:
    """Blank the stock figures that mean nothing, and add the zeros that full counts leave out."""
    pairs = _Pairs(np.unique(history.products).astype(np.int64), len(catalogue.store_ids))
    sales, counts = history.sales, history.counts
    closes = sales.day + sales.days
    untracked = (
        _untracked(pairs, sales, closes, sales),
        _untracked(pairs, counts, counts.day, sales),
    )
    sales, counts = _blanked(sales, untracked[0]), _blanked(counts, untracked[1])
    history = replace(history, sales=sales, counts=counts)
    counts = StockCounts.join([counts, _omitted_zeros(catalogue, pairs, history, as_of)])
    if catalogue.stock_from is not None:  # a web shop's figure is a copy, or a placeholder
        borrows = catalogue.stock_from != np.arange(pairs.stores)
        sales, counts = (
            _blanked(sales, borrows[sales.store]),
            _blanked(counts, borrows[counts.store]),
        )
    return replace(history, sales=sales, counts=counts)


@dataclass(frozen=True)
class _Pairs:
    """Numbers the product and store pairs of a batch."""

    products: Ints
    stores: int

    def __len__(self) -> int:
        return len(self.products) * self.stores

    def of(self, rows: Sales | StockCounts | Movements) -> Ints:
        return np.searchsorted(self.products, rows.product) * self.stores + rows.store

    def highest(self, pair: Ints, values: Floats | Ints) -> Floats:
        """[pairs], -inf for a pair without values."""
        found = np.full(len(self), -np.inf)
        np.maximum.at(found, pair, values.astype(np.float64))
        return found


def _untracked(pairs: _Pairs, rows: Sales | StockCounts, time: Ints, sales: Sales) -> Flags:
    """Figures of 0, or of "plenty", that stay the same while the product sells; [rows]."""
    suspect: Flags = (rows.on_hand == 0) | (rows.on_hand >= STOCK.least_placeholder)
    if not suspect.any():
        return suspect
    pair, known = pairs.of(rows), ~np.isnan(rows.on_hand)
    last_time, last = pairs.highest(pair[known], time[known]), np.full(len(pairs), np.nan)
    is_last = known & (time == last_time[pair])
    last[pair[is_last]] = rows.on_hand[is_last]
    differs = known & (rows.on_hand != last[pair])
    last_other = pairs.highest(pair[differs], time[differs])
    stuck = suspect & (time > last_other[pair])
    first_time = -pairs.highest(pair[stuck], -time[stuck])

    sold, closes = pairs.of(sales), sales.day + sales.days
    during = (closes >= first_time[sold]) & (closes <= last_time[sold])
    net = during * (sales.units - np.nan_to_num(sales.column("returned")))
    periods = np.minimum(np.bincount(sold, net > 0, len(pairs)), np.bincount(sold, net, len(pairs)))
    needed = np.where(
        np.isinf(last_other), STOCK.periods_selling_at_zero, STOCK.periods_selling_since_zero
    )
    return np.asarray(stuck & (periods >= needed)[pair])


def _blanked(rows: Rows, which: Flags) -> Rows:
    if not which.any():
        return rows
    invalid = None if rows.invalid_stock is None else np.where(which, np.nan, rows.invalid_stock)
    return replace(rows, on_hand=np.where(which, np.nan, rows.on_hand), invalid_stock=invalid)


def _omitted_zeros(
    catalogue: Catalogue, pairs: _Pairs, history: History, as_of: int
) -> StockCounts:
    """A count of 0 for each pair that a full count lacks, if it had a figure or recent sales.

    A store that has long stopped selling a product gets none, or the plan could send it stock.
    """
    if catalogue.full_count_day is None or catalogue.in_full_counts is None:
        return StockCounts.none()
    sales, counts, day = history.sales, history.counts, np.floor(catalogue.full_count_day)
    on_record = np.zeros(len(pairs), dtype=bool)
    on_record[pairs.of(history.movements)] = True
    has_figure = ~(np.isnan(sales.on_hand) & np.isnan(sales.column("invalid_stock")))
    age = day[sales.store] - sales.day
    on_record[pairs.of(sales)[(age > 0) & (has_figure | (age <= STOCK.recent_days))]] = True
    on_record[pairs.of(counts)[counts.day < day[counts.store]]] = True
    # Any figure from the count's day on, the count's own included, says more than an omission.
    on_record[pairs.of(counts)[counts.day >= day[counts.store]]] = False
    on_record[pairs.of(sales)[has_figure & (sales.day + sales.days >= day[sales.store])]] = False
    place, store = np.divmod(np.flatnonzero(on_record), pairs.stores)
    kept = catalogue.in_full_counts[pairs.products[place]] & (day[store] <= as_of)
    product, store = pairs.products[place[kept]], store[kept]
    opening, offset = nearest_opening(catalogue.full_count_day[store])
    zeros = np.zeros(len(store))
    return StockCounts(product, store, opening, zeros, zeros + np.nan, offset=offset)
