import pytest

from core.model.problem import Problem, RuleClash
from core.planning.plan import plan_product
from core.policies.registry import POLICIES, solve

STORE = {"stock": 6, "arrival_rate": 4, "shape": 3, "scale": 90, "zone": "west"}


def zone(first, second, ladder=(100, 80, 60), **rules):
    stores = [STORE | {"id": "A"} | first, STORE | {"id": "B"} | second]
    return Problem(periods=[1] * 3, stores=stores, ladder=ladder, markdown_only=True, rules=rules)


@pytest.mark.parametrize("name", POLICIES)
def test_stores_at_different_prices_meet_at_once_if_they_may(name):
    plan = plan_product(zone({"price": 100}, {"price": 80}), name, 0, appraise=False)
    assert plan.prices[0, 0] == plan.prices[0, 1] <= 80
    assert "brought to one price now" in plan.notes[0]


@pytest.mark.parametrize("name", POLICIES)
def test_they_hold_until_the_one_that_must_move_may(name):
    problem = zone(
        {"price": 100, "reviews_since_markdown": 1}, {"price": 80}, min_reviews_between=2
    )
    plan = plan_product(problem, name, 0, appraise=False)
    assert plan.prices[0].tolist() == [100, 80]
    assert plan.prices[1, 0] == plan.prices[1, 1]
    assert "hold these prices for 1 review," in plan.notes[0]


def test_below_the_whole_ladder_they_meet_at_the_lowest_of_todays_prices():
    assert solve(zone({"price": 100}, {"price": 55})).decide(0, [6, 6], [100, 55]).prices == [
        55,
        55,
    ]


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ({"max_markdowns": 0}, "markdown_only and max_markdowns"),
        ({"max_step_pct": 10}, "markdown_only and max_step_pct"),
        ({"floor": 70}, "markdown_only and floor"),
    ],
)
def test_a_zone_that_can_never_meet_names_the_rules_that_clash(name, rules, named):
    with pytest.raises(RuleClash, match=f"price_zone clashes with {named}: .*'west'.* 60 to 100"):
        solve(zone({"price": 100}, {"price": 60}, **rules), name)


def test_a_floor_above_the_ladder_clashes_only_if_there_is_no_price_to_hold():
    held = solve(zone({"price": 90}, {"price": 90}, floor=120)).decide(0, [6, 6], [90, 90])
    assert held.prices == [90, 90]
    with pytest.raises(RuleClash, match="floor clashes with the ladder"):
        solve(zone({}, {}, floor=120))
