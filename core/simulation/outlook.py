"""A policy's projection and its simulation, run in step so that they share each review's work."""

from dataclasses import dataclass

import numpy as np

from core.model.decision import Action, BatchPolicy
from core.model.problem import Problem
from core.simulation.paths import Paths, opening_action
from core.simulation.projection import Projection, project

_DECISIONS = 20_000
_FEWEST_PATHS, _MOST_PATHS = 16, 400


@dataclass(frozen=True)
class Outlook:
    projection: Projection
    paths: Paths


def paths_for(problem: Problem) -> int:
    """A small chain needs more paths than a large one, whose luck averages out over its stores."""
    affordable = _DECISIONS // (len(problem.stores) * len(problem.periods))
    return int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))


def projection_of(policy: BatchPolicy) -> Projection:
    """The projection that `look_out` gives, with no simulation."""
    return getattr(policy, "projection", None) or project(policy, opening_action(policy))


def look_out(policy: BatchPolicy, count: int, seed: int, opening: Action | None = None) -> Outlook:
    """A policy that has a `projection` of its own is shown with that."""
    opening = opening or opening_action(policy)
    projection, paths = Projection(policy), Paths(policy, count, np.random.default_rng(seed))
    projection.advance(0, opening)
    paths.advance(0, opening)
    for review in range(1, len(policy.problem.periods)):
        stock = np.concatenate([projection.stock, paths.stock])
        action = policy.act(
            review, stock, np.concatenate([projection.state, paths.state]), rough=True
        )
        projection.advance(review, Action._make(part[:1] for part in action))
        paths.advance(review, Action._make(part[1:] for part in action))
    return Outlook(getattr(policy, "projection", projection), paths)
