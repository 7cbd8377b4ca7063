import numpy as np
import pytest
from scipy.stats import poisson

from core.policies.periodic import PeriodicPolicy
from core.policies.registry import solve
from core.simulation.enumeration import expected_prices
from core.simulation.evaluate import evaluate
from core.store.poisson import expected_sales
from core.tuning import PERIODIC_TABLES
from tests.core import brute_force
from tests.core.random_problems import ladder_store, one_store, random_problem


def value_of(problem):
    value = evaluate(solve(problem, "periodic"))
    assert value.standard_error == 0
    return value.mean


@pytest.mark.parametrize(
    ("stock", "arrival_rate", "markdown_only", "expected"),
    [
        (200, 60, False, 14181.068365),
        (200, 60, True, 14110.933179),
        (2000, 600, False, 142753.872828),
        (2000, 600, True, 142490.732845),
    ],
)
def test_it_gives_the_reference_values(stock, arrival_rate, markdown_only, expected):
    problem = ladder_store(stock, arrival_rate, markdown_only=markdown_only)
    assert value_of(problem) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_it_is_optimal_under_every_price_rule():
    for seed in range(150):
        problem = random_problem(seed, stores=1, units=7, reviews=4, rungs=5, rules=("price",))
        best = brute_force.season_value(problem)
        assert value_of(problem) == pytest.approx(best, rel=1e-9, abs=1e-9)
        if seed % 5 == 0:
            followed = brute_force.season_value(
                problem, brute_force.asking(solve(problem, "periodic"))
            )
            assert followed == pytest.approx(best, rel=1e-9, abs=1e-9)


def test_free_prices_just_beat_a_very_fine_ladder():
    ladder = np.geomspace(0.01, 3000, 900).tolist()
    for seed in range(25):
        problem = random_problem(seed, stores=1, units=15, free=True)
        on_ladder = value_of(problem.model_copy(update={"ladder": ladder}))
        assert on_ladder - 1e-3 <= value_of(problem) <= on_ladder + 1e-3 * abs(on_ladder) + 0.2


def test_free_prices_that_may_only_fall_match_a_very_fine_ladder():
    problem = one_store(25, 50, price=210, periods=[1] * 4, markdown_only=True)
    fine = problem.model_copy(update={"ladder": np.linspace(60, 210, 600).tolist()})
    assert value_of(problem) == pytest.approx(value_of(fine), rel=2e-5)


@pytest.mark.parametrize("ladder", [None, [80, 50, 20]])
def test_no_stock_earns_nothing_and_no_arrivals_earn_the_salvage(ladder):
    for name in ("periodic", "heur1", "lookahead"):
        empty = one_store(0, 50, periods=[1, 1], ladder=ladder)
        deserted = one_store(9, 0, periods=[1, 1], ladder=ladder, salvage=3)
        assert evaluate(solve(empty, name)).mean == 0
        assert evaluate(solve(deserted, name)).mean == pytest.approx(27)
        assert solve(deserted, name).decide(1, [9], [None]).prices[0] > 0


@pytest.mark.parametrize("shape", [0.5, 1.5, 20])
@pytest.mark.parametrize(
    ("stock", "arrival_rate"), [(1, 0.01), (3, 1e4), (4000, 1e4), (30_000, 1e4)]
)
def test_extreme_single_periods_match_a_scan_of_prices(shape, stock, arrival_rate):
    prices = np.geomspace(10, 1e5, 200_001)
    with np.errstate(over="ignore"):
        means = arrival_rate * np.exp(-((prices / 100) ** shape))
    best = (prices * expected_sales(means, np.array(stock))).max()
    assert value_of(one_store(stock, arrival_rate, shape=shape)) == pytest.approx(best, rel=1e-6)


def test_a_mean_of_ten_thousand_a_period_on_one_rung_is_one_long_period():
    problem = one_store(29_900, 1e4 * np.e, periods=[1] * 3, ladder=[100])
    sold = poisson.sf(np.arange(29_900), 30_000).sum()
    assert value_of(problem) == pytest.approx(100 * sold, rel=1e-10)


def test_with_free_prices_value_is_concave_and_price_falls_as_stock_grows_or_time_runs_out():
    rng = np.random.default_rng(0)
    for _ in range(30):
        rate, shape, salvage = rng.uniform(0.5, 80), rng.uniform(1, 8), rng.choice([0, 20])
        problem = one_store(40, rate, shape=shape, periods=[1] * 4, salvage=salvage)
        table = solve(problem, "periodic").price_table()
        values, prices = table.values[:, 0], table.prices[:, 0, 1:]
        assert np.diff(values).min() > -1e-6
        assert np.diff(values, 2).max() < 1e-6
        assert np.diff(prices).max() < 1e-3
        assert np.diff(prices, axis=0).max() < 1e-3


def test_a_coarse_grid_loses_little_and_says_so():
    size = PERIODIC_TABLES.model_copy(update={"ladder_cells": 1})
    policy = PeriodicPolicy(ladder_store(2000, 600), size)
    assert policy.notes == ["Stock is deep, so it is valued in steps of up to 8 units."]
    assert evaluate(policy).mean == pytest.approx(142490.732845, rel=1e-4)


@pytest.mark.parametrize("problem", [ladder_store(40, 12), one_store(12, 50, periods=[1, 2, 1])])
def test_the_price_table_is_what_decide_says_and_starts_the_expected_path(problem):
    policy, stock = solve(problem, "periodic"), problem.stores[0].stock
    table, path = policy.price_table(), expected_prices(policy)
    assert table.values[0, 0, stock] == pytest.approx(value_of(problem))
    assert path[0, 0] == table.prices[0, 0, stock]
    empty, *stocked = (policy.decide(2, [n], [100]).prices[0] for n in range(stock + 1))
    assert stocked == pytest.approx(table.prices[2, 0, 1:])
    assert empty == 100
    chances = np.array(
        brute_force.sales_chances(brute_force.buyers(problem, 0, 0, path[0, 0]), stock)
    )
    then = [policy.decide(1, [stock - sold], [path[0, 0]]).prices[0] for sold in range(stock)]
    assert path[1, 0] == pytest.approx(np.average(then, weights=chances[:-1]))
