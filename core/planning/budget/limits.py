"""The limits that styles share, and how much of each a store's plan uses."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats


class Measure(IntEnum):
    """A key of `[budget]`, numbered by its place on the last axis of an array of use."""

    MARKDOWN = 0
    MAX_PRICE_CHANGES = 1
    SEASON_MARKDOWN = 2
    SELL_THROUGH = 3
    """Its use is the units left at the season's end."""

    @property
    def key(self) -> str:
        return self.name.lower()

    @property
    def is_seasonal(self) -> bool:
        """Whether later reviews' prices count towards it."""
        return self >= Measure.SEASON_MARKDOWN


class Limit(NamedTuple):
    measure: Measure
    amount: float
    """As configured: money, price changes in one store, or a share of the supply."""
    category: str | None = None
    """None for the whole chain."""

    def covers(self, category: str | None) -> bool:
        return self.category is None or self.category == category

    def most(self, supplies: Iterable[float]) -> float:
        """The most use that it allows, given the supply of each style that it covers."""
        if self.measure is Measure.SELL_THROUGH:
            return (1 - self.amount) * sum(supplies)
        return self.amount


def use_of(
    tickets: Floats, prices: Floats, stock: Floats, has_units: Flags, left: Floats
) -> Floats:
    """Each store's use of each `Measure`, [stores, measures], as the views will show it.

    `tickets` are today's, [stores, sizes or 1]. `prices` is [reviews, stores], and `stock` is on
    the shelf as each review opens, [reviews, stores, sizes].
    """
    cuts = np.broadcast_to(tickets - prices[0, :, None], stock[0].shape)
    spend = (cuts * np.rint(stock[0])).sum(axis=1)
    later = (-np.diff(prices, axis=0) * stock[1:].sum(axis=2)).sum(axis=0)
    return np.column_stack([spend, (cuts != 0).sum(axis=1) * has_units, spend + later, left])
