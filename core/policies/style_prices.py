"""The price rules that a sized policy cannot read from one store's moves: a zone whose stores
differ, and the least stock that is worth new tickets.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.model.moves import Moves
from core.store.sized import Holdings, StyleDemand
from core.store.sized_paths import PricePaths


class StylePrices:
    """`state` is the stores' price states. Their units count what is on its way."""

    def __init__(self, moves: Moves, demand: StyleDemand, least_stock: int) -> None:
        self._moves, self._demand, self._least = moves, demand, least_stock

    def narrow(
        self, paths: PricePaths, review: int, state: Ints, held: Holdings
    ) -> tuple[StyleDemand, list[Ints]]:
        """Put these rules into `paths`. Gives the demand to read them with, and the stores of each
        zone whose price may change.

        A zone's stores share a path. Where they differ today, each one's levels are renumbered as
        the zone's options, and a store at the zone's own price is listed first.
        """
        moves, demand, zones = self._moves, self._demand, []
        if self._least > 1:  # an empty store is valued as if it would be sent enough
            units = held.kept.sum(axis=1) + held.due.sum(axis=(1, 2))
            too_few = (units[:, None] > 0) & (units[:, None] < moves.table.least_stock)
            stuck = np.take_along_axis(too_few, paths.current[:, None], axis=1)
            paths.fees[stuck & (np.arange(moves.levels) != paths.current[:, None])] = np.inf
        for zone in moves.zone_options(review, state[None]):
            stores, levels = zone.stores, zone.levels[0]
            if len(levels) > 1:
                order = np.argsort(-moves.price_in(state)[stores], kind="stable")
                stores, levels = stores[order], levels[order]
                rows = stores[:, None]
                if demand is self._demand:
                    demand = demand._replace(
                        prices=demand.prices.copy(), buyers=demand.buyers.copy()
                    )
                for table in (demand.prices, demand.buyers, paths.fees):
                    table[stores] = table[rows, levels]
                follows = paths.follows[rows, levels]
                paths.follows[stores] = np.take_along_axis(follows, levels[:, None, None], axis=3)
                paths.current[stores] = paths.current[stores[0]]
            zones.append(stores)
        return demand, zones

    def worth_tickets(self, state: Ints, prices: Floats, units: Ints) -> Floats:
        """`prices`, but for the changes that the moves have left with too few units. All three are
        [paths, stores].
        """
        now = self._moves.price_in(state)
        changes = (prices != now) & ~np.isnan(now)
        allowed = changes & (units >= self._least)
        for zone in self._moves.zones:
            allowed[:, zone.stores] = allowed[:, zone.stores].any(axis=1, keepdims=True)
        return np.where(changes & ~allowed, now, prices)
