"""A sell-through target, under any policy.

The target limits the units expected to be left at the end. That one constraint is priced: each
leftover unit is charged a penalty, as a lower salvage value, and the policy is solved for the
least penalty that meets the target in simulation.

The plan's projected rows must keep the target too. They are one path of prices, which cannot react
to luck and so leaves more than the policy does. Where it would miss the target its later reviews
are drawn with a steeper penalty, and only if that fails is today's decision made harsher.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from core.arrays import Floats, Ints
from core.model.clashes import target_clash
from core.model.decision import Decisions
from core.model.free_prices import is_continuous
from core.model.policy import BatchPolicy
from core.model.problem import Problem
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
    """A policy for `problem` that decides as if each leftover unit cost `penalty` more."""

    def __init__(self, problem: Problem, factory: Factory, penalty: float) -> None:
        super().__init__(problem)
        self.penalty, self.inner = penalty, factory(without_target(problem, penalty))
        self.notes += self.inner.notes

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        return self.inner.act(state, quick=quick)

    def price_state(self, state: ChainState) -> Ints:
        return self.inner.price_state(state)

    def shipment_gains(self) -> list[float] | None:
        return self.inner.shipment_gains()

    def parcel_costs(self) -> Floats | None:
        return self.inner.parcel_costs()

    def covers(self, state: ChainState) -> bool:
        return self.inner.covers(state)

    def solved_for(self, problem: Problem) -> BatchPolicy:
        return self.inner.solved_for(without_target(problem, self.penalty))

    @cached_property
    def projection(self) -> Projected:
        """The path of prices to show in a plan. `meet_target` may replace it."""
        return simulate(self, projection_of(self.problem))

    def leftover(self) -> float:
        """The simulated mean of the units left at the end, plus its standard error."""
        seasons = simulate(self, seasons_for(self, 2 * paths_for(self.problem), seed=0))
        left = seasons.chain_stock[-1]
        return float(left.mean() + left.std() / np.sqrt(len(left)))


def meet_target(problem: Problem, factory: Factory, most: float) -> PenalisedPolicy:
    """`factory`'s policy, made to leave at most `most` units. Raises RuleClash if it cannot be."""
    most = max(most, TARGET.least_target)

    def in_simulation(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy = PenalisedPolicy(problem, factory, penalty)
        return policy, policy.leftover()

    def in_projection_too(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy, left = in_simulation(penalty)
        return policy, max(left, policy.projection.left.sum())

    policy, left = _least_penalty(problem, in_simulation, most)
    if left <= most < policy.projection.left.sum():
        if projection := _projection_within(most, policy, factory):
            policy.projection = projection
            policy.notes.append(
                "Later prices are shown low enough to meet the sell-through target with no "
                "reaction to sales. The policy, which does react, expects to cut less."
            )
        else:
            policy, left = _least_penalty(problem, in_projection_too, most, policy.penalty)
    if left > most:
        raise target_clash(problem, left)
    return policy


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
    price = max(problem.ladder) if problem.ladder else float(problem.scales().max())
    steeper = [multiple * price for multiple in TARGET.penalties]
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
