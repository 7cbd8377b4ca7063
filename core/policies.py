"""The policies by name. A new one needs a file of its own and a line here."""

from collections.abc import Callable

from core.chain.exact import exact_policy
from core.chain.heur1 import Heur1Policy
from core.chain.lookahead import LookaheadPolicy
from core.chain.periodic import PeriodicPolicy
from core.chain.target import meet_target
from core.decision import Policy
from core.errors import SellthroughError
from core.problem import Problem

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
