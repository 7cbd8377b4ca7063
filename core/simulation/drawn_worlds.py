"""Worlds in which a problem's demand is wrong, by as much as its `Uncertainty` allows.

Their revenue is what was really taken, luck and all, since it is the spread that they are for.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.model.state import ChainState
from core.model.uncertainty import MOST_ERROR, Uncertainty, log_shortage
from core.simulation.sized_worlds import SizedSeasons
from core.store.poisson import sell

_LEAST_RESPONSE = 0.1  # of the one believed: no draw has sales rising with price


def error_in_lift(response: Floats, lift: Floats) -> Floats:
    """What an error in the response to price adds to the log of a `lift` in demand."""
    error = np.maximum(response, _LEAST_RESPONSE - 1) * lift
    return np.asarray(np.clip(error, -MOST_ERROR, MOST_ERROR))


class DrawnDemand:
    """A path for each of `draws`, with errors and crowds of its own in each store.

    An error in the response turns a store's curve about its price in `today`, [stores].
    """

    def __init__(
        self, problem: Problem, today: Floats, errors: Uncertainty, draws: Ints, seed: int
    ) -> None:
        self.problem, self.paths, self.seed = problem, len(draws), seed
        self._shapes, self._scales = problem.shapes(), problem.scales().T
        self._hazards = (today / self._scales) ** self._shapes  # [periods, stores]
        self._shoppers = problem.shoppers().T
        level, response = (part[draws] for part in errors.draws())
        random, size = np.random.default_rng([seed, 1]), (self.paths, len(today))

        # The draw has the error of all stores together, so their own errors leave the total alone.
        weights = (self._shoppers * np.exp(-self._hazards)).sum(axis=0) + 1e-12
        weights /= weights.sum()
        of_store = random.lognormal(0, errors.store_level, size)
        of_store *= np.exp(-errors.stock_weight * log_shortage(problem, weights))
        of_store /= (of_store @ weights)[:, None]
        own = random.normal(0, errors.store_response, size)
        self._response = own + (response - own @ weights)[:, None]
        spread = max(errors.dispersion, 1e-9)
        crowds = random.gamma(1 / spread, spread, (len(self._scales), *size))
        self._levels = np.exp(level.T)[:, :, None] * of_store * crowds
        self.size_errors: Floats = np.ones(1)
        if problem.sizes:
            shares = problem.size_shares()
            of_size = random.lognormal(0, errors.size_level, (self.paths, *shares.shape))
            self.size_errors = of_size / (of_size * shares).sum(axis=2, keepdims=True)

    def believed(self, period: int | slice, prices: Floats) -> tuple[Floats, Floats]:
        """The buyers that the problem expects at prices [..., stores], and the log of their ratio
        to those at today's.
        """
        hazards = (prices / self._scales[period]) ** self._shapes
        return self._shoppers[period] * np.exp(-hazards), self._hazards[period] - hazards

    def surprise(self, period: int, lift: Floats) -> Floats:
        """The true demand over the one believed, [paths, stores]."""
        return np.asarray(self._levels[period] * np.exp(error_in_lift(self._response, lift)))


class DrawnSeasons:
    """Seasons of a plain problem. Every policy meets the same shoppers."""

    def __init__(self, demand: DrawnDemand) -> None:
        self.problem, self._demand = demand.problem, demand
        self._random = np.random.default_rng([demand.seed, 2])
        self.state = ChainState.opening(self.problem).take(np.zeros(demand.paths, np.int64))
        self.revenue = np.zeros(self.state.stock.shape)  # [paths, stores]: with salvage, less costs
        self.supply = self.state.stock  # [paths, stores]: all that each has had to sell
        self.units_moved = np.zeros(demand.paths)
        self.chain_stock = [self.state.stock.sum(axis=1)]  # [paths] at each review, and at the end
        self.prices: list[Floats] = []  # [paths, stores] at each review

    def trade(self, made: Decisions) -> Ints:
        state, demand = self.state, self._demand
        buyers, lift = demand.believed(state.review, made.prices)
        means = buyers * demand.surprise(state.review, lift)
        sales, _ = sell(means, made.stock, self._random.random(means.shape))
        left, received = made.stock - sales, made.stock - state.stock
        self.revenue += made.prices * sales - state.costs(self.problem, made)
        if state.review == len(self.problem.periods) - 1:
            self.revenue += self.problem.salvage * left
        self.supply = self.supply + received
        self.units_moved += np.maximum(received, 0).sum(axis=1)
        self.chain_stock.append(left.sum(axis=1))
        self.prices.append(made.prices)
        return left


class DrawnSizedSeasons(SizedSeasons):
    """`DrawnSeasons` by size."""

    def __init__(self, demand: DrawnDemand, parcel_costs: Floats | None) -> None:
        random = np.random.default_rng([demand.seed, 2])
        super().__init__(demand.problem, demand.paths, random, parcel_costs)
        self._demand, self._sold = demand, np.zeros(self.state.stock.shape, np.int64)
        self.prices: list[Floats] = []

    @property
    def supply(self) -> Ints:
        """Once the season has ended."""
        return self._sold + self.state.stock

    def trade(self, made: Decisions) -> SizedStock:
        self.prices.append(made.prices)
        return super().trade(made)

    def _buying(self, prices: Floats) -> Floats:
        demand, review = self._demand, self.state.review
        surprise = demand.surprise(review, demand.believed(review, prices)[1])
        return super()._buying(prices) * surprise[:, :, None] * demand.size_errors

    def _takings(
        self, prices: Floats, stock: Ints, sales: Ints, expected: Floats, to_come: Floats
    ) -> Floats:
        self._sold += sales.sum(axis=2)
        return prices * sales
