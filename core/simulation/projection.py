"""A policy played forward on the stock that it expects: one path of prices for each store.

At each review the policy is shown the expected stock, to the nearest unit, so the path keeps every
rule. Along the path a store's sales are those expected from Poisson demand and its stock. A store
that sends or receives starts afresh from its expected stock, since a transfer tops it up or down
to a target whatever it has sold.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Action, BatchPolicy
from core.model.network import network_of
from core.simulation.paths import Shoppers
from core.store.poisson import expected_sales


class Projection:
    """Call `advance` for each review in turn. The tables are [reviews, stores]."""

    def __init__(self, policy: BatchPolicy) -> None:
        problem = policy.problem
        self._shoppers = Shoppers(problem)
        self._region = network_of(problem).region
        self.state = policy.opening_state[None]
        shape = len(problem.periods), len(problem.stores)
        self.prices, self.opening_stock, self.units = np.zeros((3, *shape))
        self.left: Floats = problem.opening_stock().astype(np.float64)
        self._supply, self._demand = self.left, np.zeros(shape[1])

    @property
    def stock(self) -> Ints:
        """What the policy is shown, [1, stores]."""
        return np.floor(self.left + 0.5).astype(np.int64)[None]

    def advance(self, review: int, action: Action) -> None:
        """`action` is the policy's in `stock` and `state`."""
        self.state, prices, change = action.state, action.prices[0], (action.stock - self.stock)[0]
        stock = self.left + self._feasible(change)

        self._supply = np.where(change, stock, self._supply)
        self._demand = np.where(change, 0.0, self._demand) + self._shoppers.buyers(review, prices)
        self.left = np.clip(self._supply - expected_sales(self._demand, self._supply), 0.0, stock)
        self.prices[review], self.opening_stock[review] = prices, stock
        self.units[review] = stock - self.left

    def _feasible(self, change: Ints) -> Floats:
        """A store shown a whole unit may hold only part of one, and can send no more than that."""
        sent, received = np.clip(-change, 0, self.left), np.maximum(change, 0)
        share = np.bincount(self._region, sent) / np.maximum(np.bincount(self._region, received), 1)
        feasible: Floats = received * share[self._region] - sent
        return feasible


def project(policy: BatchPolicy, opening: Action) -> Projection:
    projection = Projection(policy)
    projection.advance(0, opening)
    for review in range(1, len(policy.problem.periods)):
        action = policy.act(review, projection.stock, projection.state, rough=True)
        projection.advance(review, action)
    return projection
