"""The limits on a first markdown, and the least stock that is worth new tickets."""

import pytest

from core.model.problem import Problem
from core.planning.plan import plan_product
from core.policies.registry import solve
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem, random_sized_problem

STORE = {"id": "A", "stock": 60, "price": 100, "arrival_rate": 4, "shape": 3, "scale": 60}
SCALING = ["heur1", "periodic", "lookahead"]


def chain(*stores, sized=False, **rules):
    return Problem(
        periods=[1] * 3,
        stores=[STORE | {"id": str(i)} | store for i, store in enumerate(stores)],
        ladder=[100, 90, 75, 60, 45],
        markdown_only=True,
        sizes=["one"] if sized else None,
        rules={"transfers": False} | rules,
    )


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize("name", SCALING)
def test_the_greatest_first_markdown_binds_only_the_first(name, sized):
    cut_before = {"markdowns_taken": 1}, {"reviews_since_markdown": 5}
    problem = chain({}, *cut_before, sized=sized, max_first_markdown_pct=25)
    prices = plan_product(problem, name, 0, appraise=False).prices
    assert prices.T.tolist() == [[75, 45, 45], [45] * 3, [45] * 3]


def test_the_least_first_markdown_binds_only_the_first():
    wants_ten = {"scale": 130}
    problem = chain(wants_ten, wants_ten | {"markdowns_taken": 1}, min_first_markdown_pct=20)
    assert solve(problem).opening.first().prices == [100, 90]


def test_a_ladder_with_no_first_markdown_in_range_is_remarked_on():
    policy = solve(chain({}, min_first_markdown_pct=27, max_first_markdown_pct=35))
    assert policy.opening.first().prices == [100]
    assert "No price on the ladder is an allowed first markdown" in policy.notes[0]


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize("name", SCALING)
def test_too_few_units_keep_their_price_unless_their_zone_moves(name, sized):
    few = {"stock": 4, "arrival_rate": 0.5}
    zones = {"zone": "a"}, few | {"zone": "a"}, few | {"zone": "b"}, few | {"zone": "b"}
    problem = chain(few, few | {"stock": 5}, *zones, sized=sized, min_reprice_units=5)
    assert solve(problem, name).opening.first().prices == [100, 45, 45, 45, 100, 100]


def test_units_on_their_way_count():
    due = {"stock": 1, "deliveries": [{"time": 1, "units": 40}]}
    assert solve(chain(due, min_reprice_units=5)).opening.first().prices == [45]


@pytest.mark.slow
def test_periodic_review_is_still_the_optimum_of_one_store():
    for seed in range(40):
        problem = random_problem(seed, stores=1, rules=("price", "first", "tickets")[seed % 2 :])
        best = brute_force.season_value(problem)
        assert evaluate(solve(problem, "periodic")).mean == pytest.approx(best, abs=1e-7), seed


@pytest.mark.parametrize("name", SCALING)
@pytest.mark.slow
def test_with_no_rule_set_a_store_with_no_units_is_still_given_no_new_tickets(name):
    empty = 0
    for seed in range(60):
        make = random_sized_problem if seed % 3 == 0 else random_problem
        problem = make(
            seed, stores=5, units=2, rules=("price", "zone")[: seed % 4], free=seed % 8 == 4
        )
        made = solve(problem, name).opening.first()
        units = [store.stock + checker.units_due(problem, store) for store in problem.stores]
        for source, destination, moved in made.shipments:
            units[source] -= moved
            units[destination] += moved
        pasts, empty = checker.opening_pasts(problem), empty + units.count(0)
        assert checker.broken_by_tickets(problem, 0, pasts, made.prices, units, 1) == [], seed
    assert empty > 50
