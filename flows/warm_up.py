"""Compiling kernels ahead of their use, by giving them the smallest work that calls on them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from flows.batches import FEWEST_BATCHES, workers_for
from flows.config.compute import ComputeSettings

if TYPE_CHECKING:
    from core.demand import Prior
    from core.model.problem import Problem
    from core.planning.plan import ProductPlan
    from core.planning.position import Position


@contextmanager
def workers_compiling_solvers() -> Iterator[None]:
    """The default workers start at once, and compile the solvers before they take any batch.

    One compiles each kernel, and the others and this process get it through the cache.
    """
    with workers_for(ComputeSettings()) as workers:
        workers.start(plan_a_small_style, FEWEST_BATCHES - 1)
        yield


def plan_a_small_style() -> "ProductPlan":
    from core.planning.plan import plan_product

    return plan_product(_small_style(), "heur1", seed=0, appraise=True)


def compile_the_rest() -> None:
    """This process's share: the fit, and the kernels that the workers would come to last."""
    from core.bounds.lagrangian import lagrangian_bound
    from core.store.poisson import sell

    fit_a_small_product()
    lagrangian_bound(_small_style())
    sell(np.ones(1), np.ones(1, np.int64), np.zeros(1))


def _small_style() -> "Problem":
    """One store has the stock and the other the shoppers, so the plan ships a parcel."""
    from core.model.problem import Problem

    common = {"price": 100, "shape": 2, "scale": 80}
    return Problem.model_validate(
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


def fit_a_small_product() -> "tuple[Prior, Position]":
    """Two stores trade for three weeks, the last of them at a markdown."""
    from core.demand import Catalogue, DemandSettings, History, Sales, pool
    from core.demand.data import WEEK
    from core.planning.style_position import style_position

    store, week = np.indices((2, 3)).reshape(2, -1)
    as_of, settings = 3 * WEEK, DemandSettings()
    list_price, start, end = np.array([[100.0], [0.0], [2.0 * as_of]])
    catalogue = Catalogue(("P",), ("A", "B"), (None,), list_price, start, end)
    sales = Sales(
        product=np.zeros_like(store),
        store=store,
        day=WEEK * week,
        days=np.full_like(week, WEEK),
        units=np.full(len(week), 5.0),
        price=np.where(week < 2, 100.0, 70.0),
        on_hand=np.asarray(20 - 5 * week, np.float64),
        covariates=np.zeros((len(week), len(settings.covariates))),
    )
    history = History((0,), sales)
    prior = pool(catalogue, history, as_of, settings)
    return prior, style_position(as_of, catalogue, history, settings)
