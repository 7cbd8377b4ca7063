"""The policies by name. A new one needs a file of its own and a line here."""

from collections.abc import Callable

from core.errors import SellthroughError
from core.model.decision import Policy
from core.model.problem import Problem
from core.policies.exact import exact_policy
from core.policies.heur1 import Heur1Policy
from core.policies.lookahead import LookaheadPolicy
from core.policies.periodic import PeriodicPolicy
from core.policies.target import meet_target

POLICIES: dict[str, Callable[[Problem], Policy]] = {
    "heur1": Heur1Policy,
    "periodic": PeriodicPolicy,
    "lookahead": LookaheadPolicy,
    "exact": exact_policy,
}


def solve(problem: Problem, policy: str = "heur1") -> Policy:
    """Build the named policy for a problem."""
    if policy not in POLICIES:
        raise SellthroughError(f"There is no policy {policy!r}. Choose from {', '.join(POLICIES)}.")
    if problem.rules.max_leftover is not None:
        return meet_target(problem, POLICIES[policy], problem.rules.max_leftover)
    return POLICIES[policy](problem)
