import math

import pytest

from core.errors import SellthroughError
from core.model.problem import Problem
from core.planning.plan import plan_product
from core.planning.reasons import reasons
from tests.core.random_problems import sized_style


def lines(*stores, **settings):
    curve = {"price": 100, "shape": 2, "scale": 100}
    stores = [{"id": str(n), **curve, **store} for n, store in enumerate(stores)]
    problem = Problem(
        periods=[1] * 4, stores=stores, ladder=[100, 70], markdown_only=True, **settings
    )
    return reasons(problem, plan_product(problem, "heur1", 0, appraise=False))


def test_a_markdown_gives_cover_and_revenue_against_holding():
    """Stock is far beyond demand, so both revenues have a closed form."""
    [line] = lines({"stock": 500, "arrival_rate": 10 * math.e})
    cut = 70 * 40 * math.e * math.exp(-0.49)
    assert line == (
        "Mark down 30%: 50.0 weeks of cover with 4 left; "
        f"the store expects {cut:,.2f} against 4,000.00 if held."
    )


def test_a_store_that_gives_up_stock_is_told_the_chain_s_gain():
    slow, sold_out, warehouse = lines(
        {"stock": 5, "arrival_rate": 0.1},
        {"stock": 0, "arrival_rate": 500},
        {"stock": 3, "arrival_rate": 0},
    )
    assert "and send 5: over 99 weeks of cover with 4 left; the chain expects 800.00" in slow
    assert sold_out.startswith("Hold the price and receive 8: sold out; the store expects 800.00")
    assert "and send 3: it holds stock without selling" in warehouse


def test_a_held_store_keeps_its_price_leaves_its_zone_and_says_why():
    store = {"stock": 50, "price": 60, "arrival_rate": 5, "shape": 3, "scale": 40, "zone": "all"}
    stores = [store | {"id": "A", "hold_reason": "it has not reported"}, store | {"id": "B"}]
    problem = Problem(periods=[1, 1], stores=stores, ladder=[60, 30], rules={"transfers": False})
    plan = plan_product(problem, "heur1", 0, appraise=False)
    assert plan.prices.tolist() == [[60, 30], [30, 30]]
    assert reasons(problem, plan)[0] == "Hold the price: it has not reported."


def test_a_web_shop_and_the_store_that_serves_it_name_each_other():
    store = {"price": 60, "arrival_rate": 5, "shape": 3, "scale": 40}
    stores = [store | {"id": "A", "stock": 9}, store | {"id": "web", "stock": 0}]
    plan = plan_product(Problem(periods=[1], stores=stores), "periodic", 0, appraise=False)
    stores[1] |= {"fulfilled_from": "A"}
    served, web = reasons(problem := Problem(periods=[1], stores=stores), plan)
    assert "its stock also serves web; the chain expects" in served
    assert "it sells the stock of A; the chain expects" in web
    with pytest.raises(SellthroughError, match="fulfilled_from"):
        plan_product(problem, "periodic", 0, appraise=False)
    for wrong in ({"stock": 1}, {"fulfilled_from": "web"}, {"fulfilled_from": "B"}):
        with pytest.raises(ValueError, match=r"stores\.1\.fulfilled_from"):
            Problem(periods=[1], stores=[stores[0], stores[1] | wrong])


def test_a_sized_reason_names_both_directions_the_broken_range_and_what_is_due():
    due = {0: {"deliveries": [{"time": 3, "units": 1, "size": "S"}]}}
    problem = sized_style([(4, 0, 4), (0, 6, 0)], [8, 4], reviews=6, more_of_stores=due)
    plan = plan_product(problem, "heur1", 0, appraise=False)
    sent, received = (shipment.units for shipment in plan.shipments)
    line = reasons(problem, plan)[0]
    assert f" and send {sent} and receive {received}: " in line
    assert ", and key sizes out, with 1 due; " in line
