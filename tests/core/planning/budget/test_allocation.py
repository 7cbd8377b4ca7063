"""Budgets shared among styles: against brute force, and judged by the independent rule checker."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import budget_cases as cases
from benchmarks.budgets import season_gaps, weekly_gaps
from core.planning.budget.allocation import plan_each_alone, used_alone
from core.planning.budget.limits import Limit, Measure
from core.planning.budget.styles import Style
from core.planning.constraints import Constraints
from core.simulation import worlds
from tests.core import rule_checker as checker
from tests.core.random_problems import random_problem, random_sized_problem

RULES = ("price", "transfer", "zone", "apart", "lots", "first", "tickets", "target")
POLICIES = ["heur1", "periodic", "lookahead"]


def figures(style, plan):
    """Spend now, the changes by store, the season's spend and the units left, from the tables."""
    problem = style.problem
    cuts = -np.diff(plan.prices, axis=0, prepend=problem.opening_prices()[None])
    units = [store.stock + checker.units_due(problem, store) for store in problem.stores]
    for source, destination, moved in plan.shipments:
        units[source] -= moved
        units[destination] += moved
    changes = (cuts[0] != 0) * (np.array(units) > 0) * len(problem.sizes or "1")
    spends = (cuts * plan.opening_stock).sum(axis=1)
    return spends[0], changes, spends.sum(), sum(units) - plan.expected_units.sum()


def used(styles, plans):
    spend, changes, season, left = map(sum, zip(*map(figures, styles, plans), strict=True))
    return spend, changes.max(), season, left


def awkward_styles(seed):
    styles = []
    for number in range(3):
        make = random_sized_problem if (seed + number) % 3 == 0 else random_problem
        size = {"stores": 3, "reviews": 1 + (seed + number) % 4, "rungs": 5}
        size |= {
            "units": 3 if make is random_sized_problem else 14,
            "free": seed % 8 == number == 1,
        }
        problem = make(10 * seed + number, **size, rules=RULES)
        stores = [s.model_copy(update={"price": s.price or 100.0}) for s in problem.stores]
        problem = problem.model_copy(update={"stores": stores})
        styles.append(Style(str(number), problem, 104.0, policy=POLICIES[seed % 3], seed=seed))
    return styles


def planned(styles, limits, groups=None, alone=None):
    allocation = cases.budgeted(styles, limits, groups, alone)
    return allocation, [style.plan(allocation.commitments.get(style.id)) for style in styles]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_awkward_styles_keep_their_rules_and_every_limit_that_is_not_reported_out_of_reach(
    seed, monkeypatch
):
    # Simulating tiny styles hundreds of times over would take most of the test's time.
    few = worlds.SIMULATION.model_copy(update={"most_plan_paths": 30, "most_sized_paths": 4})
    monkeypatch.setattr(worlds, "SIMULATION", few)
    styles = awkward_styles(seed)
    alone = plan_each_alone([style.id for style in styles], cases.in_process(styles))
    limits = []
    for measure in [Measure(seed % 4), Measure(seed // 4)]:
        use, supply = used_alone(Limit(measure, 0), alone)
        amount = 1 - 0.8 * use / supply if measure is Measure.SELL_THROUGH else max(use // 2, 0)
        limits += [Limit(measure, amount)] * (not limits or limits[0].measure is not measure)
    allocation, plans = planned(styles, limits, {"g": ["1", "2"]} if seed % 5 == 0 else None, alone)

    for style, plan in zip(styles, plans, strict=True):
        assert checker.broken_by_plan(style.problem, plan) == []
        below = plan.value < plan.hold_values.sum() - 0.005
        assert not below or "less than holding" in " ".join(plan.notes)
    for limit in limits:
        is_over = used(styles, plans)[limit.measure] > used_alone(limit, alone)[1] + 1e-6
        assert is_over == (limit in allocation.costs and allocation.costs[limit].is_out_of_reach)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "policy"), list(enumerate(POLICIES)))
def test_a_weekly_budget_comes_within_half_a_percent_of_brute_force(seed, policy):
    assert max(weekly_gaps(seed, policy)) < 0.005


@pytest.mark.slow
def test_a_season_budget_and_a_target_come_within_half_a_percent_of_brute_force():
    assert max(season_gaps(0)) < 0.005


def overstocked(count=3, **terms):
    return [cases.small_style(1, name, **{"policy": "periodic"} | terms) for name in range(count)]


def test_limits_that_the_styles_own_plans_keep_change_nothing():
    limits = [Limit(Measure.MARKDOWN, 1e6), Limit(Measure.SELL_THROUGH, 0.01)]
    assert cases.budgeted(overstocked(), limits).commitments == {}


@pytest.mark.slow
def test_a_style_held_back_this_week_is_cut_next_week_unless_the_season_forbids_it():
    styles = overstocked(1, units=40)
    [later] = planned(styles, [Limit(Measure.MARKDOWN, 0)])[1]
    [never] = planned(styles, [Limit(Measure.SEASON_MARKDOWN, 0)])[1]
    today = styles[0].list_price
    assert (styles[0].plan().prices[0] < today).any()
    assert (later.prices[0] == today).all()
    assert (later.prices[1] < today).any()
    assert (never.prices == today).all()
    assert later.value > never.value == pytest.approx(never.hold_values.sum())


@pytest.mark.slow
def test_the_cost_and_the_curve_of_a_budget_are_what_other_budgets_would_earn():
    styles = overstocked(transfers=False)
    free = sum(style.plan().value for style in styles)
    limit = Limit(Measure.MARKDOWN, 100)
    allocation = cases.budgeted(styles, [limit])
    value = sum(cases.value_of(style, allocation.commitments.get(style.id)) for style in styles)
    assert allocation.value == pytest.approx(value)
    assert allocation.costs[limit].cost == pytest.approx(free - value)
    curve, nothing = allocation.curve, cases.budgeted(styles, [Limit(Measure.MARKDOWN, 0)])
    assert value + curve.value[[0, -1]] == pytest.approx([nothing.value, free])
    assert (np.diff(curve.leftover) < 0).all()


@pytest.mark.slow
def test_a_replan_keeps_what_was_settled_but_for_an_override():
    [style] = overstocked(1, units=40, stores=3)
    commitment = cases.budgeted([style], [Limit(Measure.SEASON_MARKDOWN, 0)]).commitments[style.id]
    today, restated = style.list_price, Constraints({"S1": 7.0}).restate(style.problem)
    plan = replace(style, problem=restated).plan(commitment)
    assert plan.prices.tolist() == [[today, 7.0, today]] * 3
    assert checker.broken_by_plan(restated, plan) == []

    # An override that the budget paid for leaves no trace once it is taken back.
    fixed = replace(style, problem=Constraints({"S1": today / 2}).restate(style.problem))
    commitment = cases.budgeted([fixed], [Limit(Measure.MARKDOWN, 0)]).commitments[style.id]
    assert style.plan(commitment).prices[0].tolist() == [today] * 3


@pytest.mark.slow
def test_a_rejected_style_takes_none_of_the_budget():
    first, *others = overstocked(units=40)
    styles = [replace(first, constraints=Constraints(rejected=True)), *others]
    spend = used(styles, [style.plan() for style in styles])[0]
    assert figures(first, first.plan())[0] > 0
    assert figures(first, planned(styles, [Limit(Measure.MARKDOWN, spend - 1)])[1][0])[0] == 0


@pytest.mark.slow
def test_a_group_takes_the_one_discount_in_each_store_that_is_best_for_it_as_a_whole():
    styles = overstocked(transfers=False, units=20)
    allocation, plans = planned(styles, [], {"range": [style.id for style in styles]})
    discounts = np.array(
        [1 - p.prices[0] / s.list_price for s, p in zip(styles, plans, strict=True)]
    )
    alone = np.array([1 - s.plan().prices[0] / s.list_price for s in styles])
    assert np.ptp(alone, axis=0).max() > 0.1
    assert np.ptp(discounts, axis=0).max() < 1e-9
    # The options come in the same order of discounts for every style.
    together = np.sum([[o.value for o in cases.first_price_options(s)] for s in styles], axis=0)
    values = [cases.value_of(style, allocation.commitments[style.id]) for style in styles]
    assert sum(values) == pytest.approx(together.max())


@pytest.mark.slow
def test_a_group_goes_to_the_nearest_rungs_and_no_further_than_a_rule_lets_any_of_it():
    first, second = overstocked(2, transfers=False, reviews=1, units=60)
    ladder = [second.list_price * share for share in (1, 0.83, 0.72, 0.49)]
    rules = second.problem.rules.model_copy(update={"max_step_pct": 20})
    second = replace(
        second, problem=second.problem.model_copy(update={"ladder": ladder, "rules": rules})
    )
    plans = planned([first, second], [], {"range": [first.id, second.id]})[1]
    assert first.plan().prices[0].max() < 0.8 * first.list_price
    assert plans[0].prices[0] == pytest.approx(0.85 * first.list_price)
    assert plans[1].prices[0] == pytest.approx(0.83 * second.list_price)
