"""Where a product stands at a review: each store's stock, ticket price and markdowns so far."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, Movements, Sales, StockCounts
from core.planning.deliveries import Due, Received
from core.planning.price_evidence import discounted_for_all
from core.planning.stock import stock_on
from core.planning.tickets import PriceHints, ticket_path

_LOWEST_PRICE_DAYS = 30  # the period of the EU's rule on announcing price reductions


@dataclass(frozen=True)
class SizePosition:
    """A style's sizes, smallest first. Arrays are [the position's stores, sizes]."""

    products: tuple[int, ...]
    names: tuple[str, ...]
    stock: Ints
    prices: Floats
    """The style's ticket, except where a size is known to have a higher one."""
    lowest_prices: Floats
    unknown: Flags
    """The size sells with no usable stock figure. Its stock is taken as 0."""


@dataclass(frozen=True)
class Position:
    """Arrays are [stores], for the stores whose stock is known."""

    stores: Ints
    """Indices into the catalogue, rising."""
    stock: Ints
    prices: Floats
    """The ticket prices."""
    markdowns_taken: Ints
    reviews_since_markdown: Ints
    """0 where there has been none."""
    units_sold: int
    """By the chain since the season's start, less returns; 0 without a start."""
    stock_from: Ints | None = None
    """The catalogue's index of the store whose stock each one sells; None if always its own."""
    lowest_prices: Floats | None = None
    """The lowest ticket or promotion price of the last 30 days."""
    unconfirmed: Flags | None = None
    """The store's last sale was well below its ticket, and nothing shows whether that was cut."""
    sizes: SizePosition | None = None
    """For a style of several sizes. `stock` is then their sum."""
    due: Due | None = None
    received: Received | None = None

    @property
    def supply(self) -> int:
        """The chain's units on hand, on order and in transit."""
        return int(self.stock.sum()) + (0 if self.due is None else int(self.due.units.sum()))


def position_on(
    as_of: int,
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    season_start: float,
    *,
    movements: Movements | None = None,
    stock_from: Ints | None = None,
    hints: PriceHints | None = None,
) -> Position:
    """Work out the position from one product's rows, which must all be known on `as_of`.

    `promoted`, [sales rows], marks the prices that were a promotion. `season_start` may be NaN.
    `stock_from`, [the catalogue's stores], is the store whose stock each one sells.
    """
    movements = Movements.none() if movements is None else movements
    recorded = np.concatenate([sales.store, counts.store, movements.store])
    size = 1 + int(recorded.max(initial=-1))
    source = np.arange(size) if stock_from is None else stock_from
    return position_with_stock(
        as_of,
        stock_on(as_of, source, sales, counts, movements),
        sales,
        counts,
        promoted,
        list_price,
        season_start,
        movements=movements,
        stock_from=stock_from,
        hints=hints,
    )


def position_with_stock(
    as_of: int,
    stock: Floats,
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    season_start: float,
    *,
    movements: Movements,
    stock_from: Ints | None,
    hints: PriceHints | None,
) -> Position:
    """The same, given the `stock` of every store, with NaN where it is not known."""
    size = len(stock)
    source = np.arange(size) if stock_from is None else stock_from
    recorded = np.concatenate([sales.store, counts.store, movements.store])
    on_record = np.bincount(recorded, minlength=size) > 0
    stores = np.flatnonzero(on_record & ~np.isnan(stock[source]))

    path = ticket_path(as_of, size, sales, counts, promoted, list_price, hints or PriceHints())
    taken, last_day = path.markdowns(list_price, season_start)
    since = np.where(np.isnan(last_day), 0, np.maximum((as_of - last_day) // WEEK, 1))
    lowest, ends = path.lowest_since(as_of - _LOWEST_PRICE_DAYS), sales.day + sales.days
    offers = (promoted | discounted_for_all(sales)) & (ends > as_of - _LOWEST_PRICE_DAYS)
    np.fmin.at(lowest, sales.store[offers], sales.price[offers])
    net = sales.units - np.nan_to_num(sales.column("returned"))
    return Position(
        stores=stores,
        stock=np.where(source[stores] == stores, stock[stores], 0).astype(np.int64),
        prices=path.today()[stores],
        markdowns_taken=taken[stores],
        reviews_since_markdown=since[stores].astype(np.int64),
        units_sold=max(int(net[ends > season_start].sum()), 0),
        stock_from=None if stock_from is None else source[stores],
        lowest_prices=lowest[stores],
        unconfirmed=np.isin(stores, path.unconfirmed),
    )
