import numpy as np
import pytest

from benchmarks.seeded_chains import seeded_chain
from core.bounds.lagrangian import lagrangian_bound
from core.planning import plan as plan_module
from core.planning.plan import plan_product
from core.policies.registry import solve
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core.random_problems import random_problem

CHAIN = seeded_chain(12, 0, reviews=6)
POLICIES = ["heur1", "periodic", "lookahead"]


def appraised_under(bound, monkeypatch, problem=CHAIN, name="lookahead"):
    with monkeypatch.context() as patch:
        patch.setattr(plan_module, "_bound", lambda *_: bound)
        return plan_product(problem, name, 0, appraise=True)


@pytest.mark.parametrize("name", POLICIES)
def test_the_first_row_is_the_decision_and_later_rows_carry_the_stock_forward(name):
    plan = plan_product(CHAIN, name, 0, appraise=False)
    decision = solve(CHAIN, name).decide(0, CHAIN.opening_stock(), CHAIN.opening_prices())
    assert plan.prices[0].tolist() == decision.prices
    assert plan.opening_stock[0].tolist() == decision.stock
    assert plan.shipments == decision.shipments
    assert (plan.prices[-1] < plan.prices[0]).any()

    stock = plan.opening_stock.sum(axis=1)
    assert stock[1:] == pytest.approx((stock - plan.expected_units.sum(axis=1))[:-1])
    assert (plan.bound, plan.lookahead_value, plan.target_cost) == (None, None, None)


def test_an_appraisal_agrees_with_each_figure_worked_out_alone():
    plan = plan_product(CHAIN, "heur1", 0, appraise=True)
    heur1, lookahead = (evaluate(solve(CHAIN, name), 1).mean for name in ("heur1", "lookahead"))
    assert (plan.value, plan.lookahead_value) == pytest.approx((heur1, lookahead), rel=4e-3)
    assert plan.value == pytest.approx(plan.store_values.sum())
    assert plan.bound == pytest.approx(lagrangian_bound(CHAIN), rel=1e-4)
    held = [brute_force.held_value(CHAIN, 0, i, 60, s.stock) for i, s in enumerate(CHAIN.stores)]
    assert plan.hold_values == pytest.approx(held)


@pytest.mark.parametrize("units", [8, 2000])
@pytest.mark.slow
def test_the_standard_error_is_the_spread_over_seeds(units):
    problem = seeded_chain(40, 0, units=units, reviews=5)
    plans = [plan_product(problem, "heur1", seed, appraise=False) for seed in range(30)]
    spread = np.std([plan.value for plan in plans], ddof=1)
    assert 0.7 < spread / np.mean([plan.standard_error for plan in plans]) < 1.4


def test_an_appraisal_leaves_the_plan_s_value_as_it_is():
    plain, appraised = (plan_product(CHAIN, "heur1", 0, appraise=each) for each in (False, True))
    assert (plain.value, plain.standard_error) == (appraised.value, appraised.standard_error)


def test_the_same_seed_gives_the_same_plan_and_another_the_same_rows():
    first, again, other = (plan_product(CHAIN, "lookahead", s, appraise=False) for s in (1, 1, 2))
    assert first.value == again.value != other.value
    assert (first.prices == other.prices).all()
    assert (first.opening_stock == other.opening_stock).all()


@pytest.mark.slow
def test_the_bound_covers_values_that_it_has_not_been_allowed_to_cap(monkeypatch):
    for seed in range(30):
        problem = random_problem(seed, stores=4, units=10, rules=("price", "transfer", "zone"))
        name = POLICIES[seed % 3]
        free = appraised_under(np.inf, monkeypatch, problem, name)
        bound = plan_product(problem, name, 0, appraise=True).bound
        assert free.value <= bound + 4 * free.standard_error + 1e-7


def test_a_value_is_capped_at_the_bound_only_within_luck_and_with_a_note(monkeypatch):
    free = appraised_under(np.inf, monkeypatch)
    lucky = appraised_under(free.value - 3 * free.standard_error, monkeypatch)
    assert lucky.value == lucky.bound
    assert f"{free.value:,.2f}, passed the bound by chance" in lucky.notes[-1]
    wrong = appraised_under(free.value - 5 * free.standard_error, monkeypatch)
    assert (wrong.value, wrong.notes) == (free.value, [])
