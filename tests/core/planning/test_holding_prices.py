"""A plan never expects less than holding, unless something rules holding out and it says so."""

import numpy as np
import pytest

from benchmarks.seeded_chains import seeded_chain
from core.model.problem import Problem, Rules
from core.planning.plan import plan_product
from core.policies import registry
from core.policies.heur1 import Heur1Policy
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import one_store, random_problem, random_sized_problem

RULES = ("price", "transfer", "zone", "apart", "lots", "first", "tickets")
POLICIES = ["heur1", "periodic", "lookahead"]
SELLS_WELL = one_store(8, 9, price=100, periods=[1] * 3, ladder=[100, 50], markdown_only=True)


@pytest.mark.slow
def test_under_any_rules_only_an_override_or_a_target_puts_a_plan_below_holding(monkeypatch):
    monkeypatch.setattr("core.planning.plan.paths_for", lambda _: 4)  # so that luck tells
    monkeypatch.setattr("core.policies.target.paths_for", lambda _: 4)
    below = 0
    for seed in range(120):
        make = random_sized_problem if seed % 4 == 3 else random_problem
        rules = RULES + ("target",) * (seed % 5 == 0)
        problem = make(seed, stores=2 + seed % 3, rules=rules, free=seed % 30 == 2)
        plan = plan_product(problem, POLICIES[seed // 4 % 3], seed, appraise=seed % 2 == 1)
        held = plan.hold_values.sum()
        assert checker.broken_by_plan(problem, plan) == [], seed
        if problem.is_plain and all(store.price for store in problem.stores):
            stores = enumerate(problem.stores)
            exact = sum(brute_force.held_value(problem, 0, i, s.price, s.stock) for i, s in stores)
            assert held == pytest.approx(exact), seed
        overridden = any(store.fixed_price for store in problem.stores)
        if not overridden and problem.rules.max_leftover is None:
            assert plan.value >= held - 1e-9, seed
            assert (plan.bound or held) >= held - 1e-9, seed
            assert (plan.lookahead_value or held) >= held - 1e-4, seed
        elif plan.value < held - 0.005:
            below += 1
            assert f"expects {held - plan.value:,.2f} less than holding" in " ".join(plan.notes), (
                seed
            )
    assert below >= 5


def test_luck_alone_changes_no_decision_and_leaves_no_value_below_holding():
    problem = seeded_chain(40, 0, units=3, reviews=6, transfer_cost=40, ladder=[60, 20])
    plans = [plan_product(problem, "heur1", seed, appraise=False) for seed in range(8)]
    for plan in plans:
        assert plan.value >= plan.hold_values.sum()
        assert plan.value == pytest.approx(plan.store_values.sum())
        assert np.array_equal(plan.prices, plans[0].prices)


def test_a_policy_that_does_worse_gives_way_to_holding(monkeypatch):
    class Rash(Heur1Policy):
        def act(self, state, *, quick=False):
            made = super().act(state, quick=quick)
            return made._replace(prices=np.full_like(made.prices, 50))

    monkeypatch.setitem(registry.POLICIES, "rash", Rash)
    assert evaluate(Rash(SELLS_WELL)).mean < 410
    plan = plan_product(SELLS_WELL, "rash", 0, appraise=True)
    assert (plan.prices == 100).all()
    assert plan.value == pytest.approx(brute_force.held_value(SELLS_WELL, 0, 0, 100, 8))
    assert plan.store_values == pytest.approx(plan.hold_values)
    assert plan.notes[0].startswith("Prices and stock are held")


def test_the_note_names_what_rules_holding_out():
    stated = SELLS_WELL.model_dump()
    overridden = Problem(**stated | {"stores": [stated["stores"][0] | {"fixed_price": 50}]})
    targeted = SELLS_WELL.model_copy(update={"rules": Rules(max_leftover=0.05)})
    for problem, cause in ((overridden, "an override"), (targeted, "the sell-through target")):
        plan = plan_product(problem, "heur1", 0, appraise=False)
        assert plan.value < plan.hold_values.sum()
        assert plan.notes[-1].endswith(f"less than holding today's prices, because of {cause}.")
