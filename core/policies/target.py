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
from typing import Any, TypeVar

import numpy as np

from core.arrays import Ints
from core.model.decision import Action, Decision, Policy, Prices, Stock
from core.model.free_prices import is_continuous
from core.model.problem import Problem, RuleClash
from core.simulation.batch import batched
from core.simulation.outlook import paths_for
from core.simulation.paths import opening_action, simulate
from core.simulation.projection import Projection, project

_PENALTIES = (1 / 16, 1 / 4, 1, 4, 32, 1024)
"""In multiples of the highest price."""
_HALVINGS = 6
_AS_GOOD_AS_NONE = 0.01
_STEERED = (
    "Later prices are shown low enough to meet the sell-through target with no reaction to sales. "
    "The policy, which does react, expects to cut less."
)

Found = TypeVar("Found")


def without_target(problem: Problem, penalty: float = 0.0) -> Problem:
    rules = problem.rules.model_copy(update={"max_leftover": None})
    return problem.model_copy(update={"rules": rules, "salvage": problem.salvage - penalty})


class PenalisedPolicy:
    """A policy for `problem` that decides as if each leftover unit cost `penalty` more."""

    def __init__(
        self, problem: Problem, factory: Callable[[Problem], Policy], penalty: float
    ) -> None:
        self.problem, self.penalty = problem, penalty
        self.inner = factory(without_target(problem, penalty))
        self._batch = batched(self.inner)
        self.opening_state = self._batch.opening_state
        self.notes: list[str] = list(getattr(self.inner, "notes", []))
        self.opening = opening_action(self._batch)

    @cached_property
    def projection(self) -> Projection:
        return project(self._batch, self.opening)

    def decide(
        self, review: int, stock: Stock, prices: Prices, *more: Any, **named: Any
    ) -> Decision:
        return self.inner.decide(review, stock, prices, *more, **named)

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        return self._batch.act(review, stock, state, rough=rough)

    def leftover(self) -> float:
        """The simulated mean, plus its standard error."""
        count = 2 * paths_for(self.problem)
        left = simulate(self, count, np.random.default_rng(0), self.opening).chain_stock[-1]
        return float(left.mean() + left.std() / np.sqrt(count))


def meet_target(
    problem: Problem, factory: Callable[[Problem], Policy], most: float
) -> PenalisedPolicy:
    most = max(most, _AS_GOOD_AS_NONE)

    def in_simulation(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy = PenalisedPolicy(problem, factory, penalty)
        return policy, policy.leftover()

    def in_projection_too(penalty: float) -> tuple[PenalisedPolicy, float]:
        policy, left = in_simulation(penalty)
        return policy, max(left, policy.projection.left.sum())

    policy, left = _mildest(problem, in_simulation, most)
    if left <= most < policy.projection.left.sum():
        steered = _steered(policy, factory, most)
        if steered is None:
            policy, left = _mildest(problem, in_projection_too, most, policy.penalty)
        else:
            policy.projection = steered
            policy.notes.append(_STEERED)
    if left > most:
        raise _clash(problem, left)
    return policy


def _steered(
    policy: PenalisedPolicy, factory: Callable[[Problem], Policy], most: float
) -> Projection | None:
    """A projection that opens with the policy's decision and meets the target, if there is one."""
    problem, opening = policy.problem, policy.opening
    if problem.ladder is None and not is_continuous(problem):
        return None  # the grid that stands in for a ladder moves with the penalty
    stores = [
        store.model_copy(update={"stock": units})
        for store, units in zip(problem.stores, opening.stock[0].tolist(), strict=True)
    ]
    shipped = problem.model_copy(update={"stores": stores})

    def projected(penalty: float) -> tuple[Projection, float]:
        projection = project(batched(factory(without_target(shipped, penalty))), opening)
        return projection, projection.left.sum()

    projection, left = _mildest(problem, projected, most, policy.penalty)
    return projection if left <= most else None


def _mildest(
    problem: Problem,
    attempt: Callable[[float], tuple[Found, float]],
    most: float,
    failed: float = -np.inf,
) -> tuple[Found, float]:
    """The attempt with about the least penalty above `failed` that leaves no more than `most`,
    and what it leaves. If there is none, the one with the steepest penalty.
    """
    price = max(problem.ladder) if problem.ladder else float(problem.scales().max())
    steeper = [multiple * price for multiple in _PENALTIES]
    for penalty in [*(each for each in (0.0, *steeper[:-1]) if each > failed), steeper[-1]]:
        best = attempt(penalty)
        if best[1] <= most:
            break
        failed = penalty
    for _ in range(_HALVINGS if 0 <= failed < penalty else 0):
        middle = (failed + penalty) / 2
        trial = attempt(middle)
        if trial[1] <= most:
            best, penalty = trial, middle
        else:
            failed = middle
    return best


def _clash(problem: Problem, least_left: float) -> RuleClash:
    rules = problem.rules
    limits = {
        "the ladder's lowest price": problem.ladder is not None,
        "floor": bool(rules.floor),
        "max_markdowns": rules.max_markdowns is not None,
        "max_step_pct": rules.max_step_pct is not None,
        "min_reviews_between": (rules.min_reviews_between or 1) > 1,
        "the no-touch dates": bool(rules.frozen_reviews),
        "an override": any(store.fixed_price for store in problem.stores),
    }
    named = ", ".join(name for name in limits if limits[name]) or "the demand there is"
    return RuleClash(
        f"The sell-through target (max_leftover) clashes with {named}: it allows "
        f"{rules.max_leftover:,.1f} units to be left, and the deepest cuts would leave about "
        f"{least_left:,.1f}. Lower the target or relax a rule."
    )
