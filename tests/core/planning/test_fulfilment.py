import numpy as np
import pytest

from core.model.problem import Problem, Store
from core.planning.fulfilment import plan_with_fulfilment
from core.planning.plan import plan_product


def store(name, stock, rate, price=40, **others):
    return Store(id=name, stock=stock, arrival_rate=rate, price=price, shape=2, scale=35, **others)


def planned(*stores):
    problem = Problem(
        periods=[1] * 4, stores=stores, ladder=[40, 32, 24], markdown_only=True, transfer_cost=2
    )
    return plan_with_fulfilment(
        problem, lambda pooled: plan_product(pooled, "heur1", 0, appraise=False)
    )


@pytest.mark.parametrize("stock", [30, 300])
def test_a_web_shop_and_its_warehouse_are_planned_like_one_store(stock):
    north = store("North", 40, 8)
    one = planned(north, store("Both", stock, 60))
    two = planned(store("Web", 0, 60, fulfilled_from="DC"), north, store("DC", stock, 0))
    assert two.value == pytest.approx(one.value)
    assert two.prices[:, [1, 0]] == pytest.approx(one.prices)
    assert two.expected_units[:, [1, 0]] == pytest.approx(one.expected_units)
    assert two.opening_stock[:, [1, 2]] == pytest.approx(one.opening_stock)
    assert set(two.prices[:, 2]) == {40}
    assert [(s.source - 1, s.destination - 1, s.units) for s in two.shipments] == one.shipments


def test_two_sellers_of_one_stock_share_its_sales_and_neither_price_rises():
    plan = planned(store("Shop", 150, 60), store("Web", 0, 10, price=20, fulfilled_from="Shop"))
    assert plan.prices[0, 0] < 40
    assert set(plan.prices[:, 1]) == {20}
    assert np.all(plan.expected_units > 0)
    assert plan.expected_units.sum() <= 150


def test_a_web_shop_that_has_not_reported_holds_the_stock_that_it_sells():
    web = store("Web", 0, 5, fulfilled_from="DC", hold_reason="late")
    plan = planned(web, store("DC", 300, 0), store("North", 0, 80))
    assert (plan.prices[0, 0], plan.shipments) == (40, [])


def test_a_cut_that_costs_a_dearer_web_shop_more_than_it_gains_is_not_made():
    web = Store(
        id="Web", stock=0, arrival_rate=4, price=400, shape=2, scale=500, fulfilled_from="Shop"
    )
    plan = planned(store("Shop", 500, 30), web)
    assert plan.prices[0].tolist() == [40, 400]
    assert plan.value == pytest.approx(plan.hold_values.sum())
    assert plan.hold_values.sum() == pytest.approx(plan.expected_revenue.sum(), rel=1e-6)
