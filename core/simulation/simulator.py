"""The one simulator, behind values, projections and backtests: a policy played in a world."""

from typing import Protocol, TypeVar

import numpy as np

from core.arrays import Ints
from core.errors import SellthroughError
from core.model.decision import Decisions
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.sizes import SizedStock
from core.model.state import ChainState


class World(Protocol):
    """Where decisions are carried out. It has the true demand, and keeps its own books."""

    problem: Problem
    state: ChainState

    def trade(self, made: Decisions) -> Ints | SizedStock:
        """Run the period that `state` opens, and return the stock left: [paths, stores], or by
        size and in transit if the problem is sized.
        """
        ...


AnyWorld = TypeVar("AnyWorld", bound=World)


def simulate(
    policy: BatchPolicy,
    world: AnyWorld,
    *others: World,
    opening: Decisions | None = None,
    reviews: int | None = None,
) -> AnyWorld:
    """Play `policy` in `world` to the season's end, or for so many more `reviews`; return `world`.

    The policy believes the demand of its own problem, which need not be the world's. `others` are
    played in step with it, which shares each review's work. `opening`, of one path, replaces the
    policy's first decision. Later decisions are quick ones.
    """
    worlds: list[World] = [world, *others]
    for review in range(world.state.review, len(world.problem.periods))[:reviews]:
        if review == 0:
            for each in () if opening else worlds:
                _check_same_opening(policy.problem, each.problem)
            paths = sum(len(each.state.stock) for each in worlds)
            made = (opening or policy.opening).take(np.zeros(paths, np.int64))
        else:
            made = policy.act(ChainState.join([each.state for each in worlds]), quick=True)
        start = 0
        for each in worlds:
            own = made.take(slice(start, start := start + len(each.state.stock)))
            each.state = each.state.after(own.prices, each.trade(own))
    return world


def _check_same_opening(believed: Problem, true: Problem) -> None:
    """A policy's tables reach no further than its own problem can lead."""
    if believed is not true:
        states = ChainState.opening(believed), ChainState.opening(true)
        ours, theirs = ([*state.by_store, *(state.sized or ())] for state in states)
        same = len(ours) == len(theirs) and all(
            np.array_equal(*pair, equal_nan=True) for pair in zip(ours, theirs, strict=True)
        )
        if not same or len(believed.periods) != len(true.periods):
            raise SellthroughError("The world must have the policy's reviews, stock and prices.")
