"""Lawful chains at the edges of the model, under every policy that scales."""

import pytest

from core.bounds.lagrangian import lagrangian_bound
from core.bounds.pooled import pooled_bound
from core.model.problem import Problem
from core.policies.registry import solve
from core.simulation.evaluate import evaluate

LADDERS = {"ladder": [140, 100, 90, 60], "free": None}
EXTREMES = {
    "no stock": {"stock": 0},
    "no arrivals": {"arrival_rate": 0},
    "a crowd for a few units": {"arrival_rate": 1e4},
    "a crowd for deep stock": {"arrival_rate": 1e4, "stock": 11_000},
    "deep stock for nobody": {"arrival_rate": 0.01, "stock": 50_000},
    "shape 0.5": {"shape": 0.5},
    "shape 20": {"shape": 20},
    "a ladder far above the shoppers": {"scale": 0.01, "shape": 20},
}


@pytest.mark.parametrize("ladder", LADDERS.values(), ids=LADDERS)
@pytest.mark.parametrize("extreme", EXTREMES.values(), ids=EXTREMES)
@pytest.mark.slow
def test_values_lie_between_the_salvage_and_both_bounds(extreme, ladder):
    store = {"stock": 6, "arrival_rate": 5, "shape": 2, "scale": 100} | extreme
    quiet = store | {"id": "quiet", "arrival_rate": store["arrival_rate"] / 4}
    stores = [store | {"id": "busy"}, quiet, store | {"id": "empty", "stock": 0}]
    problem = Problem(periods=[1, 2], stores=stores, ladder=ladder, transfer_cost=2, salvage=1)
    bound = min(lagrangian_bound(problem), pooled_bound(problem))
    values = {name: evaluate(solve(problem, name)) for name in ("periodic", "heur1", "lookahead")}
    for value in values.values():
        noise = 4 * value.standard_error + 1e-9 * bound
        assert 2 * store["stock"] - noise <= value.mean <= bound + noise
    assert values["lookahead"].mean >= 0.998 * max(value.mean for value in values.values())
    assert values["lookahead"].mean >= 0.9 * bound
