import numpy as np
import pytest

from benchmarks.seeded_chains import seeded_chain
from core.errors import SellthroughError
from core.model.decision import Decision
from core.policies.registry import solve
from core.simulation.evaluate import Value, evaluate
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons
from tests.core import brute_force
from tests.core.random_problems import random_problem

RULES = ("price", "transfer", "zone", "lots")


class Holding:
    """A user's own policy, with nothing but `problem` and `decide`."""

    def __init__(self, problem, conjured=0):
        self.problem, self.conjured = problem, conjured

    def decide(self, review, stock, prices):
        return Decision([units + self.conjured for units in stock], prices)


@pytest.mark.parametrize("name", ["heur1", "lookahead"])
@pytest.mark.slow
def test_an_exact_value_is_that_of_following_decide_down_every_branch(name):
    for seed in range(20):
        policy = solve(random_problem(seed, stores=2, units=4, rules=RULES), name)
        followed = brute_force.season_value(policy.problem, brute_force.asking(policy))
        assert evaluate(policy) == Value(pytest.approx(followed, abs=1e-7), 0)


@pytest.mark.slow
def test_simulated_values_miss_exact_ones_by_what_their_standard_errors_say():
    misses = []
    for seed in range(60):
        policy = solve(seeded_chain(2, seed, reviews=4), ["heur1", "lookahead"][seed % 2])
        value = Value.of(
            simulate(policy, RandomSeasons(policy.problem, 300, seed)).revenue.sum(axis=1)
        )
        misses.append((value.mean - evaluate(policy).mean) / value.standard_error)
    assert abs(np.mean(misses)) < 0.4
    assert 0.75 < np.std(misses) < 1.3


@pytest.mark.parametrize("units", [8, 600])
@pytest.mark.slow
def test_taking_luck_out_of_the_paths_does_not_move_their_mean(units):
    policy = solve(seeded_chain(8, 0, units=units, reviews=5), "lookahead")
    value, plain = evaluate(policy), Value.of(brute_force.plain_seasons(policy, 6000, seed=1))
    error = np.hypot(value.standard_error, plain.standard_error)
    assert value.mean == pytest.approx(plain.mean, abs=3 * error)


def test_a_large_chain_is_simulated_to_a_tenth_of_a_percent_and_follows_its_seed():
    policy = solve(seeded_chain(12, 0))
    value = evaluate(policy, seed=3)
    assert 0 < value.standard_error <= 1e-3 * value.mean
    assert evaluate(policy, seed=3) == value != evaluate(policy, seed=4)


@pytest.mark.parametrize("stores", [2, 7])
def test_any_object_with_decide_can_be_evaluated(stores):
    problem = seeded_chain(stores, 0, reviews=2)
    held = sum(
        brute_force.held_value(problem, 0, index, store.price, store.stock)
        for index, store in enumerate(problem.stores)
    )
    value = evaluate(Holding(problem), precision=5e-3)
    assert value.mean == pytest.approx(held, abs=3 * value.standard_error + 1e-7)


def test_a_policy_that_conjures_stock_is_refused():
    with pytest.raises(SellthroughError, match="must keep the total"):
        evaluate(Holding(seeded_chain(2, 0), conjured=1))
