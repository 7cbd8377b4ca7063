from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.simulated_seasons import AS_OF, simulate_chain
from core.backtest.replay import replay
from core.backtest.strategies import BASELINES, hold, planned, strategy
from core.demand import DemandSettings, History, Sales, fit_demand, pool
from core.errors import SellthroughError
from core.model.decision import Decision
from core.planning.house_rules import HouseRules
from tests.core.rule_checker import broken_by_prices, opening_pasts

SETTINGS = DemandSettings()


@pytest.fixture(scope="module")
def season():
    """Three products in four stores, with six reviews left."""
    return simulate_chain(1, stores=4, units=10, products=3, weeks=9, traded=3).season(SETTINGS)


def with_lines(season, change):
    return replace(season, lines=[change(line) for line in season.lines])


def with_rules(season, **rules):
    return with_lines(
        season, lambda n: replace(n, terms=replace(n.terms, rules=HouseRules(**rules)))
    )


def watched(season, chosen, number=0):
    """The ledgers, and the first product's reviews with what was decided at each."""
    seen = []

    def decide(review):
        decision = chosen(review)
        if review.product == season.lines[0].product:
            seen.append((review, decision))
        return decision

    return replay(season, decide, 0, number), seen


def price_path(season, name):
    """[reviews, stores], in percent off, for the first product with stock that never runs out."""
    deep = with_lines(
        season, lambda n: replace(n, opening=replace(n.opening, stock=np.full(4, 9999)))
    )
    _, seen = watched(deep, strategy(name, deep.lines))
    prices = np.array([decision.prices for _, decision in seen])
    return (100 - 100 * prices / season.lines[0].terms.list_price).round()


def test_the_books_agree_with_the_decisions(season):
    season = with_rules(season, transfer_cost=0.5, price_change_cost=2)
    season = with_lines(season, lambda n: replace(n, terms=replace(n.terms, salvage=3.0)))
    (ledger, *_), seen = watched(season, partial(planned, "heur1"))
    takings = moved = changes = 0
    for (review, decision), (following, _) in pairwise(seen):
        assert sum(decision.stock) == review.position.stock.sum()
        takings += (decision.stock - following.position.stock) @ decision.prices
        moved += np.abs(decision.stock - review.position.stock).sum() / 2
        changes += (decision.prices != review.position.prices).sum()
    done = len(seen) - 1
    assert moved > 0 < changes
    assert ledger.takings[:done].sum() == pytest.approx(takings)
    assert ledger.costs[:done].sum() == pytest.approx(0.5 * moved + 2 * changes)
    assert ledger.units.sum() + ledger.leftover == season.lines[0].opening.stock.sum()
    assert ledger.revenue == pytest.approx(
        (ledger.takings - ledger.costs).sum() + 3 * ledger.leftover
    )


def test_all_strategies_meet_the_same_shoppers_and_each_season_has_its_own(season):
    def units(name, number, season=season):
        return replay(season, strategy(name, season.lines), 0, number)[-1].units.tolist()

    assert units("hold", 0) == units("actual", 0) != units("actual", 1)
    assert units("calendar", 0)[:2] == units("hold", 0)[:2]
    assert units("calendar", 0)[2] > units("hold", 0)[2]
    assert units("hold", 0, replace(season, lines=season.lines[-1:])) == units("hold", 0)


def test_a_later_change_in_the_world_reaches_a_policy_only_once_it_has_sold(season):
    def busier_from_the_third_week(line):
        shoppers = line.world.shoppers * np.where(np.arange(6) >= 2, 3, 1)
        return replace(line, world=replace(line.world, shoppers=shoppers))

    usual, busier = (
        [review.problem() for review, _ in watched(each, hold)[1][:4]]
        for each in (season, with_lines(season, busier_from_the_third_week))
    )
    assert usual[:3] == busier[:3]
    assert busier[3].stores[0].arrival_rate[0] > usual[3].stores[0].arrival_rate[0]


def test_a_policy_refits_on_the_sales_that_its_own_prices_caused(season):
    season = replace(season, lines=season.lines[:1], prior_products=season.prior_products[:4])
    line, half = season.lines[0], np.full(4, season.lines[0].terms.list_price / 2)
    _, seen = watched(
        season, lambda review: Decision(review.position.stock.tolist(), half.tolist())
    )
    left, stores = seen[1][0].position.stock, np.arange(4)
    keys = np.full(4, line.product), stores, np.full(4, AS_OF), np.full(4, 7)
    week = Sales(*keys, 1.0 * line.opening.stock - left, half, 1.0 * left, np.full((4, 1), np.nan))
    known = History(
        season.prior_products, Sales.join([season.past.only(season.prior_products).sales, week])
    )
    prior = pool(season.catalogue, known, AS_OF + 7, SETTINGS)
    demand = fit_demand(season.catalogue, known, prior, AS_OF + 7, SETTINGS)
    due = demand.curves(line.product, stores, AS_OF + 7 * np.arange(1, 6), [7] * 5)
    for found, expected in zip(seen[1][0].fitted_curves(), due, strict=True):
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("name", "rules", "discounts"),
    [
        ("hold", {}, [0, 0, 0, 0, 0, 0]),
        ("calendar", {}, [0, 0, 30, 30, 50, 50]),
        ("calendar", {"max_markdowns": 1}, [0, 0, 30, 30, 30, 30]),
        ("cover", {}, [10, 20, 30, 40, 50, 60]),
        ("cover", {"min_reviews_between": 2}, [10, 10, 20, 20, 30, 30]),
        ("cover", {"discounts": [0, 25], "price_zone": "chain"}, [25] * 6),
    ],
)
def test_the_baselines_follow_their_rule_within_the_house_rules(season, name, rules, discounts):
    assert price_path(with_rules(season, **rules), name).T.tolist() == [discounts] * 4


def test_cover_leaves_a_store_that_will_sell_out_alone(season):
    stock = np.array([2, 9999, 2, 9999])
    season = with_lines(season, lambda n: replace(n, opening=replace(n.opening, stock=stock)))
    review, decision = watched(season, BASELINES["cover"](season.lines))[1][0]
    assert (decision.prices < review.position.prices).tolist() == [False, True, False, True]


@pytest.mark.parametrize("name", ["calendar", "cover", "heur1"])
def test_a_replay_keeps_the_rules_of_a_zone_at_several_prices_and_a_target_out_of_reach(
    season, name
):
    def apart(line):
        prices = np.round(line.terms.list_price * np.array([0.75, 1, 0.999, 1]), 2)
        return replace(line, opening=replace(line.opening, prices=prices, stock=np.full(4, 900)))

    rules = {"price_zone": "chain", "sell_through_target": 1, "max_first_markdown_pct": 25}
    season = with_rules(with_lines(replace(season, lines=season.lines[:1]), apart), **rules)
    ledgers, seen = watched(season, strategy(name, season.lines))
    assert ledgers[0].faults == []
    for review, made in seen:
        problem = review.rules_only()
        assert broken_by_prices(problem, 0, opening_pasts(problem), made.prices) == []
    assert max(made.prices) < min(seen[0][0].position.prices)


def test_a_strategy_that_refuses_holds_its_prices_and_the_reason_is_kept(season):
    def refuse(_):
        raise SellthroughError("too many stores")

    refused, held = (replay(season, chosen, 0, 0)[0] for chosen in (refuse, hold))
    assert refused.revenue == held.revenue
    assert set(refused.faults) == {"too many stores"}
