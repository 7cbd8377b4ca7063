"""The policies by name. A new one needs a file of its own and a line here."""

from collections.abc import Callable
from functools import partial

from core.errors import SellthroughError
from core.model.clashes import target_clash
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.policies.committed import committed_policy
from core.policies.exact import exact_policy
from core.policies.given_moves import GivenMoves, stock_after
from core.policies.heur1 import Heur1Policy
from core.policies.lookahead import lookahead_policy
from core.policies.periodic import PeriodicPolicy
from core.policies.sized import SizedHeur1, SizedLookahead, SizedPeriodic, SizedPolicy
from core.policies.target import Factory, PenalisedPolicy, meet_target
from core.transfers.parcels import Dispatch

POLICIES: dict[str, Factory] = {
    "heur1": Heur1Policy,
    "periodic": PeriodicPolicy,
    "lookahead": lookahead_policy,
    "exact": exact_policy,
}
SIZED_POLICIES: dict[str, type[SizedPolicy]] = {
    "heur1": SizedHeur1,
    "periodic": SizedPeriodic,
    "lookahead": SizedLookahead,
}


def solve(problem: Problem, policy: str = "heur1") -> BatchPolicy:
    """Build a policy for `problem`: "heur1", "periodic", "lookahead" or "exact".

    Raises RuleClash if the problem's rules cannot all be met.
    """
    solved = solve_dispatched(problem, policy, None)
    if isinstance(solved, PenalisedPolicy) and solved.missed_with is not None:
        raise target_clash(problem, solved.missed_with)
    return solved


def with_level_error(problem: Problem, policy: str, error: Callable[[], float]) -> Problem:
    """The problem with its fit's error, which is worked out only if the policy will weigh it."""
    if policy == "lookahead" and problem.is_plain:
        return problem.model_copy(update={"level_error": error()})
    return problem


def solve_dispatched(problem: Problem, policy: str, dispatch: Dispatch | None) -> BatchPolicy:
    """`solve`, where the first shipments may be given: by the chain's parcels, or by a review."""
    if policy not in POLICIES:
        raise SellthroughError(f"There is no policy {policy!r}. Choose from {', '.join(POLICIES)}.")
    if any(store.fulfilled_from is not None for store in problem.stores):
        raise SellthroughError(
            "Only a run can plan a store with fulfilled_from. Add its shoppers to the store whose "
            "stock it sells, and leave it out."
        )
    if problem.commitment is not None:
        return committed_policy(problem, dispatch, lambda p, d: solve_dispatched(p, policy, d))
    factory = POLICIES[policy]
    if not problem.is_plain:
        if policy not in SIZED_POLICIES:
            raise SellthroughError(
                f"The policy {policy!r} cannot plan sizes, deliveries, transit or parcels. "
                f"Choose from {', '.join(SIZED_POLICIES)}."
            )
        factory = partial(SIZED_POLICIES[policy], dispatch=dispatch)
    elif dispatch is not None and problem.rules.transfers:
        stock = stock_after(problem, dispatch)
        factory = partial(GivenMoves, factory=factory, dispatch=dispatch, stock=stock)
    if problem.rules.max_leftover is not None:
        return meet_target(problem, factory, problem.rules.max_leftover)
    return factory(problem)
