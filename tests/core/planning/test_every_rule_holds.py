"""Random chains under random rules, judged by a checker that shares no code with the solvers."""

import numpy as np
import pytest

from core.model.problem import Problem, RuleClash
from core.planning.plan import plan_product
from core.policies.registry import solve
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import one_store, random_problem

RULES = ("price", "transfer", "zone", "apart", "lots")
STORE = {"id": "A", "stock": 5, "price": 80, "arrival_rate": 1, "shape": 2, "scale": 50}
POLICIES = ["heur1", "periodic", "lookahead", "exact"]


def problems(count, rules, name):
    for seed in range(count):
        units = 900 if seed % 20 == 7 else 14
        size = {"stores": 2 + seed % 6, "units": units, "reviews": 2 + seed % 5, "rungs": 5}
        if name == "exact":
            size |= {"stores": 2, "units": 6}
        free = seed % 20 == 9 and name != "exact"
        yield seed, random_problem(seed, **size, rules=rules, free=free)


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_no_projected_row_breaks_a_rule(name):
    planned = 0
    for seed, problem in problems(60, (*RULES, "target"), name):
        try:
            plan = plan_product(problem, name, seed, appraise=False)
        except RuleClash:
            continue
        planned += 1
        assert checker.broken_by_plan(problem, plan) == [], seed
    assert planned >= 30


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_no_decision_in_a_random_season_breaks_a_rule(name):
    played = 0
    for seed, problem in problems(150, RULES, name):
        try:
            decide = solve(problem, name).decide
        except RuleClash:
            continue
        played += 1
        rng = np.random.default_rng(seed)
        stock, pasts = problem.opening_stock().tolist(), checker.opening_pasts(problem)
        for review in range(len(problem.periods)):
            made = decide(review, stock, *zip(*pasts, strict=True))
            assert checker.broken_by_prices(problem, review, pasts, made.prices) == [], seed
            broken = checker.broken_by_shipments(problem, stock, made.stock, made.shipments)
            assert broken == [], seed
            means = [brute_force.buyers(problem, i, review, p) for i, p in enumerate(made.prices)]
            stock = np.maximum(made.stock - rng.poisson(means), 0).tolist()
            pasts = tuple(map(checker.Past.then, pasts, made.prices))
    assert played >= 100


@pytest.mark.parametrize(
    ("rules", "price", "broken"),
    [
        ({}, 100, "markdown_only"),
        ({}, 70, "ladder"),
        ({"floor": 65}, 60, "floor"),
        ({"min_step_pct": 30}, 60, "min_step_pct"),
        ({"max_step_pct": 20}, 60, "max_step_pct"),
        ({"max_markdowns": 1}, 60, "max_markdowns"),
        ({"min_reviews_between": 2}, 60, "min_reviews_between"),
        ({"frozen_reviews": [0]}, 60, "frozen_reviews"),
    ],
)
def test_the_checker_notices_each_broken_price_rule(rules, price, broken):
    problem = one_store(1, 1, ladder=[100, 80, 60], markdown_only=True, rules=rules)
    assert checker.broken_by_prices(problem, 0, [checker.Past(80, 1, 1)], [price]) == [broken]


@pytest.mark.parametrize(
    ("sender", "receiver", "rules", "broken"),
    [
        ({}, {}, {"transfers": False}, "transfers"),
        ({}, {}, {"min_shipment": 3}, "min_shipment"),
        ({"region": "north"}, {}, {}, "region"),
        ({"may_send": False}, {}, {}, "may_send"),
        ({}, {"may_receive": False}, {}, "may_receive"),
    ],
)
def test_the_checker_notices_each_broken_transfer_rule(sender, receiver, rules, broken):
    problem = Problem(
        periods=[1], stores=[STORE | sender, STORE | receiver | {"id": "B"}], rules=rules
    )
    assert checker.broken_by_shipments(problem, [5, 5], [3, 7], [(0, 1, 2)]) == [broken]


def test_the_checker_notices_a_split_zone_and_lost_stock():
    stores = [STORE | {"id": name, "zone": "west"} for name in "AB"]
    problem = Problem(periods=[1], stores=stores, ladder=[80, 60])
    assert checker.broken_by_prices(problem, 0, checker.opening_pasts(problem), [80, 60]) == [
        "zone"
    ]
    assert checker.broken_by_shipments(problem, [5, 5], [3, 6], [(0, 1, 2)]) == ["stock"]
