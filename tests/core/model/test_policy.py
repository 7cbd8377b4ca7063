import pytest

from benchmarks.seeded_chains import seeded_chain
from core.errors import SellthroughError
from core.model.problem import Rules
from core.policies.registry import POLICIES, solve
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core.random_problems import random_problem

CHAIN = seeded_chain(2, 0, reviews=4)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((4, [1, 1], [60, 60]), "review is 4"),
        ((-1, [1, 1], [60, 60]), "review is -1"),
        ((0, [1], [60, 60]), "stock has 1 figures"),
        ((0, [1, -1], [60, 60]), "stock is"),
        ((0, [1, 1.5], [60, 60]), "stock is"),
        ((0, [1, float("nan")], [60, 60]), "stock is"),
        ((0, [1, 1], [60, -1]), "prices is"),
        ((0, [1, 1], [60, 60, 60]), "prices has 3 figures"),
    ],
)
def test_a_mistake_names_its_argument(arguments, named):
    with pytest.raises(SellthroughError, match=named):
        solve(CHAIN).decide(*arguments)


@pytest.mark.parametrize("name", POLICIES)
def test_a_state_that_the_season_could_not_reach_is_solved_as_a_shorter_season(name):
    stock, prices = [41, 2], [51.5, 70.0]
    stores = [
        store.model_copy(update={"stock": n, "price": p, "arrival_rate": store.arrival_rate[2:]})
        for store, n, p in zip(CHAIN.stores, stock, prices, strict=True)
    ]
    shorter = CHAIN.model_copy(update={"periods": [1, 1], "stores": stores})
    assert solve(CHAIN, name).decide(2, stock, prices) == solve(shorter, name).decide(
        0, stock, prices
    )


@pytest.mark.parametrize("name", POLICIES)
def test_a_price_below_the_opening_one_counts_as_a_markdown_unless_told_otherwise(name):
    policy = solve(CHAIN.model_copy(update={"rules": Rules(max_markdowns=1)}), name)
    assert policy.decide(3, [8, 8], [54, 54]).prices == [54, 54]
    assert max(policy.decide(3, [8, 8], [54, 54], [0, 0]).prices) < 54


@pytest.mark.parametrize("rules", [{"max_markdowns": 9}, {"min_reviews_between": 9}])
def test_decide_is_the_policy_that_is_valued_under_a_limit_longer_than_the_season(rules):
    chain = seeded_chain(2, 0, units=4, reviews=3)
    stores = [chain.stores[0].model_copy(update={"fixed_price": 54.0}), chain.stores[1]]
    problem = chain.model_copy(update={"stores": stores, "rules": Rules(**rules)})
    policy = solve(problem, "lookahead")
    followed = brute_force.season_value(problem, brute_force.asking(policy))
    assert evaluate(policy).mean == pytest.approx(followed, abs=1e-7)


@pytest.mark.parametrize("name", POLICIES)
def test_the_problem_s_own_figures_get_the_same_decision_in_any_form(name):
    for seed in range(8):
        problem = random_problem(seed, stores=2, rules=("price", "zone", "apart"))
        policy, prices = solve(problem, name), [store.price for store in problem.stores]
        stock = problem.opening_stock()
        assert policy.decide(0, stock.tolist(), prices) == policy.decide(0, stock, tuple(prices))
