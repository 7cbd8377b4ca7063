"""Worlds in which a problem's demand is wrong, by as much as its `Uncertainty` allows.

Their revenue is what was really taken, luck and all, since it is the spread that they are for.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.demand.response import depth
from core.model.decision import Decisions
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.model.state import ChainState, costs_of
from core.model.uncertainty import MOST_ERROR, Bursts, Uncertainty, log_shortage
from core.simulation.sized_worlds import SizedSeasons
from core.store.poisson import sell

_LEAST_RESPONSE = 0.1  # of the one believed: no draw has sales rising with price


def error_in_lift(response: Floats, lift: Floats) -> Floats:
    """What an error in the response to price adds to the log of a `lift` in demand."""
    error = np.maximum(response, _LEAST_RESPONSE - 1) * lift
    return np.asarray(np.clip(error, -MOST_ERROR, MOST_ERROR))


class Books(NamedTuple):
    """Of one policy's finished seasons."""

    revenue: Floats
    """[paths]: with salvage, less costs."""
    stock: Floats
    """[paths, reviews + 1]: the chain's, at each review and at the end."""
    prices: Floats
    """[reviews, stores]: the mean over the paths."""
    supply: Floats
    """[stores]: the mean of all that each has had to sell."""
    moved: bool
    """Whether any unit was sent to another store."""


class DrawnDemand:
    """A path for each of `draws`, with errors and crowds of its own in each store.

    An error in the response turns a store's curve about its price in `today`, [stores].
    """

    def __init__(
        self, problem: Problem, today: Floats, errors: Uncertainty, draws: Ints, seed: int
    ) -> None:
        self.problem, self.paths, self.seed = problem, len(draws), seed
        self.opening, self.bursts = ChainState.opening(problem), errors.bursts
        self._shapes, self._scales = problem.shapes(), problem.scales().T
        self._hazards = (today / self._scales) ** self._shapes  # [periods, stores]
        self._shoppers = problem.shoppers().T
        level, response = (part[draws] for part in errors.draws())
        random, size = np.random.default_rng([seed, 1]), (self.paths, len(today))

        # The draw has the error of all stores together, so their own errors leave the total alone.
        weights = (self._shoppers * np.exp(-self._hazards)).sum(axis=0) + 1e-12
        weights /= weights.sum()
        of_store = random.lognormal(0, errors.store_level, size)
        if errors.stock_weight:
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

    def surprise(self, period: int | slice, lift: Floats) -> Floats:
        """The true demand over the one believed, [paths, stores] for each period."""
        return np.asarray(self._levels[period] * np.exp(error_in_lift(self._response, lift)))

    @cached_property
    def luck(self) -> Floats:
        """[periods, paths, stores]: every policy of a plain problem meets these shoppers."""
        return np.random.default_rng([self.seed, 2]).random(self._levels.shape)


class _LaterCuts:
    """What a problem leaves out of the burst of each cut made after its first review."""

    def __init__(self, bursts: Bursts | None) -> None:
        self._bursts, self._period = bursts, 0
        self._used_to: list[Floats] = []  # for each burst, as in `core.demand.Burst`

    def lift(self, prices: Floats) -> Floats | float:
        """What demand is multiplied by. Each period must be asked for once, and in order."""
        if (bursts := self._bursts) is None:
            return 1.0
        now = depth(prices / bursts.regular_price, bursts.shape)
        # What shoppers were used to at the start is in the problem already, so it is taken as 0.
        log_lift, used_to = 0 * now, self._used_to or [0 * now] * len(bursts.strength)
        self._used_to = []
        for strength, kept, usual in zip(bursts.strength, bursts.retention, used_to, strict=True):
            log_lift += strength * (now * (1 - kept**self._period) - usual)
            self._used_to.append(kept * usual + (1 - kept) * now)
        self._period += 1
        return np.asarray(np.exp(np.minimum(log_lift, MOST_ERROR)))


class DrawnSeasons:
    """Seasons of a plain problem."""

    def __init__(self, demand: DrawnDemand) -> None:
        self.problem, self._demand, self._cuts = demand.problem, demand, _LaterCuts(demand.bursts)
        self.state = demand.opening.take(np.zeros(demand.paths, np.int64))
        self._prices = np.empty(demand.luck.shape)  # [periods, paths, stores]
        self._shelves, self._sales = np.empty((2, *demand.luck.shape), np.int64)

    def trade(self, made: Decisions) -> Ints:
        review, demand = self.state.review, self._demand
        buyers, lift = demand.believed(review, made.prices)
        buyers *= self._cuts.lift(made.prices)
        sales, _ = sell(buyers * demand.surprise(review, lift), made.stock, demand.luck[review])
        self._prices[review], self._shelves[review] = made.prices, made.stock
        self._sales[review] = sales
        return made.stock - sales

    def follow(self, prices: Floats) -> Books:
        """Charge `prices`, [reviews, stores], and move nothing. No decision waits for a week's
        sales, so all the weeks are played at once.
        """
        demand, weeks = self._demand, slice(None)
        buyers, lift = (each[:, None] for each in demand.believed(weeks, prices))
        for of_week, charged in zip(buyers, prices, strict=True):
            of_week *= self._cuts.lift(charged)
        stock = np.tile(self.state.stock, (len(prices), 1, 1))
        wanted, _ = sell(buyers * demand.surprise(weeks, lift), stock, demand.luck)
        self._prices[:] = prices[:, None]
        self._shelves = np.maximum(stock - wanted.cumsum(axis=0) + wanted, 0)
        self._sales = np.minimum(wanted, self._shelves)
        return self.books()

    def books(self) -> Books:
        problem, opening, prices = self.problem, self._demand.opening, self._prices
        paths = self._demand.paths
        stock = np.concatenate([opening.stock.repeat(paths, 0)[None], self._shelves])
        stock[1:] -= self._sales
        before = np.concatenate([opening.prices.repeat(paths, 0)[None], prices[:-1]])
        made = Decisions(self._shelves, prices, prices, None)
        takings = prices * self._sales - costs_of(problem, stock[:-1], before, made)
        return Books(
            revenue=takings.sum(axis=(0, 2)) + problem.salvage * stock[-1].sum(axis=1),
            stock=stock.sum(axis=2).T,
            prices=prices.mean(axis=1),
            supply=(self._sales.sum(axis=0) + stock[-1]).mean(axis=0),
            moved=bool((self._shelves != stock[:-1]).any()),
        )


class DrawnSizedSeasons(SizedSeasons):
    """`DrawnSeasons` by size."""

    def __init__(self, demand: DrawnDemand, parcel_costs: Floats | None) -> None:
        random = np.random.default_rng([demand.seed, 2])
        super().__init__(demand.problem, demand.paths, random, parcel_costs)
        self._demand, self._sold = demand, np.zeros(self.state.stock.shape, np.int64)
        self._cuts = _LaterCuts(demand.bursts)
        self._prices: list[Floats] = []

    def trade(self, made: Decisions) -> SizedStock:
        self._prices.append(made.prices)
        return super().trade(made)

    def books(self) -> Books:
        return Books(
            revenue=self.revenue.sum(axis=1),
            stock=np.transpose(self.chain_stock),
            prices=np.mean(self._prices, axis=1),
            supply=(self._sold + self.state.stock).mean(axis=0),
            moved=bool(self.units_moved.any()),
        )

    def _buying(self, prices: Floats) -> Floats:
        demand, review = self._demand, self.state.review
        surprise = demand.surprise(review, demand.believed(review, prices)[1])
        surprise *= self._cuts.lift(prices)
        return super()._buying(prices) * surprise[:, :, None] * demand.size_errors

    def _takings(
        self, prices: Floats, stock: Ints, sales: Ints, expected: Floats, to_come: Floats
    ) -> Floats:
        self._sold += sales.sum(axis=2)
        return prices * sales
