"""The policies on sizes, transit and parcels."""

import numpy as np
import pytest

from core.errors import SellthroughError
from core.model.decision import Shipment, SizeShipment
from core.model.problem import Problem
from core.planning.plan import plan_product
from core.policies.registry import solve
from core.simulation.enumeration import expected_prices
from core.simulation.evaluate import evaluate
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem, random_sized_problem, sized_style
from tests.core.sized_brute_force import Season

RULES = ("price", "transfer", "zone", "apart", "lots", "first", "tickets")
POLICIES = ["heur1", "periodic", "lookahead"]
UNEVEN = [(4, 6, 4), (0, 1, 0)], [1, 12]


def problems(count, rules):
    for seed in range(count):
        size = {"stores": 2 + seed % 5, "units": 400 if seed % 20 == 7 else 4}
        size |= {"reviews": 2 + seed % 4, "rungs": 5, "free": seed % 20 == 9}
        yield seed, random_sized_problem(seed, rules=rules, **size)


def first(problem, name="heur1"):
    return solve(problem, name).opening.first()


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_no_plan_breaks_a_rule(name, monkeypatch):
    monkeypatch.setattr("core.planning.plan.paths_for", lambda _: 8)
    monkeypatch.setattr("core.policies.target.paths_for", lambda _: 4)
    for seed, problem in problems(40, (*RULES, "target")):
        plan = plan_product(problem, name, seed, appraise=False)
        assert checker.broken_by_plan(problem, plan) == [], seed
        assert plan.by_size.store_values.sum() == pytest.approx(plan.value), seed


@pytest.mark.parametrize("name", ["heur1", "lookahead"])
@pytest.mark.slow
def test_no_decision_in_a_random_season_breaks_a_rule(name):
    shipped = 0
    for seed, problem in problems(100, RULES):
        decide = solve(problem, name).decide
        rng, season, earlier = np.random.default_rng(seed), Season(problem), []
        stock, due, pasts = np.array(season.stock), season.due, checker.opening_pasts(problem)
        for review, start in enumerate(season.starts[:-1]):
            made = decide(review, stock.tolist(), *zip(*pasts, strict=True), earlier)
            assert checker.broken_by_prices(problem, review, pasts, made.prices) == [], seed
            moves = made.size_shipments
            assert checker.broken_by_size_shipments(problem, review, stock, moves) == [], seed
            for source, destination, units, size in moves:
                stock[source, size] -= units
                due += ((start + problem.rules.transfer_time, destination, size, units),)
            for time, store, size, units in due:
                stock[store, size] += units * (start <= time + 1e-7 < season.starts[review + 1])
            stock, earlier, shipped = (
                rng.binomial(stock, 0.7),
                [*earlier, made],
                shipped + len(moves),
            )
            pasts = tuple(map(checker.Past.then, pasts, made.prices))
    assert shipped > 200


def test_with_the_new_settings_unset_or_moot_a_problem_is_the_papers():
    plain = random_problem(3)
    moot = plain.rules.model_copy(update={"transfers": False, "shipment_cost": 9.0})
    assert plain.is_plain
    assert plain.model_copy(update={"rules": moot}).is_plain
    assert first(plain).size_shipments == []


def test_heur1_takes_the_best_held_price_for_its_sizes():
    for rate in (2, 4, 8, 16):
        problem = sized_style([(2, 1, 3)], [rate])
        values = {price: Season(problem).value_of([[price]] * 4) for price in problem.ladder}
        assert first(problem).prices == [max(values, key=values.get)]


@pytest.mark.parametrize("name", ["heur1", "lookahead"])
def test_the_best_of_the_first_prices_values_is_the_price_chosen(name):
    problem = sized_style(*UNEVEN, transfer_time=1, price_change_cost=2)
    policy = solve(problem, name)
    values, prices = policy.first_price_values(), policy.moves.table.prices
    assert prices[[0, 1], values.argmax(axis=1)].tolist() == first(problem, name).prices
    assert np.isfinite(values).sum() == 2 * len(problem.ladder)


def test_a_first_prices_value_under_heur1_is_that_of_holding_it():
    problem = sized_style([(2, 1, 3)], [8], loss=0)
    policy = solve(problem)
    exact = [Season(problem).value_of([[price]] * 4) for price in policy.moves.table.prices[0, 1:]]
    assert policy.first_price_values()[0, 1:] == pytest.approx(exact, rel=1e-3)


def test_broken_ranges_are_gathered_between_stores_of_equal_demand():
    halves = [(2, 0, 2), (0, 2, 0)], [6, 6]
    gathered = first(sized_style(*halves, loss=0.8, shipment_cost=5)).size_shipments
    assert gathered
    after = np.array(halves[0])
    for source, destination, units, size in gathered:
        after[[source, destination], size] += -units, units
    assert after.all(axis=1).any()


def test_a_unit_in_transit_is_in_neither_store_and_is_not_sent_again():
    problem = sized_style(*UNEVEN, transfer_time=2)
    policy = solve(problem)
    made = policy.decide(0, [14, 1], [60, 60])
    [(source, destination, units)] = made.shipments
    assert (source, destination, made.stock) == (0, 1, [14 - units, 1])
    left = np.array(UNEVEN[0])
    for each in made.size_shipments:
        left[0, each.size] -= each.units

    def sent_next(prices, earlier):
        shipments = policy.decide(1, left + np.array([[3], [0]]), prices, earlier=earlier).shipments
        return sum(each.units for each in shipments)

    for prices in (made.prices, [59, 59]):  # the second are off the policy's own tables
        assert sent_next(prices, [made]) < sent_next(prices, [])


def test_stock_on_order_is_supply_that_cannot_be_sent():
    due = {"deliveries": [{"time": 0, "units": 20, "size": size} for size in "SML"]}
    assert first(sized_style(*UNEVEN, more_of_stores={1: due})).shipments == []
    made = first(sized_style([(0, 0, 0)] * 2, [0, 12], more_of_stores={0: due}))
    assert (made.shipments, made.stock) == ([], [60, 0])


def test_a_unit_goes_back_only_for_a_clear_gain():
    def sends(rate, source):
        receipts = {0: {"receipts": [{"source": source, "size": "M"}]}}
        stocks, rates = [(0, 1, 0), (0, 0, 0)], [3, rate]
        return first(sized_style(stocks, rates, reviews=1, loss=0, more_of_stores=receipts))

    assert sends(4.5, "elsewhere").size_shipments == [SizeShipment(0, 1, 1, 1)]
    assert sends(4.5, "B").shipments == []
    assert sends(20, "B").shipments == [Shipment(0, 1, 1)]


@pytest.mark.parametrize("rules", [{"shipment_cost": 1000}, {"transfer_time": 4}])
def test_nothing_moves_where_no_parcel_can_pay(rules):
    values = [
        evaluate(solve(sized_style(*UNEVEN, **rules, transfers=allowed)), precision=1.0).mean
        for allowed in (True, False)
    ]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.slow
@pytest.mark.parametrize("transit", [0, 0.5, 1])
def test_a_plan_is_worth_what_its_schedule_earns_when_nothing_else_can_change(transit):
    due = {0: {"deliveries": [{"time": 0.25, "units": 1, "size": "M"}]}}
    rules = {"transfer_time": transit, "shipment_cost": 3, "frozen_reviews": [0]}
    problem = sized_style([(2, 1, 2), (0, 1, 0)], [1, 12], reviews=1, more_of_stores=due, **rules)
    problem = problem.model_copy(update={"periods": [2.0]})
    plan = plan_product(problem, "heur1", 0, appraise=True)
    exact = Season(problem).value_of(plan.prices.tolist(), plan.by_size.shipments)
    value = evaluate(solve(problem), precision=2e-3)
    assert plan.shipments
    assert value.mean == pytest.approx(exact, abs=4 * value.standard_error + 1e-6)
    assert plan.stock_high[0] == 7
    assert plan.expected_revenue.sum() == pytest.approx(60 * plan.by_size.expected_units.sum())
    assert max(plan.value, plan.lookahead_value) <= plan.bound


def test_what_takes_no_sizes_says_so():
    problem = sized_style(*UNEVEN)
    with pytest.raises(SellthroughError, match="'exact' cannot plan sizes"):
        solve(problem, "exact")
    with pytest.raises(SellthroughError, match="takes no sizes"):
        expected_prices(solve(problem))
    with pytest.raises(SellthroughError, match="a list of its 3 sizes"):
        solve(problem).decide(1, [3, 1], [60, 60])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stock_by_size": [1, 2]}, "stores.0.stock_by_size has 2 figures"),
        ({"stock_by_size": None}, "stock_by_size is missing"),
        ({"stock": 9}, "sums to 14, but stock is 9"),
        ({"size_shares": [0, 0, 0]}, "size_shares are all 0"),
        ({"deliveries": [{"time": 1, "units": 2, "size": "XL"}]}, "deliveries.0.size is 'XL'"),
        ({"receipts": [{"source": "B"}]}, "receipts.0.size is None"),
    ],
)
def test_a_fault_in_a_stores_sizes_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        sized_style(*UNEVEN, more_of_stores={0: changes})


def test_key_sizes_must_be_sizes():
    with pytest.raises(ValueError, match="key_sizes is"):
        Problem(**sized_style(*UNEVEN).model_dump() | {"key_sizes": ["XL"]})
