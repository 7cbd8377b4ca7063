"""The policies by name. A new one needs a file of its own and a line here."""

from collections.abc import Callable

from core.decision import Policy
from core.errors import SellthroughError
from core.problem import Problem

POLICIES: dict[str, Callable[[Problem], Policy]] = {}


def solve(problem: Problem, policy: str = "heur1") -> Policy:
    """Build the named policy for a problem."""
    if policy not in POLICIES:
        raise SellthroughError(f"There is no policy {policy!r}. Choose from {', '.join(POLICIES)}.")
    return POLICIES[policy](problem)
