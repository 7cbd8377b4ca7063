"""The bounds of sized problems, and the policies beneath them, against brute force."""

import pytest

from core.bounds.lagrangian import lagrangian_bound
from core.bounds.pooled import pooled_bound
from core.model.problem import RuleClash
from core.policies.registry import solve
from core.simulation.evaluate import evaluate
from tests.core.random_problems import random_sized_problem, sized_style
from tests.core.sized_brute_force import Season

RULES = ("price", "transfer", "zone", "lots")


def tiny_problems(count):
    for seed in range(count):
        size = {"sizes": 3, "units": 1, "reviews": 2} if seed % 2 else {"sizes": 2, "units": 1}
        problem = random_sized_problem(seed, stores=2, rungs=2, rules=RULES, **size)
        try:
            solve(problem)
        except RuleClash:
            continue
        yield seed, problem, Season(problem).optimum()


@pytest.mark.slow
def test_no_policy_can_beat_either_bound():
    checked = 0
    for seed, problem, optimum in tiny_problems(80):
        assert lagrangian_bound(problem) >= optimum - 1e-9, seed
        assert pooled_bound(problem) >= optimum - 1e-9, seed
        free = problem.model_copy(update={"ladder": None})
        assert lagrangian_bound(free) >= optimum - 1e-9, seed
        checked += 1
    assert checked >= 60


@pytest.mark.slow
def test_the_policies_come_near_the_optimum_and_never_pass_it():
    total = dict.fromkeys(["optimum", "heur1", "lookahead"], 0.0)
    for seed, problem, optimum in tiny_problems(24):
        total["optimum"] += optimum
        for name in ("heur1", "lookahead"):
            value = evaluate(solve(problem, name), precision=1.0)
            assert value.mean <= optimum + 4 * value.standard_error + 0.01 * abs(optimum), seed
            total[name] += value.mean
    assert min(total["heur1"], total["lookahead"]) > 0.97 * total["optimum"]


def test_with_one_price_and_nothing_to_relax_the_bound_is_the_optimum():
    problem = sized_style([(1, 2, 0), (0, 1, 1)], [3, 6], reviews=2, loss=0, transfer_time=2)
    problem = problem.model_copy(update={"ladder": [60]})
    assert lagrangian_bound(problem) == pytest.approx(Season(problem).optimum(), rel=1e-7)


def test_with_deep_stock_the_bound_is_close():
    stocks = [(3000, 4000, 3000), (100, 300, 0), (0, 500, 900)]
    problem = sized_style(stocks, [1500, 5000, 3000], loss=0, transfer_time=1, shipment_cost=10)
    value = evaluate(solve(problem, "lookahead")).mean
    assert 0.93 < value / lagrangian_bound(problem) < 1
