"""What one style's plan would earn in each draw of the fit's errors, beside its alternatives.

The policy believes its problem, and is played in worlds where that is wrong. So it pays for the
fit's errors as it would in a store, and cannot profit from them.

Playing every draw would take many times as long as planning. So a few are played, from the slowest
to the briskest, and a rough model of the same prices and stock is worked out in all of them. The
seasons played correct its level and its slope, and what they leave unexplained is put back as luck.
Each style plays other draws, so these corrections' own errors average out over a chain.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.uncertainty import Uncertainty
from core.planning.usual_practice import usual_prices
from core.policies.committed import ScheduledPolicy
from core.policies.registry import solve_dispatched
from core.policies.target import PenalisedPolicy, without_target
from core.simulation.drawn_worlds import DrawnDemand, DrawnSeasons, DrawnSizedSeasons, error_in_lift
from core.simulation.simulator import simulate
from core.simulation.worlds import paths_for
from core.transfers.parcels import Dispatch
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
        if self._problem.is_plain:
            return DrawnSeasons(self._demand)
        return DrawnSizedSeasons(self._demand, policy.parcel_costs())

    def outcomes(self, policy: BatchPolicy, name: str, planned: Played) -> tuple[Outcomes, Floats]:
        """From the policy's finished seasons. Also gives its stock, [reviews + 1, draws]."""
        problem, (errors, list_price, calendar), draws = self._problem, self._outlook, self._played
        unmoved = planned
        if planned.units_moved.any():
            unmoved = self._play(_without_transfers(problem, policy, name))
        usual = usual_prices(problem, list_price, calendar)
        schedules = usual, np.broadcast_to(self._today, usual.shape)
        seasons = [planned, unmoved, *(self._play(ScheduledPolicy(problem, s)) for s in schedules)]

        models = (_rough(s, self._demand, errors, self._level, self._response) for s in seasons)
        revenues, (stock, *_) = zip(*models, strict=True)
        left = np.transpose(planned.chain_stock)
        # A policy that reacts leaves less than fixed prices would, and what it leaves varies less.
        stock *= np.minimum(left.sum(axis=0) / np.maximum(stock[draws].sum(axis=0), 1e-9), 1)
        rough = np.column_stack([*revenues, stock])
        played = np.column_stack([*(each.revenue.sum(axis=1) for each in seasons), left])
        features = np.column_stack([revenues[-1], stock[:, -1]])
        figures = (rough + _corrections(features, draws, played - rough[draws], self._random)).T
        return Outcomes._make([*figures[: len(seasons)], figures[-1]]), figures[len(seasons) :]

    def _play(self, policy: BatchPolicy) -> Played:
        return simulate(policy, self.seasons_for(policy))


def _draws_to_play(problem: Problem, level: Floats, random: np.random.Generator) -> Ints:
    """Evenly spaced in the order of their demand, from a random start."""
    count = int(PROMISE.share_of_paths * paths_for(problem))
    count = min(max(count, PROMISE.fewest_played), PROMISE.most_played)
    order = level.mean(axis=1).argsort(kind="stable")
    return np.asarray(
        order[((np.arange(count) + random.random()) * len(order) / count).astype(np.int64)]
    )


def _without_transfers(problem: Problem, policy: BatchPolicy, policy_name: str) -> BatchPolicy:
    """It keeps the policy's penalty on leftovers, and any prices that a budget has settled."""
    free = without_target(problem, policy.penalty if isinstance(policy, PenalisedPolicy) else 0.0)
    changes: dict[str, object] = {"rules": free.rules.model_copy(update={"transfers": False})}
    if not (problem.is_plain or problem.sizes):  # it stays sized, to meet the same shoppers
        changes["sizes"] = ["one size"]
    return solve_dispatched(free.model_copy(update=changes), policy_name, Dispatch([], []))


def _rough(
    season: Played, demand: DrawnDemand, errors: Uncertainty, level: Floats, response: Floats
) -> tuple[Floats, Floats]:
    """Revenue [draws] and the chain's stock [draws, reviews + 1], if each store had the mean prices
    and supply of the seasons played. Stores with like cover are taken together.
    """
    problem, prices, supply = demand.problem, np.mean(season.prices, axis=1), season.supply.mean(0)
    buyers, lift = demand.believed(slice(None), prices)
    buyers += 1e-12
    order = np.argsort(supply / buyers.sum(axis=0), kind="stable")
    starts = np.unique(np.arange(PROMISE.store_groups) * len(order) // PROMISE.store_groups)

    def by_group(figures: Floats) -> Floats:
        return np.asarray(np.add.reduceat(figures[..., order], starts, axis=-1))

    wanted, units = by_group(buyers), by_group(supply) + 1e-9
    lift, prices = by_group(buyers * lift) / wanted, by_group(buyers * prices) / wanted
    surprise = np.exp(level[:, :, None] + error_in_lift(response[:, None, None], lift))
    asked = np.minimum((wanted * surprise).cumsum(axis=1) / units, 1e3)
    # A smooth minimum of demand and supply. Where they are equal it loses 0.4 of demand's standard
    # deviation, as a normal demand would.
    shelves = by_group(np.sign(supply)) * len(problem.sizes or "1")
    variance = shelves / units + errors.store_level**2 + errors.dispersion / len(prices)
    sharpness = np.clip(np.log(2) / (0.4 * np.sqrt(variance + 1e-9)), 1, 20)
    sold = units * asked / (1 + asked**sharpness) ** (1 / sharpness)
    sold = np.pad(sold, ((0, 0), (1, 0), (0, 0)))
    stock = supply.sum() - sold.sum(axis=2)
    takings = (np.diff(sold, axis=1) * prices).sum(axis=(1, 2))
    return takings + problem.salvage * stock[:, -1], stock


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
