"""The public Python names. Nothing here imports Prefect or SQLAlchemy."""

from collections.abc import Callable

from core.bounds.lagrangian import lagrangian_bound
from core.bounds.pooled import pooled_bound
from core.errors import SellthroughError
from core.model.decision import Decision
from core.model.policy import Policy
from core.model.problem import Delivery, Problem, Receipt, RuleClash, Rules, Store
from core.model.reservation import Exponential, Uniform, Weibull
from core.planning.opening_stock import best_opening_stock
from core.policies.registry import solve
from core.simulation.enumeration import expected_prices
from core.simulation.evaluate import Value, evaluate
from core.store.continuous import solve_continuous

__all__ = [
    "Decision",
    "Delivery",
    "Exponential",
    "Policy",
    "Problem",
    "Receipt",
    "RuleClash",
    "Rules",
    "SellthroughError",
    "Store",
    "Uniform",
    "Value",
    "Weibull",
    "best_opening_stock",
    "evaluate",
    "expected_prices",
    "solve",
    "solve_continuous",
    "upper_bound",
]

_BOUNDS: dict[str, Callable[[Problem], float]] = {
    "pooled": pooled_bound,
    "lagrangian": lagrangian_bound,
}


def upper_bound(problem: Problem, method: str = "lagrangian") -> float:
    """A net revenue that no policy can expect to exceed.

    "pooled" is the paper's bound, which ignores transfer costs, the ladder and the rules.
    "lagrangian" counts them, and is the tighter on all but the smallest chains.
    """
    if method not in _BOUNDS:
        raise SellthroughError(f"There is no bound {method!r}. Choose from {', '.join(_BOUNDS)}.")
    return _BOUNDS[method](problem)
