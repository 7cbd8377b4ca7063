"""Seasons simulated side by side under a problem's own demand.

Luck is taken out of each path as it goes. A unit sold beyond those expected earns its price but
costs what that unit was worth later, so the difference is subtracted. The correction has mean zero
whatever the worth assumed, and it cuts the paths needed about tenfold.
"""

import numpy as np

from core.arrays import Floats
from core.model.decision import Action, BatchPolicy
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.store.poisson import sell


class Shoppers:
    """A problem's demand curves."""

    def __init__(self, problem: Problem) -> None:
        self._arrivals, self._scales = problem.shoppers().T, problem.scales().T
        self._shapes = problem.shapes()

    def buyers(self, period: int, prices: Floats) -> Floats:
        """Mean demand at prices [..., stores]."""
        buying = buying_chance(prices, self._shapes, self._scales[period])
        return np.asarray(self._arrivals[period] * buying)


class Paths:
    """Call `advance` for each review in turn."""

    def __init__(self, policy: BatchPolicy, count: int, generator: np.random.Generator) -> None:
        problem = policy.problem
        self._generator, self._shoppers = generator, Shoppers(problem)
        self._reviews, self._salvage = len(problem.periods), problem.salvage
        self.stock = np.tile(problem.opening_stock(), (count, 1))
        self.state = np.tile(policy.opening_state, (count, 1))
        self.revenue = np.zeros(self.stock.shape)
        """[paths, stores], net of costs and of luck; salvage is added after the last period."""
        self.moved = np.zeros(count)
        self.chain_stock = [self.stock.sum(axis=1)]
        """[paths] as each review opens, and at the end."""

    def advance(self, review: int, action: Action) -> None:
        """`action` is the policy's in `stock` and `state`. One row serves for every path."""
        if len(action.stock) < len(self.stock):
            action = Action._make(np.repeat(part, len(self.stock), axis=0) for part in action)
        stock = np.ascontiguousarray(action.stock)
        means = self._shoppers.buyers(review, action.prices)
        sales, expected = np.empty_like(stock), np.empty(stock.shape)
        draws = self._generator.random(stock.size)
        sell(means.ravel(), stock.ravel(), draws, sales.ravel(), expected.ravel())

        self.moved += np.maximum(stock - self.stock, 0).sum(axis=1)
        self.revenue += action.prices * expected - action.costs
        if review == self._reviews - 1:
            self.revenue += self._salvage * (stock - expected)
        else:
            self.revenue += action.unit_values * (sales - expected)
        self.stock, self.state = stock - sales, action.state
        self.chain_stock.append(self.stock.sum(axis=1))


def opening_action(policy: BatchPolicy) -> Action:
    return policy.act(0, policy.problem.opening_stock()[None], policy.opening_state[None])


def simulate(
    policy: BatchPolicy, count: int, generator: np.random.Generator, opening: Action | None = None
) -> Paths:
    paths = Paths(policy, count, generator)
    paths.advance(0, opening or opening_action(policy))
    for review in range(1, len(policy.problem.periods)):
        paths.advance(review, policy.act(review, paths.stock, paths.state, rough=True))
    return paths
