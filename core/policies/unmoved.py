"""A plan's policy as it would be if it could never move stock, to split the plan's gain."""

from core.arrays import Ints
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.policies.heur1 import Heur1Policy
from core.policies.registry import solve_dispatched
from core.policies.target import PenalisedPolicy, without_target
from core.policies.value_policy import ValuePolicy
from core.policies.value_table import ValueTable
from core.transfers.parcels import Dispatch


def without_transfers(problem: Problem, policy: BatchPolicy, policy_name: str) -> BatchPolicy:
    """It keeps the policy's penalty on leftovers, and any prices that a budget has settled."""
    free = without_target(problem, policy.penalty if isinstance(policy, PenalisedPolicy) else 0.0)
    changes: dict[str, object] = {"rules": free.rules.model_copy(update={"transfers": False})}
    if not (problem.is_plain or problem.sizes):  # it stays sized, to meet the same shoppers
        changes["sizes"] = ["one size"]
    return solve_dispatched(free.model_copy(update=changes), policy_name, Dispatch([], []))


class UnmovedHeur1(ValuePolicy):
    """HEUR1's values count on no later transfers, so it need not be solved again. It keeps one
    review's values at a time, and the two are best played in step.
    """

    def __init__(self, moving: Heur1Policy) -> None:
        vars(self).update(vars(moving))
        vars(self).pop("opening", None)
        self._moving, self.network = moving, network_of(moving.problem, transfers=False)
        self.chooser = moving.chooser._replace(network=self.network)

    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        return self._moving.values(review, stock, state, quick)
