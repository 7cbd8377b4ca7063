"""A sell-through target, under any policy.

The target limits the units expected to be left at the end. That one constraint is priced: each
leftover unit is charged a penalty, as a lower salvage value, and the policy is solved for the
least penalty that meets the target in simulation.

The plan's projected rows must keep the target too. They are one path of prices, which cannot react
to luck and so leaves more than the policy does. Where it would miss the target its later reviews
are drawn with a steeper penalty, and only if that fails is today's decision made harsher.

A target that no penalty meets is approached as far as the rules allow. A steep penalty takes prices
to their lowest, but would also pay for any transfer that adds the least chance of a sale. So moves
are then made dearer in step with it: none loses more than the highest price for a unit cleared.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from core.arrays import Floats, Ints
from core.model.clashes import shortfall_note
from core.model.decision import Decisions
from core.model.free_prices import is_continuous
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.model.state import ChainState
from core.simulation.simulator import simulate
from core.simulation.sized_worlds import SizedProjection
from core.simulation.worlds import Projection, paths_for, projection_of, seasons_for
from core.tuning import TARGET

Factory = Callable[[Problem], BatchPolicy]
Projected = Projection | SizedProjection
Found = TypeVar("Found")


def without_target(problem: Problem, penalty: float = 0.0) -> Problem:
    """The problem with `penalty` for each leftover unit in place of its target."""
    rules = problem.rules.model_copy(update={"max_leftover": None})
    return problem.model_copy(update={"rules": rules, "salvage": problem.salvage - penalty})


class PenalisedPolicy(BatchPolicy):
    """A policy for `problem` that decides as if each leftover unit cost `penalty` more, and each
    unit moved `surcharge` more.
    """

    def __init__(
        self, problem: Problem, factory: Factory, penalty: float, surcharge: float = 0.0
    ) -> None:
        super().__init__(problem)
        self.penalty, self._surcharge = penalty, surcharge
        self.inner = factory(self._restated(problem))
        self.notes += self.inner.notes
        self.missed_with: float | None = None  # the units left, if the target is out of reach

    def _restated(self, problem: Problem) -> Problem:
        dearer = {"transfer_cost": problem.transfer_cost + self._surcharge}
        return without_target(problem, self.penalty).model_copy(update=dearer)

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        return self.inner.act(state, quick=quick)

    def price_state(self, state: ChainState) -> Ints:
        return self.inner.price_state(state)

    def shipment_gains(self) -> list[float] | None:
        gains = self.inner.shipment_gains()
        if not gains or not self._surcharge:
            return gains
        shipments = zip(gains, self.opening.first().shipments, strict=True)
        return [gain + self._surcharge * each.units for gain, each in shipments]

    def parcel_costs(self) -> Floats | None:
        return self.inner.parcel_costs()

    def covers(self, state: ChainState) -> bool:
        return self.inner.covers(state)

    def solved_for(self, problem: Problem) -> BatchPolicy:
        return self.inner.solved_for(self._restated(problem))

    @cached_property
    def projection(self) -> Projected:
        """The path of prices to show in a plan. `meet_target` may replace it."""
        return simulate(self, projection_of(self.problem))

    def leftover(self) -> float:
        """The simulated mean of the units left at the end, plus its standard error."""
        seasons = simulate(self, seasons_for(self, 2 * paths_for(self.problem), seed=0))
        left = seasons.chain_stock[-1]
        return float(left.mean() + left.std() / np.sqrt(len(left)))


def misses_target(policy: BatchPolicy) -> bool:
    return isinstance(policy, PenalisedPolicy) and policy.missed_with is not None


def meet_target(problem: Problem, factory: Factory, most: float) -> PenalisedPolicy:
    """`factory`'s policy, made to leave at most `most` units, or else as few as it can."""
    most, leftovers = max(most, TARGET.least_target), dict[float, float]()

    def in_simulation(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy = PenalisedPolicy(problem, factory, penalty)
        leftovers[penalty] = policy.leftover()
        return policy, leftovers[penalty]

    def in_projection_too(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy, left = in_simulation(penalty)
        return policy, max(left, policy.projection.left.sum())

    policy, left = _least_penalty(problem, in_simulation, most)
    if left > most:
        return _as_far_as_allowed(problem, factory, leftovers)
    if policy.projection.left.sum() <= most:
        return policy
    if projection := _projection_within(most, policy, factory):
        policy.projection = projection
        policy.notes.append(
            "Later prices are shown low enough to meet the sell-through target with no "
            "reaction to sales. The policy, which does react, expects to cut less."
        )
        return policy
    harsher, left = _least_penalty(problem, in_projection_too, most, policy.penalty)
    if left <= most:
        return harsher
    policy.notes.append(
        "The sell-through target is met only by reacting to sales. The prices shown, which do not "
        f"react, would leave {policy.projection.left.sum():,.2f} units."
    )
    return policy


def _as_far_as_allowed(
    problem: Problem, factory: Factory, leftovers: dict[float, float]
) -> PenalisedPolicy:
    """The least penalty that clears about as much as any. `leftovers` is what each one left."""
    price, rules = _highest_price(problem), problem.rules

    def thrifty(penalty: float) -> PenalisedPolicy:
        surcharge = max(penalty / price - 1, 0) * (problem.transfer_cost + rules.shipment_cost)
        return PenalisedPolicy(problem, factory, penalty, surcharge)

    if rules.transfers and (problem.transfer_cost or rules.shipment_cost):
        leftovers = leftovers | {p: thrifty(p).leftover() for p in leftovers if p > price}
    least = min(leftovers.values())
    sold = max(SizedStock.opening(problem).supply().sum() - least, 0)
    near = least + max(TARGET.negligible_units, TARGET.negligible_share * sold)
    policy = thrifty(min(penalty for penalty, left in leftovers.items() if left <= near))
    policy.missed_with = float(max(leftovers[policy.penalty], policy.projection.left.sum()))
    policy.notes.append(shortfall_note(problem, policy.missed_with))
    return policy


def _highest_price(problem: Problem) -> float:
    return max(problem.ladder) if problem.ladder else float(problem.scales().max())


def _projection_within(most: float, policy: PenalisedPolicy, factory: Factory) -> Projected | None:
    """A projection that opens with the policy's decision and meets the target, if there is one."""
    problem, opening = policy.problem, policy.opening
    if problem.ladder is None and not (problem.is_plain and is_continuous(problem)):
        return None  # the grid that stands in for a ladder moves with the penalty
    stocks = zip(problem.stores, opening.stock[0].tolist(), strict=True)
    stores = [store.model_copy(update={"stock": units}) for store, units in stocks]
    shipped = problem.model_copy(update={"stores": stores}) if problem.is_plain else problem

    def projected(penalty: float) -> tuple[Projected, float]:
        steeper = factory(without_target(shipped, penalty))
        projection = simulate(steeper, projection_of(shipped), opening=opening)
        return projection, projection.left.sum()

    projection, left = _least_penalty(problem, projected, most, policy.penalty)
    return projection if left <= most else None


def _least_penalty(
    problem: Problem, attempt: Callable[[float], tuple[Found, float]], most: float, low: float = -1
) -> tuple[Found, float]:
    """The attempt with about the least penalty above `low` that leaves no more than `most`, and
    what it leaves. If there is none, the one with the steepest penalty.
    """
    steeper = [multiple * _highest_price(problem) for multiple in TARGET.penalties]
    for penalty in [*(each for each in (0.0, *steeper[:-1]) if each > low), steeper[-1]]:
        best = attempt(penalty)
        if best[1] <= most:
            break
        low = penalty
    for _ in range(TARGET.halvings if 0 <= low < penalty else 0):
        middle = (low + penalty) / 2
        trial = attempt(middle)
        if trial[1] <= most:
            best, penalty = trial, middle
        else:
            low = middle
    return best
