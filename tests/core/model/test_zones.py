import numpy as np
import pytest

from benchmarks.seeded_chains import seeded_chain
from core.bounds.lagrangian import lagrangian_bound
from core.model.problem import Problem, RuleClash
from core.planning.plan import plan_product
from core.policies.registry import POLICIES, solve
from core.simulation.evaluate import evaluate
from tests.core import brute_force
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem

STORE = {"stock": 6, "arrival_rate": 4, "shape": 3, "scale": 90, "zone": "west"}
SLOW = {"stock": 30, "scale": 60}  # it gains by every cut down to 45
SCALING = ["heur1", "periodic", "lookahead"]
EVERY_RULE = ("price", "transfer", "zone", "apart", "lots", "first", "tickets")


def zone(*stores, ladder=(100, 80, 60), sized=False, markdown_only=True, **rules):
    return Problem(
        periods=[1] * 3,
        stores=[STORE | {"id": chr(65 + i)} | store for i, store in enumerate(stores)],
        ladder=ladder,
        markdown_only=markdown_only,
        sizes=["one"] if sized else None,
        rules={"transfers": False} | rules,
    )


every_solver = pytest.mark.parametrize(
    ("name", "sized"), [(name, False) for name in POLICIES] + [(name, True) for name in SCALING]
)


def planned(problem, name):
    plan = plan_product(problem, name, 0, appraise=False)
    assert checker.broken_by_plan(problem, plan) == []
    return plan


@pytest.mark.parametrize("sized", [False, True])
@pytest.mark.parametrize("name", SCALING)
def test_one_store_a_cent_below_does_not_cut_a_zone_that_sells_well(name, sized):
    stores = [{"price": 60, "arrival_rate": 9}] * 19 + [{"price": 59.99, "arrival_rate": 9}]
    problem = zone(*stores, ladder=[60, 54, 48], sized=sized)
    plan = plan_product(problem, name, 0, appraise=True)
    assert plan.prices[0].tolist() == [60] * 19 + [59.99]
    assert plan.hold_values.sum() <= plan.value <= plan.bound
    assert "within zone 'west' (59.99 to 60)" in plan.notes[0]


@every_solver
@pytest.mark.parametrize(("low", "prices"), [(55, [60, 55]), (60, [60, 60]), (80, [60, 60])])
def test_a_store_below_its_zone_holds_until_the_zone_reaches_it(name, sized, low, prices):
    problem = zone(SLOW | {"price": 100}, SLOW | {"price": low}, sized=sized)
    assert planned(problem, name).prices[0].tolist() == prices


@every_solver
def test_a_store_below_need_have_no_markdown_left_until_the_zone_would_pass_it(name, sized):
    spent = SLOW | {"price": 80, "markdowns_taken": 2}
    problem = zone(spent, SLOW | {"price": 100}, sized=sized, max_markdowns=2)
    assert planned(problem, name).prices.tolist() == [[80, 80]] * 3


@every_solver
def test_a_store_that_missed_a_cut_catches_up_and_the_rest_keep_their_tickets(name, sized):
    problem = zone(SLOW | {"price": 60}, SLOW | {"price": 100}, sized=sized)
    assert planned(problem, name).prices[0].tolist() == [60, 60]


@every_solver
@pytest.mark.parametrize(("fixed", "later"), [(100, [60, 60]), (70, [60, 60]), (50, [50, 60])])
def test_an_overridden_store_is_back_in_its_zone_at_the_next_review(name, sized, fixed, later):
    problem = zone(SLOW | {"price": 100, "fixed_price": fixed}, SLOW | {"price": 100}, sized=sized)
    assert planned(problem, name).prices[:2].tolist() == [[fixed, 60], later]


@every_solver
def test_where_prices_may_rise_a_store_may_be_raised_to_its_zone(name, sized):
    busy = {"arrival_rate": 40}
    problem = zone(busy | {"price": 100}, busy | {"price": 60}, sized=sized, markdown_only=False)
    assert planned(problem, name).prices[0].tolist() == [100, 100]


@pytest.mark.parametrize("rules", [{"max_markdowns": 0}, {"max_step_pct": 10}, {"floor": 90}])
def test_a_zone_that_can_never_meet_holds(rules):
    assert solve(zone({"price": 100}, {"price": 60}, **rules)).opening.first().prices == [100, 60]


def test_a_store_that_holds_up_its_zone_is_named():
    stores = [SLOW | {"price": 100, "markdowns_taken": taken} for taken in (0, 1, 0)]
    plan = planned(zone(*stores, max_markdowns=1), "heur1")
    assert (plan.prices == 100).all()
    assert "'west' (by B)" in plan.notes[0]


def zoned(seed, **size):
    """Random rules, on a single zone at random prices, in which an override is common."""
    stated = random_problem(seed, **size, rules=EVERY_RULE[seed % 2 :]).model_dump()
    rng, ladder = np.random.default_rng(seed), stated["ladder"]
    for store in stated["stores"]:
        store |= {"zone": "a", "price": float(rng.choice([*ladder, max(ladder), 68.5]))}
        store["fixed_price"] = float(rng.choice([*ladder, 52])) if rng.random() < 0.2 else None
    return Problem(**stated)


@pytest.mark.slow
def test_the_exact_program_is_the_brute_force_optimum():
    for seed in range(80):
        problem = zoned(seed, stores=2, units=3, rungs=3)
        policy, best = solve(problem, "exact"), brute_force.season_value(problem)
        assert evaluate(policy).mean == pytest.approx(best, abs=1e-7), seed
        followed = brute_force.season_value(problem, brute_force.asking(policy))
        assert followed == pytest.approx(best, abs=1e-7), seed


@pytest.mark.slow
def test_the_bound_covers_the_brute_force_optimum_of_three_stores():
    for seed in range(60):
        problem = zoned(seed, stores=3, units=2, reviews=2 + seed % 2, rungs=3)
        assert lagrangian_bound(problem) >= brute_force.season_value(problem) - 1e-9, seed


@pytest.mark.parametrize("name", ["heur1", "exact"])
@pytest.mark.parametrize("fixed", [60.0, 50.0, 36.0])
@pytest.mark.slow
def test_an_override_is_worth_what_the_later_runs_then_earn(name, fixed):
    """Each later review is a run of its own, which knows nothing of the override."""
    stated = seeded_chain(2, 3, units=3, reviews=3, ladder=[60, 48, 42, 30]).model_dump()
    stated["rules"] |= {"max_markdowns": 2, "min_step_pct": 10}
    stated["stores"] = [store | {"zone": "a"} for store in stated["stores"]]
    stated["stores"][0]["fixed_price"] = fixed

    def weekly_run(review, stock, pasts):
        stores = [
            store
            | {"stock": units, "price": price, "arrival_rate": store["arrival_rate"][review:]}
            | {"markdowns_taken": taken, "fixed_price": None if review else store["fixed_price"]}
            for store, units, (price, taken, _) in zip(stated["stores"], stock, pasts, strict=True)
        ]
        problem = Problem(**stated | {"periods": stated["periods"][review:], "stores": stores})
        made = solve(problem, name).opening.first()
        return made.stock, made.prices

    problem = Problem(**stated)
    earned = brute_force.season_value(problem, weekly_run)
    assert evaluate(solve(problem, name)).mean == pytest.approx(earned, rel=1e-9)


def test_a_floor_above_the_ladder_clashes_only_if_there_is_no_price_to_hold():
    held = solve(zone({"price": 90}, {"price": 90}, floor=120)).decide(0, [6, 6], [90, 90])
    assert held.prices == [90, 90]
    with pytest.raises(RuleClash, match="floor clashes with the ladder"):
        solve(zone({}, {}, floor=120))
