"""What one style's plan would earn in each draw of the fit's errors, beside its alternatives.

The policy believes its problem, and is played in worlds where that is wrong. So it pays for the
fit's errors as it would in a store, and cannot profit from them.

Playing every draw would take many times as long as planning. So a few are played, from the slowest
to the briskest, and a rough model of the same prices and stock is worked out in all of them. The
seasons played correct its level and its slope, and what they leave unexplained is put back as luck.
Each style plays other draws, so these corrections' own errors average out over a chain.
"""

from typing import NamedTuple, cast

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.uncertainty import Uncertainty
from core.planning.usual_practice import usual_prices
from core.policies.committed import ScheduledPolicy
from core.policies.heur1 import Heur1Policy
from core.policies.unmoved import UnmovedHeur1, without_transfers
from core.simulation.drawn_worlds import (
    Books,
    DrawnDemand,
    DrawnSeasons,
    DrawnSizedSeasons,
    error_in_lift,
)
from core.simulation.simulator import simulate
from core.simulation.worlds import paths_for
from core.tuning import PROMISE

Played = DrawnSeasons | DrawnSizedSeasons


class Outlook(NamedTuple):
    """What a promise needs to know that a problem does not say."""

    uncertainty: Uncertainty
    list_price: float
    usual_calendar: list[float] | None


class Outcomes(NamedTuple):
    """Each is [draws]. All but the last are net revenue."""

    plan: Floats
    prices_only: Floats
    """Under the same policy, if it could never move stock."""
    usual: Floats
    hold: Floats
    leftover: Floats
    """Units, under the plan. Luck may take a draw below 0, which keeps the mean right."""


class Draws:
    """One style's draws, and the seasons in which a few of them are played."""

    def __init__(self, problem: Problem, outlook: Outlook, seed: int) -> None:
        self._problem, self._outlook, self._random = problem, outlook, np.random.default_rng(seed)
        errors, self._today = outlook.uncertainty, problem.opening_prices()
        self._level, self._response = errors.draws()
        self._played = _draws_to_play(problem, self._level, self._random)
        self._demand = DrawnDemand(problem, self._today, errors, self._played, seed)

    def seasons_for(self, policy: BatchPolicy) -> Played:
        """Not yet played, so that they can share each review's work with other seasons."""
        if self._demand.opening.sized:
            return DrawnSizedSeasons(self._demand, policy.parcel_costs())
        if isinstance(policy, Heur1Policy) and policy.network.regions:
            return _BothWays(self._demand, policy)
        return DrawnSeasons(self._demand)

    def outcomes(self, policy: BatchPolicy, name: str, planned: Played) -> tuple[Outcomes, Floats]:
        """From the policy's finished seasons. Also gives its stock, [reviews + 1, draws]."""
        problem, (errors, list_price, calendar), draws = self._problem, self._outlook, self._played
        plan = unmoved = planned.books()
        if plan.moved and isinstance(planned, _BothWays):
            unmoved = planned.unmoved.books()
        elif plan.moved:
            unmoved = self._play(without_transfers(problem, policy, name))
        usual = usual_prices(problem, list_price, calendar)
        schedules = usual, np.broadcast_to(self._today, usual.shape)
        books = [plan, unmoved, *map(self._follow, schedules)]

        models = (_rough(b, self._demand, errors, self._level, self._response) for b in books)
        revenues, (stock, *_) = zip(*models, strict=True)
        # A policy that reacts leaves less than fixed prices would, and what it leaves varies less.
        stock *= np.minimum(plan.stock.sum(axis=0) / np.maximum(stock[draws].sum(axis=0), 1e-9), 1)
        rough = np.column_stack([*revenues, stock])
        played = np.column_stack([*(each.revenue for each in books), plan.stock])
        features = np.column_stack([revenues[-1], stock[:, -1]])
        figures = (rough + _corrections(features, draws, played - rough[draws], self._random)).T
        return Outcomes._make([*figures[: len(books)], figures[-1]]), figures[len(books) :]

    def _play(self, policy: BatchPolicy) -> Books:
        return simulate(policy, self.seasons_for(policy)).books()

    def _follow(self, prices: Floats) -> Books:
        if self._demand.opening.sized:
            return self._play(ScheduledPolicy(self._problem, prices))
        return DrawnSeasons(self._demand).follow(prices)


class _BothWays(DrawnSeasons):
    """HEUR1's seasons, with the same seasons without transfers played in step."""

    def __init__(self, demand: DrawnDemand, policy: Heur1Policy) -> None:
        super().__init__(demand)
        self._twin, self.unmoved = UnmovedHeur1(policy), DrawnSeasons(demand)

    def trade(self, made: Decisions) -> Ints:
        simulate(self._twin, self.unmoved, reviews=1)
        return super().trade(made)


def _draws_to_play(problem: Problem, level: Floats, random: np.random.Generator) -> Ints:
    """Evenly spaced in the order of their demand, from a random start."""
    count = int(PROMISE.share_of_paths * paths_for(problem))
    count = min(max(count, PROMISE.fewest_played), PROMISE.most_played)
    order = level.mean(axis=1).argsort(kind="stable")
    return np.asarray(
        order[((np.arange(count) + random.random()) * len(order) / count).astype(np.int64)]
    )


def _rough(
    books: Books, demand: DrawnDemand, errors: Uncertainty, level: Floats, response: Floats
) -> tuple[Floats, Floats]:
    """Revenue [draws] and the chain's stock [draws, reviews + 1], if each store had the mean prices
    and supply of the seasons played. Stores with like cover are taken together.
    """
    problem, supply, reviews = demand.problem, books.supply, len(books.prices)
    buyers, lift = demand.believed(slice(None), books.prices)
    buyers += 1e-12
    order = np.argsort(supply / buyers.sum(axis=0), kind="stable")
    groups = min(PROMISE.store_groups, len(order))
    member = np.zeros((len(order), groups))
    member[order, np.arange(len(order)) * groups // len(order)] = 1
    wanted, units = buyers @ member, supply @ member + 1e-9
    lift, prices = ((buyers * each) @ member / wanted for each in (lift, books.prices))
    shelves = np.sign(supply) @ member * len(problem.sizes or "1")
    variance = shelves / units + errors.store_level**2 + errors.dispersion / reviews
    # A smooth minimum of demand and supply. Where they are equal it loses 0.4 of demand's standard
    # deviation, as a normal demand would.
    sharpness = np.clip(np.log(2) / (0.4 * np.sqrt(variance + 1e-9)), 1, 20)

    # Tables are [reviews, groups, draws]. Single precision is ample, and several times as fast.
    pace, lift, level, response, sharpness = (
        cast(Floats, each.astype(np.float32))
        for each in (wanted / units, lift, level.T[:, None], response, sharpness[:, None])
    )
    asked = pace[..., None] * np.exp(level + error_in_lift(response, lift[..., None]))
    excess = np.log(asked.cumsum(axis=0) + 1e-30)
    lost = np.log(1 + np.exp(-np.minimum(sharpness * np.abs(excess), 20))) / sharpness
    sold = units[:, None] * np.exp(np.minimum(excess, 0) - lost)  # so far
    stock = np.full((reviews + 1, len(response)), supply.sum())
    stock[1:] -= sold.sum(axis=1)
    prices[:-1] -= prices[1:]  # so that what is sold so far can be priced
    takings = prices.ravel() @ sold.reshape(prices.size, -1)
    return takings + problem.salvage * stock[-1], stock.T


def _corrections(
    features: Floats, played: Ints, misses: Floats, random: np.random.Generator
) -> Floats:
    """Carry `misses`, [played, figures], to every draw, by ridge regression on `features`,
    [draws, features]. Luck like the residuals is added, the same for figures that move together.
    """
    count = len(played)
    features = (features - features[played].mean(axis=0)) / (features.std(axis=0) + 1e-6)
    seen = features[played]
    gram = seen.T @ seen + PROMISE.ridge * np.eye(seen.shape[1])
    weights = 1 / count + features @ np.linalg.solve(gram, seen.T)
    residuals = np.eye(count) - weights[played]
    luck = random.standard_normal((len(features), count))
    luck -= luck.mean(axis=0)
    return np.asarray((weights + luck @ residuals / np.linalg.norm(residuals)) @ misses)
