"""Parcels for several styles, judged by the independent checker and by brute force."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from core.errors import SellthroughError
from core.model.decision import SizeShipment
from core.model.problem import RuleClash
from core.planning.plan import decide_together, plan_product, value_moves
from core.policies.registry import solve
from core.transfers.parcels import Dispatch, choose_parcels
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem, random_sized_problem, sized_style
from tests.core.sized_brute_force import Season


def parcels_for(problems, name="heur1"):
    return choose_parcels([value_moves(problem, name) for problem in problems])


def small_surplus(**rules):
    return sized_style([(0, 3, 0), (0, 0, 0)], [1, 5], reviews=2, loss=0, **rules)


def random_chain(seed):
    """Styles whose stores differ, and come in different orders."""
    rng, styles = np.random.default_rng(seed), []
    shared = {"shipment_cost": rng.choice([0, 5, 60]), "max_destinations": [None, 1, 2][seed % 3]}
    for style in range(8):
        rules = ("price", "transfer", "zone", "lots")
        problem = random_sized_problem(100 * seed + style, stores=7, units=5, rules=rules)
        stores = [problem.stores[at] for at in rng.permutation(7)[: rng.integers(2, 8)]]
        changes = {"stores": stores, "rules": problem.rules.model_copy(update=shared)}
        try:
            styles.append(solve(problem.model_copy(update=changes)).problem)
        except RuleClash:
            continue
    return styles


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heur1", "lookahead"])
def test_no_parcel_breaks_a_rule_or_is_expected_to_lose(name):
    sent = 0
    for seed in range(24):
        problems = random_chain(seed)
        plan = parcels_for(problems, name)
        assert checker.broken_by_parcels(problems, plan) == [], seed
        net = sum(sum(each.gains) - sum(each.parcel_costs) for each in plan.styles)
        assert net == pytest.approx(sum(parcel.expected_gain for parcel in plan.parcels))
        assert all(np.less(each.parcel_costs, each.gains).all() for each in plan.styles), seed
        sent += len(plan.parcels)
    assert sent > 100


def test_styles_share_a_parcel_that_none_could_pay_for():
    style = small_surplus(shipment_cost=150)
    assert parcels_for([style]).parcels == []
    [parcel] = parcels_for([style] * 8).parcels
    assert (parcel.source, parcel.destination, len(parcel.contents)) == ("A", "B", 8)
    assert parcel.cost == 150 + parcel.units


def test_a_parcels_gain_is_what_held_prices_would_lose_without_it():
    style = sized_style([(2, 3, 1), (0, 0, 1)], [1, 8], loss=0, transfer_time=0, shipment_cost=9)
    plan, season = parcels_for([style]), Season(style)

    def best(shipments):
        pairs = [[a, b] for a in style.ladder for b in style.ladder]
        return max(season.value_of([pair] * 4, shipments) for pair in pairs)

    [parcel] = plan.parcels
    assert parcel.expected_gain == pytest.approx(best(plan.styles[0].shipments) - best(()), abs=0.2)


def test_the_limit_on_destinations_holds_across_styles():
    def wanted_in(store, rate, most):
        rates = [0, *(rate * (at == store) for at in (1, 2))]
        return sized_style([(2, 2, 2), (0, 0, 0), (0, 0, 0)], rates, max_destinations=most)

    for most, destinations in (2, ["B", "C"]), (1, ["C"]), (0, []):
        plan = parcels_for([wanted_in(1, 4, most), wanted_in(2, 12, most)])
        assert [parcel.destination for parcel in plan.parcels] == destinations


def test_moves_survive_pickling_and_can_be_chosen_from_again():
    moves = [value_moves(problem, "heur1") for problem in random_chain(1)]
    parcels = choose_parcels(moves).parcels
    assert parcels
    assert choose_parcels(moves).parcels == parcels
    assert choose_parcels(pickle.loads(pickle.dumps(moves))).parcels == parcels
    assert choose_parcels([]).parcels == []


def test_a_plan_keeps_its_dispatch_and_pays_its_share():
    style = small_surplus(shipment_cost=40, transfer_time=1)
    dispatch = parcels_for([style] * 8).styles[0]
    plan = plan_product(style, "heur1", 0, appraise=False, dispatch=dispatch)
    free = replace(dispatch, parcel_costs=[0.0])
    assert plan.by_size.shipments == dispatch.shipments
    assert plan.shipment_gains == pytest.approx(dispatch.gains)
    assert dispatch.later.cost == 5
    value = plan_product(style, "heur1", 0, appraise=False, dispatch=free).value
    assert value - plan.value == pytest.approx(5)


def test_a_dispatch_cannot_take_what_is_not_there():
    too_many = Dispatch([SizeShipment(0, 1, 4, 1)], [0.0])
    with pytest.raises(SellthroughError, match="more from store A than it has"):
        plan_product(small_surplus(), "heur1", 0, appraise=False, dispatch=too_many)


def test_plain_and_sized_problems_are_decided_together():
    plain, sized = random_problem(1), small_surplus(shipment_cost=5)
    decisions, plan = decide_together([plain, sized], "heur1")
    assert decisions[0] == solve(plain).opening.first()
    assert decisions[1].size_shipments == plan.styles[0].shipments != []


def test_a_plain_shipments_gain_is_what_held_prices_would_lose_without_it():
    def held(problem, stock):
        stores = zip(problem.stores, stock, strict=True)
        stores = [store.model_copy(update={"stock": units}) for store, units in stores]
        rules = problem.rules.model_copy(update={"transfers": False})
        return solve(problem.model_copy(update={"stores": stores, "rules": rules}), "periodic")

    checked = 0
    for seed in range(12):
        problem = random_problem(seed, stores=4, reviews=1)
        made, gains = solve(problem).opening.first(), solve(problem).shipment_gains()
        for (source, destination, units), gain in zip(made.shipments, gains, strict=True):
            without = list(made.stock)
            without[source] += units
            without[destination] -= units
            lost = held(problem, made.stock).exact_value() - held(problem, without).exact_value()
            assert gain == pytest.approx(lost - units * problem.transfer_cost, abs=1e-6)
            checked += 1
    assert checked > 10
