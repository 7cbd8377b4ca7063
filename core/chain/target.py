"""A sell-through target, under any policy.

The target limits the units expected to be left at the end. That one constraint is priced: each
leftover unit is charged a penalty, as a lower salvage value, and the policy is solved for the
least penalty that meets the target both in simulation and in the plan's projected rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from core.decision import Action, Decision, Policy, Prices, Stock
from core.problem import Ints, Problem, RuleClash
from core.simulation.batch import batched
from core.simulation.outlook import look_out, paths_for

_PENALTIES = (1 / 16, 1 / 4, 1, 4, 32, 1024)
"""In multiples of the highest price."""
_HALVINGS = 6
_AS_GOOD_AS_NONE = 0.01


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
        self.notes: list[str] = getattr(self.inner, "notes", [])

    def decide(
        self, review: int, stock: Stock, prices: Prices, *more: Any, **named: Any
    ) -> Decision:
        return self.inner.decide(review, stock, prices, *more, **named)

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        return self._batch.act(review, stock, state, rough=rough)

    def leftover(self) -> float:
        """The larger of the projected leftover and the simulated one plus its standard error."""
        outlook = look_out(self, 2 * paths_for(self.problem), seed=0)
        left = outlook.paths.chain_stock[-1]
        simulated = left.mean() + left.std() / np.sqrt(len(left))
        return float(max(simulated, outlook.projection.left.sum()))


def meet_target(
    problem: Problem, factory: Callable[[Problem], Policy], most: float
) -> PenalisedPolicy:
    most = max(most, _AS_GOOD_AS_NONE)
    price = max(problem.ladder) if problem.ladder else float(problem.scales().max())
    failed, least_left = 0.0, np.inf
    for penalty in (0.0, *(multiple * price for multiple in _PENALTIES)):
        policy = PenalisedPolicy(problem, factory, penalty)
        least_left = min(least_left, policy.leftover())
        if least_left <= most:
            break
        failed = penalty
    else:
        raise _clash(problem, least_left)
    for _ in range(_HALVINGS if policy.penalty else 0):
        trial = PenalisedPolicy(problem, factory, (failed + policy.penalty) / 2)
        if trial.leftover() <= most:
            policy = trial
        else:
            failed = trial.penalty
    return policy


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
