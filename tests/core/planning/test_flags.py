import math

import numpy as np
import pytest

from core.demand.diagnostics import ONE_PRICE
from core.model.problem import Problem
from core.planning.flags import (
    ABOVE_RECORD,
    FAR_BELOW,
    MAY_NOT_PAY,
    Support,
    money_at_stake,
    plan_flags,
)
from core.planning.fulfilment import plan_with_fulfilment
from core.planning.plan import plan_product

# It sells 10 a week at 100, and 10 * exp(0.51) = 16.7 at 70.
OVERSTOCKED = {"stock": 500, "arrival_rate": 10 * math.e}
SHORT = {"stock": 3, "arrival_rate": 10 * math.e}
EMPTY = {"stock": 0, "arrival_rate": 1}


def planned(*stores, **settings):
    curve = {"price": 100, "shape": 2, "scale": 100}
    problem = Problem(
        periods=[1] * 4,
        stores=[{"id": str(n), **curve, **store} for n, store in enumerate(stores)],
        ladder=[100, 70],
        markdown_only=True,
        **{"rules": {"transfers": False}, **settings},
    )
    return problem, plan_with_fulfilment(
        problem, lambda pooled: plan_product(pooled, "heur1", 0, appraise=False)
    )


def flags(problem, plan, of_fit=(), low=1.0, seen=70, best=1000):
    stores = len(problem.stores)
    return plan_flags(problem, plan, Support([of_fit] * stores, np.full(stores, low), seen, best))


def test_only_a_cut_made_now_is_flagged_as_far_below_the_prices_seen():
    case = planned(OVERSTOCKED, SHORT)
    assert flags(*case, seen=88) == [[FAR_BELOW], []]
    assert flags(*case, seen=87) == flags(*case, seen=None) == [[], []]
    later = planned(OVERSTOCKED, rules={"frozen_reviews": [0]})
    assert later[1].prices[:, 0].tolist() == [100, 70, 70, 70]
    assert flags(*later, seen=100) == [[]]


@pytest.mark.parametrize(("best", "raised"), [(8, True), (9, False), (None, False)])
def test_a_week_of_over_twice_the_best_so_far_is_flagged(best, raised):
    assert flags(*planned(OVERSTOCKED, EMPTY), best=best) == [[ABOVE_RECORD] * raised, []]


def test_a_slow_seller_may_double_its_best_week():
    assert flags(*planned(SHORT), best=1) == [[]]


def test_a_markdown_is_flagged_just_where_a_weak_response_would_make_it_lose():
    """With stock to spare it loses under 5% while 70 * exp(0.51 * share) > 95."""
    break_even, case = math.log(95 / 70) / 0.51, planned(OVERSTOCKED, SHORT)
    assert flags(*case, [ONE_PRICE], low=break_even + 0.001) == [[], []]
    assert flags(*case, [ONE_PRICE], low=break_even - 0.001) == [[ONE_PRICE, MAY_NOT_PAY], []]


def test_the_fits_doubts_reach_the_stores_that_have_a_decision_to_make():
    case = planned(OVERSTOCKED, SHORT, EMPTY, OVERSTOCKED | {"hold_reason": "it is late"})
    assert flags(*case, ["Odd."]) == [["Odd."], ["Odd."], [], []]


def test_the_money_at_stake_is_the_markdown_on_the_stock_and_the_cost_of_moving_it():
    assert money_at_stake(*planned(OVERSTOCKED, SHORT)) == 30 * 500
    assert money_at_stake(*planned(SHORT)) == 0
    moving = planned({"stock": 3, "arrival_rate": 0}, SHORT, rules={}, transfer_cost=2)
    assert money_at_stake(*moving) == 3 * 2


def test_a_web_shops_markdown_is_at_stake_on_what_it_will_sell():
    case = planned(
        {"stock": 500, "arrival_rate": 0}, OVERSTOCKED | {"stock": 0, "fulfilled_from": "0"}
    )
    assert money_at_stake(*case) == pytest.approx(30 * 40 * math.exp(0.51))
    assert flags(*case, seen=100) == [[], [FAR_BELOW]]
