import math

import pytest
from scipy.stats import poisson

from benchmarks.seeded_chains import seeded_chain
from core.model.clashes import shortfall_in
from core.model.problem import Problem, RuleClash, Rules
from core.planning.plan import plan_product
from core.policies.registry import POLICIES, solve
from core.policies.target import PenalisedPolicy
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons

CHAIN = seeded_chain(6, 1, reviews=5)


def under(**rules):
    return CHAIN.model_copy(update={"rules": Rules(**rules)})


def leftover(policy):
    return simulate(policy, RandomSeasons(policy.problem, 3000, 9)).chain_stock[-1].mean()


@pytest.mark.parametrize("name", ["heur1", "periodic", "lookahead"])
@pytest.mark.slow
def test_a_target_is_met_on_fresh_luck_with_no_needless_penalty_and_its_cost_is_given(name):
    most = 0.6 * leftover(solve(CHAIN, name))
    problem = under(max_leftover=most)
    policy = solve(problem, name)
    assert leftover(policy) < most
    assert PenalisedPolicy(problem, POLICIES[name], policy.penalty / 2).leftover() > most

    plan, free = (plan_product(each, name, 0, appraise=True) for each in (problem, CHAIN))
    assert plan.target_cost == pytest.approx(max(free.value - plan.value, 0))
    assert plan.value < plan.bound <= free.bound * 1.0001


def test_where_only_the_one_projected_path_would_miss_it_todays_decision_is_left_alone():
    free = plan_product(CHAIN, "heur1", 0, appraise=False)
    assert leftover(solve(CHAIN)) < 2 < CHAIN.opening_stock().sum() - free.expected_units.sum()
    plan = plan_product(under(max_leftover=2), "heur1", 0, appraise=False)
    assert CHAIN.opening_stock().sum() - plan.expected_units.sum() <= 2
    assert plan.prices[0].tolist() == free.prices[0].tolist()
    assert (plan.shipments, plan.target_cost) == (free.shipments, 0)
    assert "expects to cut less" in plan.notes[-1]


def test_a_target_that_is_met_anyway_changes_nothing_and_costs_nothing():
    plan, free = (
        plan_product(p, "heur1", 0, appraise=False) for p in (under(max_leftover=47), CHAIN)
    )
    assert (plan.target_cost, plan.value) == (0, free.value)


def test_a_target_out_of_reach_names_the_rules_in_its_way():
    with pytest.raises(
        RuleClash, match=r"sell-through target .* floor, max_markdowns: it allows 1"
    ):
        solve(under(max_leftover=1, floor=50, max_markdowns=1))


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize("name", ["heur1", "periodic", "lookahead"])
@pytest.mark.slow
def test_a_plan_goes_as_far_as_the_rules_allow_and_gives_the_shortfall(name, sized):
    store = {"id": "A", "stock": 200, "price": 60, "arrival_rate": 10, "shape": 1, "scale": 90}
    problem = Problem(
        periods=[1] * 4,
        stores=[store],
        ladder=[60, 50, 40, 30],
        sizes=["one"] if sized else None,
        rules={"floor": 40, "max_leftover": 20},
    )
    plan = plan_product(problem, name, 0, appraise=True)
    assert (plan.prices == 40).all()
    short = shortfall_in(" ".join(plan.notes))
    assert short == pytest.approx(200 - 40 * math.exp(-40 / 90) - 20, abs=0.6)
    assert "less than holding" in plan.notes[-1]
    assert plan.target_cost > 0
    assert plan.value <= plan.bound


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.slow
def test_out_of_reach_no_more_than_a_units_price_is_lost_to_clear_it(sized):
    """The depot's units cannot sell where they are. The shop may sell a few, each less likely."""
    depot = {"id": "A", "stock": 60, "price": 60, "arrival_rate": 0, "shape": 2, "scale": 60}
    problem = Problem(
        periods=[1],
        stores=[depot, depot | {"id": "B", "stock": 0, "arrival_rate": 20}],
        ladder=[60, 30],
        transfer_cost=12,
        sizes=["one"] if sized else None,
        rules={"max_leftover": 1},
    )
    plan = plan_product(problem, "heur1", 0, appraise=False)
    [(_, _, units)] = plan.shipments
    last_sells, next_sells = poisson.sf([units - 1, units], 20 * math.exp(-0.25))
    assert 12 / last_sells - 30 <= 60 < 12 / next_sells - 30
    assert plan.prices[0, 1] == 30
