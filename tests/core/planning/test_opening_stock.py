import numpy as np
import pytest

from core.errors import SellthroughError
from core.model.problem import Problem
from core.planning.opening_stock import best_opening_stock
from core.policies.registry import solve
from core.simulation.evaluate import evaluate

STORE = {"id": "A", "stock": 0, "arrival_rate": 50, "shape": 1.5, "scale": 100}


@pytest.mark.parametrize(("unit_cost", "units"), [(60, 53), (100, 29), (150, 12), (900, 0)])
def test_the_papers_store_buys_less_as_units_cost_more(unit_cost, units):
    problem = Problem(periods=[1] * 4, stores=[STORE])
    assert best_opening_stock(problem, unit_cost, continuous=True).units == units


def test_on_a_ladder_no_other_quantity_earns_more():
    def problem(stock):
        store = STORE | {"stock": stock, "arrival_rate": [12, 6], "price": 120}
        rules = {"ladder": [120, 70], "markdown_only": True, "salvage": 10}
        return Problem(periods=[1, 1], stores=[store], **rules)

    profits = [evaluate(solve(problem(n), "periodic")).mean - 40 * n for n in range(25)]
    assert best_opening_stock(problem(0), 40) == pytest.approx((np.argmax(profits), max(profits)))


@pytest.mark.parametrize("unit_cost", [10, 3, np.nan])
def test_a_cost_that_salvage_repays_is_refused(unit_cost):
    with pytest.raises(SellthroughError, match="unit_cost"):
        best_opening_stock(Problem(periods=[1], stores=[STORE], salvage=10), unit_cost)
