from datetime import date

import numpy as np
import pytest

from core.errors import SellthroughError
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.house_rules import HouseRules
from core.planning.position import Position
from core.policies.registry import solve

AS_OF = date(2025, 3, 3)
OUTLETS = [Outlet(name, {"region": region}) for name, region in zip("ABCD", "NNSS", strict=True)]


def problem(stock=(10, 20, 30), prices=(40.0, 37.5, 40.0), **rules):
    position = Position(
        stores=np.array([0, 2, 3]),
        stock=np.array(stock),
        prices=np.array(prices),
        markdowns_taken=np.array([0, 1, 0]),
        reviews_since_markdown=np.array([0, 2, 0]),
        units_sold=140,
    )
    terms = Terms(40.0, 15.0, 2.0, date(2025, 3, 19), HouseRules(**rules))
    curves = np.full((3, 3), 5.0), np.full(3, 2.0), np.full(3, 30.0)
    return build_problem(terms, OUTLETS, position, curves, AS_OF)


@pytest.mark.parametrize(("end", "days"), [(3, [1]), (9, [7]), (10, [7, 1]), (19, [7, 7, 3])])
def test_the_last_selling_day_is_included(end, days):
    assert review_periods(AS_OF, date(2025, 3, end))[1].tolist() == days


def test_a_season_past_the_limit_is_refused():
    with pytest.raises(SellthroughError, match="limit of 156 weeks"):
        review_periods(AS_OF, date(9999, 12, 31))


def test_the_defaults_are_eight_rungs_markdown_only_and_transfers_at_five_percent():
    built = problem()
    assert built.ladder == [40, 36, 32, 28, 24, 20, 16, 12]
    assert (built.markdown_only, built.transfer_cost, built.salvage) == (True, 2.0, 2.0)
    assert built.periods == [1, 1, 3 / 7]
    assert [store.reviews_since_markdown for store in built.stores] == [None, 2, None]


def test_rules_by_date_store_and_attribute_become_the_problem_s():
    built = problem(
        no_touch_dates=[date(2025, 3, 10)],
        price_zone="region",
        transfers_within="region",
        warehouses=["D"],
        no_send=["A"],
        sell_through_target=0.9,
        transfer_cost=0,
    )
    assert built.rules.frozen_reviews == [1]
    assert built.rules.max_leftover == pytest.approx(20)
    assert built.transfer_cost == 0
    assert [(s.id, s.zone, s.region, s.may_send) for s in built.stores] == [
        ("A", "N", "N", False),
        ("C", "S", "S", True),
        ("D", None, "S", True),
    ]
    assert built.shoppers().any(axis=1).tolist() == [True, True, False]


def test_the_whole_chain_can_be_one_zone():
    assert {store.zone for store in problem(price_zone="chain").stores} == {"chain"}


def test_the_rules_on_first_markdowns_and_tickets_become_the_problem_s():
    stated = {"min_first_markdown_pct": 20, "max_first_markdown_pct": 30, "min_reprice_units": 3}
    assert problem(**stated).rules.model_dump(include=set(stated)) == stated


def test_an_empty_store_that_could_not_follow_its_zone_is_left_alone():
    far_above = {"stock": (0, 20, 30), "prices": (40.0, 28.0, 28.0), "price_zone": "chain"}
    assert problem(**far_above).stores[0].zone == "chain"
    built = problem(**far_above, max_step_pct=20)
    assert [(s.zone, s.may_receive) for s in built.stores[:2]] == [(None, False), ("chain", True)]
    assert solve(built).opening.first().prices == [40, 24, 24]


def test_with_no_rung_allowed_every_review_is_frozen():
    assert problem(price_points=[99]).rules.frozen_reviews == [0, 1, 2]
