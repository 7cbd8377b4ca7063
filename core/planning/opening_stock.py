"""How much to buy (Bitran and Mondschein, section 2.3): the C that maximises V(C) - unit_cost C.

In continuous time V is concave, and the answer is the last unit that is worth its cost. On a ladder
it need not be, so every quantity is compared.
"""

import math
from typing import NamedTuple

import numpy as np

from core.bounds.pooled import pooled_season
from core.errors import SellthroughError
from core.model.problem import Problem
from core.policies.periodic import PeriodicPolicy
from core.store.continuous import unit_values
from core.store.poisson import demand_ceiling


class OpeningStock(NamedTuple):
    units: int
    profit: float
    """Expected net revenue, less the cost of the units."""


def best_opening_stock(
    problem: Problem, unit_cost: float, *, continuous: bool = False
) -> OpeningStock:
    """The best purchase for a problem's one store, whose own `stock` is not read.

    Each unit costs `unit_cost`. Prices follow the problem's reviews, ladder and rules. With
    `continuous` they are free to change at any moment instead, as in the paper.
    """
    if len(problem.stores) != 1:
        raise SellthroughError(f"stores has {len(problem.stores)} entries. Give one store.")
    if not problem.salvage < unit_cost < math.inf:
        raise SellthroughError(
            f"unit_cost is {unit_cost}. Expected a number above the salvage value of "
            f"{problem.salvage:g}, since otherwise no purchase is too large."
        )
    if not problem.is_plain:
        raise SellthroughError("best_opening_stock takes no sizes, deliveries, transit or parcels.")
    if problem.rules.max_leftover is not None:
        raise SellthroughError("rules.max_leftover depends on the stock bought. Leave it out.")

    most = int(demand_ceiling(problem.shoppers().sum(axis=1), 1e-12)[0])
    if continuous:
        values = np.append(0.0, unit_values(pooled_season(problem), most, problem.salvage).cumsum())
    else:
        stocked = [problem.stores[0].model_copy(update={"stock": most})]
        policy = PeriodicPolicy(problem.model_copy(update={"stores": stocked}))
        values = policy.price_table().values[0, 0]
    profits = values - unit_cost * np.arange(most + 1)
    return OpeningStock(int(profits.argmax()), float(profits.max()))
