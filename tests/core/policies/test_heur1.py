import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks.seeded_chains import seeded_chain
from core.model.problem import Problem
from core.policies.registry import solve
from core.store.poisson import expected_sales
from tests.core import brute_force
from tests.core.random_problems import one_store, random_problem


def first_decision(problem, name="heur1"):
    stores = problem.stores
    return solve(problem, name).decide(0, [s.stock for s in stores], [s.price for s in stores])


def units_moved(problem, stock):
    return np.maximum(np.array(stock) - problem.opening_stock(), 0).sum()


@pytest.mark.parametrize("rules", [(), ("price", "transfer")])
@pytest.mark.slow
def test_it_matches_brute_force_over_every_split_and_price(rules):
    for seed in range(150):
        problem = random_problem(seed, stores=2 + seed % 2, units=9, rules=rules)
        objectives = brute_force.heur1_objectives(problem)
        best, decision = max(objectives.values()), first_decision(problem)
        assert objectives[tuple(decision.stock), tuple(decision.prices)] == pytest.approx(
            best, abs=1e-5
        )
        tied = [stock for (stock, _), value in objectives.items() if value > best - 1e-10]
        assert units_moved(problem, decision.stock) <= min(units_moved(problem, s) for s in tied)


def test_it_crosses_a_dip_where_moving_one_unit_at_a_time_stops():
    idle = {"id": "idle", "stock": 40, "arrival_rate": 0, "shape": 1, "scale": 1}
    busy = {"id": "busy", "stock": 8, "arrival_rate": 100, "shape": 3, "scale": 70}
    problem = Problem(periods=[1], stores=[idle, busy], ladder=[100, 50], transfer_cost=10)
    objectives = brute_force.heur1_objectives(problem)
    by_split = [max(v for (stock, _), v in objectives.items() if stock[1] == n) for n in (8, 9, 48)]
    assert by_split[1] < by_split[0] < by_split[2]
    assert first_decision(problem).stock == [0, 48]


@pytest.mark.slow
def test_with_one_zone_it_still_matches_brute_force():
    for seed in range(120):
        problem = random_problem(seed, units=8, rules=("zone", "price"))
        objectives, decision = brute_force.heur1_objectives(problem), first_decision(problem)
        reached = objectives[tuple(decision.stock), tuple(decision.prices)]
        assert reached == pytest.approx(max(objectives.values()), abs=1e-5)


def test_free_transfers_of_worthless_stock_are_not_made():
    store = {"stock": 500, "arrival_rate": 5, "shape": 2, "scale": 50}
    problem = Problem(periods=[1], stores=[store | {"id": "A"}, store | {"id": "B"}], ladder=[40])
    assert first_decision(problem).shipments == []


def test_a_warehouse_sends_its_stock_and_keeps_its_price():
    depot = {"id": "depot", "stock": 30, "price": 60, "arrival_rate": 0, "shape": 2, "scale": 50}
    shop = depot | {"id": "shop", "stock": 0, "arrival_rate": 400}
    decision = first_decision(Problem(periods=[1], stores=[depot, shop], ladder=[60, 30]))
    assert (decision.shipments, decision.prices) == ([(0, 1, 30)], [60, 60])


def best_held_value(problem, store, stock):
    def loss(log_price):
        return -brute_force.held_value(problem, 0, store, np.exp(log_price), stock)

    scan = np.linspace(np.log(0.01), np.log(5000), 150)
    start = scan[np.argmin([loss(point) for point in scan])]
    return -minimize_scalar(loss, bounds=(start - 0.1, start + 0.1), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("seed", range(6))
def test_with_free_prices_it_matches_the_papers_loop(seed):
    problem = random_problem(seed, stores=2, units=4, free=True)
    before, decision = problem.opening_stock(), first_decision(problem)
    best = max(
        best_held_value(problem, 0, units)
        + best_held_value(problem, 1, before.sum() - units)
        - problem.transfer_cost * abs(units - before[0])
        for units in range(before.sum() + 1)
    )
    reached = sum(
        brute_force.held_value(problem, 0, store, decision.prices[store], decision.stock[store])
        for store in (0, 1)
    )
    assert reached - problem.transfer_cost * units_moved(problem, decision.stock) >= best - 1e-3


def test_of_two_peaks_in_revenue_it_finds_the_higher():
    problem = one_store(30, [6, 100], shape=12, scale=[200, 60], periods=[1, 1])
    [price] = first_decision(problem).prices
    reached = brute_force.held_value(problem, 0, 0, price, 30)
    assert reached == pytest.approx(best_held_value(problem, 0, 30), rel=1e-9)


def test_free_prices_that_may_only_fall_are_as_good_as_continuous_ones():
    problem = one_store(20, 50, price=400, periods=[1] * 4, markdown_only=True)
    [price] = first_decision(problem).prices
    reached = brute_force.held_value(problem, 0, 0, price, 20)
    assert reached == pytest.approx(best_held_value(problem, 0, 20), rel=1e-4)
    assert first_decision(one_store(20, 50, price=60, markdown_only=True)).prices == [60]


def test_deep_stock_is_allocated_to_exactly_and_close_to_a_dual_bound():
    problem = seeded_chain(77, 0, units=1521, reviews=8)
    policy, before = solve(problem), problem.opening_stock()
    asked = before[None], policy.moves.start[None], False
    action, allocation = policy.opening, policy.choose(policy.values(0, *asked), *asked).allocation
    assert (action.stock.sum(), allocation.gap) == (before.sum(), 0)

    units, reached, bound = np.arange(12_000), 0.0, 0.0
    unit_value = allocation.unit_value[0, 0]
    for store, held in enumerate(before):
        means = [
            sum(brute_force.buyers(problem, store, k, p) for k in range(8)) for p in problem.ladder
        ]
        coarse = np.unique([*units[::7], *(action.stock[0, store] + np.arange(-7, 8)).clip(0)])
        values = np.array(problem.ladder)[:, None] * expected_sales(
            np.array(means)[:, None], coarse
        )
        net = values.max(axis=0) - problem.transfer_cost * np.maximum(coarse - held, 0)
        reached += net[coarse == action.stock[0, store]].item()
        bound += (net - unit_value * (coarse - held)).max()
    assert reached >= bound * (1 - 1e-5)
