import numpy as np
import pytest

from benchmarks.policies import read_chains
from benchmarks.seeded_chains import seeded_chain
from core.bounds import lagrangian
from core.bounds.lagrangian import bound_at, find_market, lagrangian_bound, tail_beyond
from core.model.network import network_of
from core.model.problem import Problem
from core.policies.registry import POLICIES, solve
from core.simulation.evaluate import evaluate
from core.store.grid import StockGrid
from core.store.pricing import LadderPricing
from core.tuning import BOUND, DEEP_MARKET, POLICY_MARKET, BoundTuning
from tests.core import brute_force
from tests.core.random_problems import giveaway, ladder_store, random_problem

EVERY_RULE = ("price", "transfer", "zone", "lots")
FLUID_ONLY = BOUND.model_copy(update={"most_steps": 0, "most_free_price_steps": 0})


@pytest.mark.slow
def test_it_is_at_least_the_brute_force_optimum_of_three_stores():
    for seed in range(16):
        problem = random_problem(seed, units=2, reviews=2, rungs=3, rules=EVERY_RULE * (seed % 2))
        assert lagrangian_bound(problem) >= brute_force.season_value(problem) - 1e-9


@pytest.mark.parametrize(
    ("free", "rules"),
    [(False, ()), (False, (*EVERY_RULE, "apart", "first", "tickets")), (True, ("transfer",))],
)
@pytest.mark.slow
def test_no_policy_beats_the_exact_program_nor_that_the_bound(free, rules):
    for seed in range(40):
        problem = random_problem(seed, stores=2, units=8, rules=rules, free=free)
        values = {name: evaluate(solve(problem, name)) for name in POLICIES}
        assert not any(value.standard_error for value in values.values())
        best = values["exact"].mean
        assert max(value.mean for value in values.values()) <= best + 1e-6
        assert best <= lagrangian_bound(problem) + 1e-9
        assert best <= lagrangian_bound(problem, BoundTuning(most_passes=1)) + 1e-9


@pytest.mark.slow
def test_it_holds_where_free_prices_give_stock_away():
    """A ladder that reaches almost to 0 is one way of setting free prices."""
    ladder = [*np.geomspace(1e-14, 1, 8), *np.geomspace(2, 2000, 40)]
    for seed in range(24):
        problem = giveaway(seed)
        bound, free = lagrangian_bound(problem), evaluate(solve(problem, "periodic")).mean
        on_ladder = evaluate(solve(problem.model_copy(update={"ladder": ladder}), "periodic")).mean
        assert on_ladder <= free + 1e-7 * abs(free) <= bound + 2e-7 * abs(free), seed


def test_it_holds_for_free_prices_under_price_rules():
    for seed in range(25):
        problem = random_problem(seed, stores=1, rules=("price",), free=True)
        assert evaluate(solve(problem, "periodic")).mean <= lagrangian_bound(problem) + 1e-9


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.slow
def test_the_fluid_form_is_a_bound_too(free):
    for seed in range(30):
        rules = ("transfer",) if free else EVERY_RULE
        problem = random_problem(seed, stores=2, rules=rules, free=free)
        best = evaluate(solve(problem, "exact")).mean
        assert best <= lagrangian_bound(problem, FLUID_ONLY) + 1e-9


def test_the_fluid_form_is_tight_on_deep_stock():
    problem = seeded_chain(20, 0, units=20_000, reviews=8)
    value = evaluate(solve(problem, "lookahead")).mean
    assert value <= lagrangian_bound(problem, FLUID_ONLY) <= 1.002 * value


def test_a_cap_does_not_bind_on_a_store_that_is_worth_all_of_a_warehouse():
    depot = {"id": "depot", "stock": 90, "arrival_rate": 0, "shape": 2, "scale": 50}
    shop = depot | {"id": "shop", "stock": 0, "arrival_rate": [1, 1, 300]}
    problem = Problem(periods=[1] * 3, stores=[depot, shop], ladder=[60, 40], transfer_cost=1)
    best = evaluate(solve(problem, "exact")).mean
    assert best <= lagrangian_bound(problem) <= 1.02 * best


def test_caps_and_a_coarse_search_lose_nothing_against_programs_that_may_hold_every_unit():
    for units in (5, 100):
        problem = seeded_chain(3, 1, units=units, reviews=3)
        prices = solve(problem, "lookahead").market_prices
        sell, buy, _ = prices.market(problem, network_of(problem))
        uncapped = sum(
            brute_force.trading_store(problem, i, sell[:, i], buy[:, i], 3 * units)
            for i in range(3)
        )
        assert uncapped <= lagrangian.bound_at(problem, prices) <= uncapped * (1 + 1e-8)


def test_it_holds_when_the_search_is_on_a_very_coarse_grid():
    coarse = BoundTuning(search_points=3, search_points_in_zones=3)
    for seed in range(25):
        problem = random_problem(seed, stores=2, units=15, rules=EVERY_RULE)
        assert evaluate(solve(problem, "exact")).mean <= lagrangian_bound(problem, coarse) + 1e-9


def test_for_one_store_it_is_the_optimum():
    assert lagrangian_bound(ladder_store()) == pytest.approx(14110.933179, rel=1e-8)


def test_it_meets_the_reference_bounds_and_lookahead_the_reference_values(shared):
    for _, problem, row in read_chains(shared / "reference" / "chains"):
        bound, value = lagrangian_bound(problem), evaluate(solve(problem, "lookahead"))
        assert bound <= 1.0001 * row["lagrangian_bound"]
        assert row["lookahead"] - 2 * value.standard_error <= value.mean <= bound
        alone = evaluate(solve(problem, "periodic")).mean
        assert alone == pytest.approx(row["no_transfer_value"], rel=1e-8)
        heur1 = evaluate(solve(problem, "heur1"))
        error = heur1.standard_error + row["heur1_se"]
        assert heur1.mean == pytest.approx(row["heur1"], abs=3 * error)


def test_among_many_stores_the_search_stops_sooner_at_nearly_the_same_bound():
    passes = np.zeros(2)
    for seed in range(3):
        problem = seeded_chain(40, seed)
        ladder, network = LadderPricing(problem), network_of(problem)
        early, full = (find_market(ladder, network, each) for each in (DEEP_MARKET, POLICY_MARKET))
        assert bound_at(problem, early) == pytest.approx(bound_at(problem, full), rel=3e-4)
        passes += early.passes, full.passes
    assert passes[0] < passes[1]


def test_what_is_added_for_a_low_cap_covers_all_that_the_cap_loses():
    binding = 0
    for seed in range(40):
        problem = random_problem(seed, stores=4, units=12, rules=("price", "transfer"))
        ladder, network = LadderPricing(problem), network_of(problem)
        prices, stock = find_market(ladder, network, BOUND), problem.opening_stock()
        cap, values = np.maximum(stock, 1 + seed % 6), []
        for units in (cap, np.maximum(cap, network.within_reach(stock))):
            program = ladder.program(StockGrid.covering(units, 100))
            program.solve(prices.market(problem, network), program.table(1), t := program.table(1))
            values.append(program.value(t, stock))
        assert values[1] <= values[0] + tail_beyond(ladder, network, cap, prices) + 1e-9, seed
        binding += values[1] > values[0] + 1e-6
    assert binding > 10
