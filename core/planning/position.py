"""Where a product stands at a review: each store's stock, price and markdowns so far."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, Sales, StockCounts

# Recorded prices are often averages, which wobble. A smaller fall than this is not a markdown.
LEAST_MARKDOWN = 0.04


@dataclass(frozen=True)
class Position:
    """Arrays are [stores], for the stores that have a stock figure."""

    stores: Ints
    """Indices into the catalogue, rising."""
    stock: Ints
    prices: Floats
    markdowns_taken: Ints
    reviews_since_markdown: Ints
    """0 where there has been none."""
    units_sold: int
    """By the chain since the season's start; 0 without one."""


@dataclass(frozen=True)
class _Series:
    """One figure by store and day, in that order. Of two on one day, the later entry prevails."""

    store: Ints
    day: Ints
    value: Floats

    @classmethod
    def of(cls, *parts: tuple[Ints, Ints, Floats]) -> "_Series":
        store, day, value = (np.concatenate(column) for column in zip(*parts, strict=True))
        known = np.flatnonzero(~np.isnan(value))
        order = known[np.argsort(store[known] * 2**32 + day[known], kind="stable")]
        return cls(store[order].astype(np.int64), day[order].astype(np.int64), value[order])

    def latest(self, size: int) -> tuple[Floats, Floats]:
        """Each store's last day and figure, NaN where it has none."""
        day, value = np.full((2, size), np.nan)
        last = np.flatnonzero(np.diff(self.store, append=-1))
        day[self.store[last]], value[self.store[last]] = self.day[last], self.value[last]
        return day, value


def position_on(
    as_of: int,
    sales: Sales,
    counts: StockCounts,
    promoted: Flags,
    list_price: float,
    season_start: float,
) -> Position:
    """Work out the position from one product's rows, which must all be known on `as_of`.

    `promoted` marks the sales rows whose price was a promotion. `season_start` may be NaN.
    """
    size = 1 + int(max(sales.store.max(initial=-1), counts.store.max(initial=-1)))
    stock = _stock(sales, counts, size)
    stores = np.flatnonzero(~np.isnan(stock))
    tickets = _Series.of((counts.store, counts.day, counts.price))
    regular = (sales.store, sales.day, np.where(promoted, np.nan, sales.price))
    prices = _prices(tickets, _Series.of(regular), list_price, size)
    path = _Series.of(
        (tickets.store, tickets.day, tickets.value),
        regular,
        (np.arange(size), np.full(size, as_of), prices),
    )
    taken, last_day = _markdowns(path, list_price, season_start, size)
    since = np.where(np.isnan(last_day), 0, np.maximum((as_of - last_day) // WEEK, 1))
    return Position(
        stores=stores,
        stock=stock[stores].astype(np.int64),
        prices=prices[stores],
        markdowns_taken=taken[stores],
        reviews_since_markdown=since[stores].astype(np.int64),
        units_sold=int(sales.units[sales.day + sales.days > season_start].sum()),
    )


def _stock(sales: Sales, counts: StockCounts, size: int) -> Floats:
    """The latest figure less later sales. A week that straddles the figure counts pro rata."""
    closes = sales.day + sales.days
    figures = _Series.of(
        (sales.store, closes, sales.on_hand), (counts.store, counts.day, counts.on_hand)
    )
    day, on_hand = figures.latest(size)
    later = np.nan_to_num(np.clip((closes - day[sales.store]) / sales.days, 0, 1))
    sold = np.bincount(sales.store, sales.units * later, size)
    return np.maximum(np.round(on_hand - sold), 0)


def _prices(tickets: _Series, charged: _Series, list_price: float, size: int) -> Floats:
    """The inventory's price, else the last regular one, else the list price.

    A ticket that later sales show to have been marked down is out of date: planning from it
    would raise the price in the store.
    """
    ticket_day, ticket = tickets.latest(size)
    charged_day, last = charged.latest(size)
    outdated = (charged_day >= ticket_day) & (last < ticket * (1 - LEAST_MARKDOWN))
    price = np.where(np.isnan(ticket) | outdated, last, ticket)
    return np.where(np.isnan(price), list_price, price)


def _markdowns(
    path: _Series, list_price: float, season_start: float, size: int
) -> tuple[Ints, Floats]:
    """How many lasting falls each store has had this season, and the day of its last.

    The lasting price on a day is the highest from that day on, so a dip that was undone is none.
    """
    values, rank = np.unique(path.value, return_inverse=True)
    # Offset by store, one backward running maximum serves all the stores at once.
    offset = (size - path.store) * len(values)
    lasting = values[np.maximum.accumulate((rank + offset)[::-1])[::-1] - offset]
    first = np.diff(path.store, prepend=-1) != 0
    before = np.where(first, list_price, np.roll(lasting, 1))
    fell = (lasting < before * (1 - LEAST_MARKDOWN)) & ~(path.day < season_start)
    taken = np.bincount(path.store[fell & (path.day >= season_start)], minlength=size)
    dated = fell & ~first  # a price that was already low when first seen fell on no known day
    last_day, _ = _Series(path.store[dated], path.day[dated], lasting[dated]).latest(size)
    return taken, last_day
