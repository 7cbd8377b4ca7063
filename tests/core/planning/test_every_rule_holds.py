"""Random chains under random rules, judged by a checker that shares no code with the solvers."""

import numpy as np
import pytest

from core.model.problem import Problem
from core.planning.plan import plan_product
from core.policies.registry import solve
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import one_store, random_problem

RULES = ("price", "transfer", "zone", "apart", "lots", "first", "tickets")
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
    for seed, problem in problems(60, (*RULES, "target"), name):
        plan = plan_product(problem, name, seed, appraise=False)
        assert checker.broken_by_plan(problem, plan) == [], seed


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_no_decision_in_a_random_season_breaks_a_rule(name):
    for seed, problem in problems(150, RULES, name):
        decide = solve(problem, name).decide
        rng = np.random.default_rng(seed)
        stock, pasts = problem.opening_stock().tolist(), checker.opening_pasts(problem)
        for review in range(len(problem.periods)):
            made = decide(review, stock, *zip(*pasts, strict=True))
            assert checker.broken_by_prices(problem, review, pasts, made.prices) == [], seed
            broken = checker.broken_by_shipments(problem, stock, made.stock, made.shipments)
            least = problem.rules.min_reprice_units or int(name != "exact")
            broken += checker.broken_by_tickets(
                problem, review, pasts, made.prices, made.stock, least
            )
            assert broken == [], seed
            means = [brute_force.buyers(problem, i, review, p) for i, p in enumerate(made.prices)]
            stock = np.maximum(made.stock - rng.poisson(means), 0).tolist()
            pasts = tuple(map(checker.Past.then, pasts, made.prices))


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


def test_the_checker_notices_a_first_markdown_out_of_range_and_tickets_for_too_few_units():
    rules = {"min_first_markdown_pct": 20, "max_first_markdown_pct": 30, "min_reprice_units": 3}
    problem, first = one_store(1, 1, rules=rules), [checker.Past(100, 0, None)]
    assert checker.broken_by_prices(problem, 0, first, [90]) == ["min_first_markdown_pct"]
    assert checker.broken_by_prices(problem, 0, first, [60]) == ["max_first_markdown_pct"]
    assert checker.broken_by_prices(problem, 0, [checker.Past(100, 1, 2)], [90]) == []
    assert checker.broken_by_tickets(problem, 0, first, [80], [2]) == ["min_reprice_units"]
    assert checker.broken_by_tickets(problem, 0, first, [80], [3]) == []


@pytest.mark.parametrize(
    ("prices", "lawful"),
    [([80, 60], 1), ([70, 60], 1), ([50, 50], 1), ([90, 90], 1), ([80, 80], 1)]
    + [(prices, 0) for prices in ([80, 50], [50, 60], [70, 70], [70, 50], [90, 60], [80, 70])],
)
def test_the_checker_knows_what_a_zone_at_two_prices_may_do(prices, lawful):
    stores = [STORE | {"id": str(price), "zone": "west", "price": price} for price in (80, 60)]
    problem = Problem(periods=[1], stores=stores)
    broken = checker.broken_by_prices(problem, 0, checker.opening_pasts(problem), prices)
    assert broken == ([] if lawful else ["zone"])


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
