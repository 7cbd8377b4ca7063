"""Compiling the solvers in another process, while this one starts servers and loads data."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from flows.batches import follow_parent

if TYPE_CHECKING:
    from core.planning.plan import ProductPlan


@contextmanager
def compiling_sized_solvers() -> Iterator[None]:
    """They reach this process through the cache, and it compiles any that it needs sooner."""
    helper = multiprocessing.get_context("spawn").Process(target=_compile, daemon=True)
    helper.start()
    try:
        yield
    finally:
        helper.terminate()
        helper.join()


def _compile() -> None:
    follow_parent()
    plan_a_small_style()


def plan_a_small_style() -> "ProductPlan":
    """One store has the stock and the other the shoppers, so the plan ships a parcel."""
    from core.model.problem import Problem
    from core.planning.plan import plan_product

    common = {"price": 100, "shape": 2, "scale": 80}
    problem = Problem.model_validate(
        {
            "periods": [1, 1, 1],
            "sizes": ["S", "M"],
            "ladder": [100, 70],
            "markdown_only": True,
            "rules": {"transfer_time": 1, "shipment_cost": 1, "max_destinations": 1},
            "stores": [
                {"id": "A", "stock": 12, "stock_by_size": [6, 6], "arrival_rate": 1, **common},
                {"id": "B", "stock": 2, "stock_by_size": [1, 1], "arrival_rate": 30, **common},
            ],
        }
    )
    return plan_product(problem, "heur1", seed=0, appraise=True)
