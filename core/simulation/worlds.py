"""The worlds in which demand is a stated problem's: drawn at random, or held at its mean."""

from collections.abc import Callable

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.reservation import buying_chance
from core.model.state import ChainState
from core.simulation.sized_worlds import SizedProjection, SizedSeasons
from core.store.poisson import expected_sales, sell
from core.tuning import SIMULATION


def demand_of(problem: Problem) -> Callable[[int, Floats], Floats]:
    """A function from a period and its prices [..., stores] to the buyers expected."""
    shoppers, scales = problem.shoppers().T.copy(), problem.scales().T.copy()
    shapes = problem.shapes()

    def buyers(period: int, prices: Floats) -> Floats:
        buying = buying_chance(prices, shapes, scales[period])
        return np.asarray(np.fmax(shoppers[period] * buying, 0.0))

    return buyers


def paths_for(problem: Problem) -> int:
    """A small chain needs more paths than a large one, whose luck averages out over its stores."""
    size, a_path = SIMULATION, len(problem.stores) * len(problem.periods)
    if problem.is_plain:
        return min(max(size.plan_decisions // a_path, size.fewest_plan_paths), size.most_plan_paths)
    affordable = size.sized_plan_decisions // a_path
    return min(max(affordable, size.fewest_sized_paths), size.most_sized_paths)


class RandomSeasons:
    """Seasons of Poisson demand, side by side. The same seed gives every policy the same luck.

    Revenue has a control variate. Each period is credited with the revenue expected, and each unit
    sold beyond expectation with what it was worth later. That term has mean zero whatever the worth
    assumed, and it cuts the paths needed about tenfold.
    """

    def __init__(self, problem: Problem, paths: int, seed: int | np.random.Generator) -> None:
        self.problem, self._demand = problem, demand_of(problem)
        self._random = np.random.default_rng(seed)
        self.state = ChainState.opening(problem).take(np.zeros(paths, np.int64))
        self.revenue = np.zeros(self.state.stock.shape)  # [paths, stores]: with salvage, less costs
        self.units_moved = np.zeros(paths)
        self.chain_stock = [self.state.stock.sum(axis=1)]  # [paths] at each review, and at the end

    def trade(self, made: Decisions) -> Ints:
        state, means = self.state, self._demand(self.state.review, made.prices)
        sales, expected = sell(means, made.stock, self._random.random(made.stock.shape))
        self.units_moved += np.maximum(made.stock - state.stock, 0).sum(axis=1)
        self.revenue += made.prices * expected - state.costs(self.problem, made)
        if state.review == len(self.problem.periods) - 1:
            self.revenue += self.problem.salvage * (made.stock - expected)
        else:
            self.revenue += made.unit_values * (sales - expected)
        left = made.stock - sales
        self.chain_stock.append(left.sum(axis=1))
        return left


class Projection:
    """One path, on which every store sells what it expects to. The tables are [reviews, stores].

    The policy is shown the expected stock, to the nearest unit, so the path keeps every rule. A
    store that sends or receives starts afresh from its expected stock, since a transfer tops it up
    or down to a target whatever it has sold.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.state = problem, ChainState.opening(problem)
        self._demand, self._region = demand_of(problem), network_of(problem).region
        shape = len(problem.periods), len(problem.stores)
        self.prices, self.opening_stock, self.units = np.zeros((3, *shape))
        self.left: Floats = self.state.stock[0].astype(np.float64)
        self._supply, self._buyers = self.left, np.zeros(shape[1])  # since the last transfer

    def trade(self, made: Decisions) -> Ints:
        review, prices = self.state.review, made.prices[0]
        change = made.stock[0] - self.state.stock[0]
        # A store shown a whole unit may hold only part of one, and can send no more than that.
        sent, received = np.minimum(np.maximum(-change, 0), self.left), np.maximum(change, 0)
        share = np.bincount(self._region, sent) / np.maximum(np.bincount(self._region, received), 1)
        stock = self.left + (received * share[self._region] - sent)

        self._supply = np.where(change, stock, self._supply)
        self._buyers = np.where(change, 0.0, self._buyers) + self._demand(review, prices)
        left = self._supply - expected_sales(self._buyers, self._supply)
        self.left = np.minimum(np.maximum(left, 0.0), stock)
        self.prices[review], self.opening_stock[review] = prices, stock
        self.units[review] = stock - self.left
        return np.array([np.floor(self.left + 0.5)], np.int64)


def seasons_for(
    policy: BatchPolicy, paths: int, seed: int | np.random.Generator
) -> RandomSeasons | SizedSeasons:
    """Random seasons of the policy's own problem."""
    if policy.problem.is_plain:
        return RandomSeasons(policy.problem, paths, seed)
    return SizedSeasons(policy.problem, paths, seed, policy.parcel_costs())


def projection_of(problem: Problem) -> Projection | SizedProjection:
    return Projection(problem) if problem.is_plain else SizedProjection(problem)
