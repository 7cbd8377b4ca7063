import doctest
from pathlib import Path

import numpy as np
import pytest

from benchmarks.seeded_chains import seeded_chain
from core.errors import SellthroughError
from core.model.decision import Decisions
from core.model.policy import BatchPolicy
from core.planning.plan import plan_product
from core.policies import registry, value_policy
from core.policies.registry import POLICIES, solve
from core.simulation.evaluate import Value, evaluate
from core.simulation.simulator import simulate
from core.simulation.worlds import Projection, RandomSeasons
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem

CHAIN = seeded_chain(2, 0, reviews=3, units=4)


def with_stores(problem, change):
    stores = [store.model_copy(update=change(store)) for store in problem.stores]
    return problem.model_copy(update={"stores": stores})


class Watched(RandomSeasons):
    """Checks each state and decision against the independent rule checker."""

    def __init__(self, problem, seed):
        super().__init__(problem, 3, seed)
        self.pasts = [checker.opening_pasts(problem)] * 3

    def trade(self, made):
        for path, pasts in enumerate(self.pasts):
            prices = made.prices[path].tolist()
            assert checker.broken_by_prices(self.problem, self.state.review, pasts, prices) == []
            assert self.state.markdowns_taken[path].tolist() == [past.markdowns for past in pasts]
            self.pasts[path] = tuple(map(checker.Past.then, pasts, prices))
        return super().trade(made)


def test_a_policy_that_believes_one_demand_earns_what_the_worlds_demand_gives():
    quieter = with_stores(CHAIN, lambda store: {"scale": 0.8 * store.scale})
    policy = solve(CHAIN)
    value = Value.of(simulate(policy, RandomSeasons(quieter, 4000, 0)).revenue.sum(axis=1))
    followed = brute_force.season_value(quieter, brute_force.asking(policy))
    assert value.mean == pytest.approx(followed, abs=3 * value.standard_error)
    assert value.mean + 10 * value.standard_error < evaluate(solve(quieter)).mean


def test_the_architecture_pages_example_gives_the_result_shown():
    page = Path(__file__).parents[3] / "docs" / "architecture.md"
    results = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (results.attempted, results.failed) == (6, 0)


def test_a_world_that_opens_elsewhere_is_refused():
    fuller = with_stores(CHAIN, lambda store: {"stock": 99})
    with pytest.raises(SellthroughError, match="the policy's reviews, stock and prices"):
        simulate(solve(CHAIN), Projection(fuller))


def test_a_season_is_the_same_played_alone_beside_another_or_a_review_at_a_time():
    policy = solve(CHAIN, "lookahead")
    alone, beside, stepped = (RandomSeasons(CHAIN, 50, 1) for _ in range(3))
    simulate(policy, alone)
    projection = simulate(policy, Projection(CHAIN), beside)
    for review in range(3):
        assert simulate(policy, stepped, reviews=1).state.review == review + 1
    assert alone.revenue.tolist() == beside.revenue.tolist() == stepped.revenue.tolist()
    assert projection.prices.tolist() == simulate(policy, Projection(CHAIN)).prices.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heur1", "periodic", "lookahead"])
def test_simulated_states_carry_the_history_that_the_rules_read(name):
    for seed in range(80):
        rules = "price", "zone", "apart", "first"
        problem = random_problem(seed, reviews=2 + seed % 4, rules=rules)
        simulate(solve(problem, name), Watched(problem, seed))


def test_a_new_policy_needs_only_act_and_a_line_in_the_registry(monkeypatch):
    class Hold(BatchPolicy):
        def act(self, state, *, quick=False):
            none = np.zeros((len(state.stock), 0, 3), np.int64)
            return Decisions(state.stock, state.prices, state.prices / 2, none)

    monkeypatch.setattr(registry, "POLICIES", POLICIES | {"hold": Hold})
    plan = plan_product(CHAIN, "hold", 0, appraise=True)
    assert plan.value == pytest.approx(plan.hold_values.sum(), abs=3 * plan.standard_error)
    assert evaluate(solve(CHAIN, "hold")).mean == pytest.approx(plan.hold_values.sum())
    assert solve(CHAIN, "hold").decide(1, [2, 3], [54, 60]).prices == [54, 60]


def test_a_ladder_is_planned_without_the_free_price_solver(monkeypatch):
    monkeypatch.delattr(value_policy.FreePricing, "__init__")  # so that making one fails
    for name in POLICIES:
        plan = plan_product(CHAIN, name, 0, appraise=True)
        assert plan.value <= plan.bound
    with pytest.raises(TypeError):
        solve(CHAIN.model_copy(update={"ladder": None, "markdown_only": False}))
