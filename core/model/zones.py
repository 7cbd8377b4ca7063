"""Price zones: stores that change price together, though they may differ today.

A zone's price is the highest of its stores'. At a review the zone does one of three things:

- It holds, and each store keeps its own price. This is always allowed.
- It cuts. Every store above the new price takes it, and the others hold.
- Where prices may rise, all its stores take one price: the zone's, or a higher one.

Each store that changes must be allowed to by its own rules. So stores that share a price never
part, and the rule reads nothing but today's prices, which keeps one run's plan open to the next.
A store that is overridden or held takes no part in the first review, and is back for the second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats, Ints
from core.model.memo import memoised
from core.model.network import Figure
from core.model.problem import Problem


@dataclass(frozen=True)
class Zone:
    name: str
    stores: Ints


class ZoneOptions(NamedTuple):
    """What a zone may do at one review, on each path. There is an option for each level.

    Option n sets the zone's price to level n, so its present level holds every price. Level 0 is
    never moved to, so for a zone on a rung that option raises its lower stores to that rung.
    """

    name: str
    stores: Ints
    """Those that take part."""
    levels: Ints
    """[paths, stores, options]: the level that each store then takes, which may be barred to it.
    Where the stores share a price on every path, one row stands for them all."""
    changes: Flags
    """Of the same shape: whether that needs new tickets."""

    @classmethod
    def of(cls, name: str, stores: Ints, prices: Floats, current: Ints) -> "ZoneOptions":
        """From these stores' prices [stores, levels] and present levels [paths, stores]."""
        options, now = np.arange(prices.shape[1]), prices[np.arange(len(prices)), current]
        highest = now.max(axis=1, keepdims=True)  # NaN in a zone with no price yet
        apart = (now < highest).any(axis=1, keepdims=True)
        if not apart.any():
            current, now = current[:, :1], now[:, :1]
        holds = (now[:, :, None] <= prices[0]) & (prices[0] <= highest[:, :, None])
        levels = np.where(holds, current[:, :, None], options)
        present = np.take_along_axis(current, now.argmax(axis=1)[:, None], axis=1)
        levels[:, :, 0] = np.where(present == 0, current, present * apart)
        changes = (levels != current[:, :, None]) & ~np.isnan(now)[:, :, None]
        return cls(name, stores, levels, changes)

    def take(self, paths: Ints) -> "ZoneOptions":
        return self._replace(levels=self.levels[paths], changes=self.changes[paths])

    def by_option(self, figures: NDArray[Figure]) -> NDArray[Figure]:
        """From the chain's [paths, stores, levels] to the zone's [paths, stores, options]."""
        own = figures[:, self.stores]
        return own if self.levels.shape[1] == 1 else np.take_along_axis(own, self.levels, axis=2)

    def levels_of(self, option: Ints) -> Ints:
        """The stores' levels under one option on each path, [paths, stores or 1]."""
        return self.levels[np.arange(len(option)), :, option]

    def worth_tickets(self, units: Ints, least: int) -> Flags:
        """[paths, options]: it changes no ticket, or one in a store with at least `least` of the
        chain's `units` [paths, stores].
        """
        enough = units[:, self.stores, None] >= least
        return np.asarray((self.changes & enough).any(axis=1) | ~self.changes.any(axis=1))


def zones_of(problem: Problem) -> list[Zone]:
    """The zones of two stores or more."""
    members: dict[str, list[int]] = {}
    for index, store in enumerate(problem.stores):
        if store.zone is not None:
            members.setdefault(store.zone, []).append(index)
    return [Zone(name, np.array(found)) for name, found in members.items() if len(found) > 1]


@memoised
def todays_prices(problem: Problem) -> Floats:
    """[stores]. One with no price is put at its zone's lowest, overridden and held stores aside."""
    prices = problem.opening_prices()
    if (zones := zones_of(problem)) and np.isnan(prices).any():
        free = np.isnan(problem.required_prices())
        for stores in (zone.stores[free[zone.stores]] for zone in zones):
            own = prices[stores]
            prices[stores] = np.where(np.isnan(own), np.fmin.reduce(own, initial=np.nan), own)
    return prices
