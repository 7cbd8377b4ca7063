"""The policies by name. A new one needs a file of its own and a line here."""

from core.errors import SellthroughError
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.policies.exact import exact_policy
from core.policies.heur1 import Heur1Policy
from core.policies.lookahead import LookaheadPolicy
from core.policies.periodic import PeriodicPolicy
from core.policies.target import Factory, meet_target

POLICIES: dict[str, Factory] = {
    "heur1": Heur1Policy,
    "periodic": PeriodicPolicy,
    "lookahead": LookaheadPolicy,
    "exact": exact_policy,
}


def solve(problem: Problem, policy: str = "heur1") -> BatchPolicy:
    """Build a policy for `problem`: "heur1", "periodic", "lookahead" or "exact".

    Raises RuleClash if the problem's rules cannot all be met.
    """
    if policy not in POLICIES:
        raise SellthroughError(f"There is no policy {policy!r}. Choose from {', '.join(POLICIES)}.")
    if any(store.fulfilled_from is not None for store in problem.stores):
        raise SellthroughError(
            "Only a run can plan a store with fulfilled_from. Add its shoppers to the store whose "
            "stock it sells, and leave it out."
        )
    if problem.rules.max_leftover is not None:
        return meet_target(problem, POLICIES[policy], problem.rules.max_leftover)
    return POLICIES[policy](problem)
