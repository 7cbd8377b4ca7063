"""What lookahead assumes of a sized problem's later transfers.

A store that will be restocked need not be sent all season's stock now, nor hold its price for want
of stock. One that can pass units on need not cut to clear them. Both turn on what a unit of each
size is worth to the region, which is estimated here by pooling the region's stock.
"""

import numpy as np
from scipy.special import ndtr

from core.arrays import Flags, Floats
from core.model.network import Network
from core.model.problem import Problem
from core.model.sizes import Timeline
from core.store.sized import Holdings, Market, StyleDemand
from core.tuning import Restocking


class LaterTransfers:
    def __init__(
        self, problem: Problem, demand: StyleDemand, network: Network, tuning: Restocking
    ) -> None:
        self._demand, self._network, self._tuning = demand, network, tuning
        self._timeline, self._prices = Timeline.of(problem), np.nan_to_num(demand.prices)
        self._members = (network.region == np.arange(network.regions)[:, None]).astype(np.float64)
        self._chances = np.array([0, *tuning.chances]) * _ease_of_moving(problem, network)

    def market(self, review: int, held: Holdings, is_open: Flags) -> Market:
        """`is_open` marks the levels that each store may take now, [stores, levels]."""
        steps = np.arange(self._timeline.steps)
        landed = np.searchsorted(self._timeline.landing[review + 1 :], steps, side="right")
        restocked = self._chances[np.minimum(landed, len(self._chances) - 1)]
        if not restocked.any():
            return Market.none(self._demand)
        worth = self._network.by_store(self._worths(held, is_open).T).T.copy()
        return Market(worth, self._network.may_send, restocked, self._tuning.served)

    def _worths(self, held: Holdings, is_open: Flags) -> Floats:
        """[regions, sizes]. Given a unit's average worth, each store has a best held price. Those
        prices give each size a chance of selling out in the region, and so a worth. The answer is
        where the two agree, between two points of a grid.
        """
        demand, tuning, prices, members = self._demand, self._tuning, self._prices, self._members
        tried = np.linspace(demand.salvage, max(prices.max(), demand.salvage), tuning.worths_tried)
        to_come = demand.buyers[:, :, -1] - demand.buyers[:, :, held.step]
        earned = np.where(is_open, (prices - tried[:, None, None]) * to_come, -np.inf)
        best = np.arange(len(prices)), earned.argmax(axis=2)
        buyers = to_come[best][:, None] * members + 1e-300  # [tried, regions, stores]
        wanted = buyers @ demand.shares  # [tried, regions, sizes]
        price = np.einsum("ijk,ik->ij", buyers, prices[best]) / wanted.sum(axis=2)

        supply = members @ (held.kept + np.einsum("ijk->ik", held.due))
        spread = np.sqrt(1 / (supply + 1) + tuning.demand_spread**2)
        sells_out = ndtr(np.log(tuning.pooled_share * wanted / (supply + 0.5) + 1e-300) / spread)
        worths = demand.salvage + np.maximum(price - demand.salvage, 0)[:, :, None] * sells_out
        excess = tried[:, None] - (worths * wanted).sum(axis=2) / wanted.sum(axis=2)

        region, above = np.arange(len(members)), np.maximum((excess >= 0).argmax(axis=0), 1)
        low, high = excess[above - 1, region], excess[above, region]
        part = np.clip(-low / np.maximum(high - low, 1e-12), 0, 1)[:, None]
        return np.asarray((1 - part) * worths[above - 1, region] + part * worths[above, region])


def _ease_of_moving(problem: Problem, network: Network) -> float:
    """From 0 to 1. Later transfers count for less among few stores, where a unit or a parcel costs
    much of the price, and where the least shipment is more than a store holds.
    """
    rules, stores = problem.rules, len(network.members)
    if not stores or rules.max_destinations == 0:
        return 0.0
    price = float(np.median(problem.ladder or problem.scales()))
    lots = max(float(problem.opening_stock().mean()), 1) / rules.min_shipment
    by_cost = max(1 - problem.transfer_cost / price, 0) * price / max(rules.shipment_cost, price)
    return (1 - network.regions / stores) * by_cost * min(lots, 1)
