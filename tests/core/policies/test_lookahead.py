from itertools import cycle

import numpy as np
import pytest

from benchmarks.policies import on_points
from benchmarks.seeded_chains import COARSE_LADDER, seeded_chain
from core.bounds.lagrangian import lagrangian_bound
from core.model.state import ChainState
from core.planning.plan import plan_product
from core.policies.lookahead import LookaheadPolicy
from core.policies.registry import solve
from core.simulation.evaluate import evaluate
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons
from core.store.ladder import LadderProgram
from tests.core.random_problems import ladder_store, one_store, one_zone_in_lots, random_problem
from tests.core.rule_checker import broken_by_plan


def test_it_earns_more_than_heur1_moves_less_and_is_near_the_bound():
    problem = seeded_chain(30, 0)
    heur1, lookahead = (
        simulate(solve(problem, name), RandomSeasons(problem, 400, 0))
        for name in ("heur1", "lookahead")
    )
    earned = lookahead.revenue.sum(axis=1).mean()
    assert earned > 1.01 * heur1.revenue.sum(axis=1).mean()
    assert lookahead.units_moved.mean() < 0.85 * heur1.units_moved.mean()
    assert 0.993 < earned / lagrangian_bound(problem) < 1


@pytest.mark.parametrize("ladder", [{}, {"ladder": None, "markdown_only": False}])
def test_on_two_stores_it_is_within_half_a_percent_of_the_optimum(ladder):
    for seed in range(4):
        problem = seeded_chain(2, seed, reviews=6).model_copy(update=ladder)
        lookahead, exact = (evaluate(solve(problem, name)).mean for name in ("lookahead", "exact"))
        assert 0.995 <= lookahead / exact <= 1 + 1e-9


@pytest.mark.parametrize(("seed", "units"), [(0, 8), (6, 8), (6, 30), (12, 30), (13, 30)])
def test_it_stays_near_the_optimum_where_one_markdown_moves_the_market(seed, units):
    problem = seeded_chain(2, seed, units=units, reviews=3, ladder=COARSE_LADDER)
    lookahead, exact = (evaluate(solve(problem, name)).mean for name in ("lookahead", "exact"))
    assert 0.995 <= lookahead / exact <= 1 + 1e-9


@pytest.mark.parametrize(("stores", "seed", "reviews"), [(2, 6, 2), (2, 13, 2), (3, 16, 3)])
@pytest.mark.slow
def test_a_few_stores_with_deep_stock_earn_as_much_as_under_heur1(stores, seed, reviews):
    problem = seeded_chain(stores, seed, units=1000, reviews=reviews, ladder=COARSE_LADDER)
    lookahead, heur1 = (evaluate(solve(problem, name)).mean for name in ("lookahead", "heur1"))
    assert lookahead >= 0.999 * heur1


@pytest.mark.parametrize("seed", [518, 486, 536, 1060])
def test_two_stores_in_a_zone_under_a_least_shipment_earn_the_optimum(seed):
    """Values from a market alone earn 76% to 88% of it on these."""
    problem = one_zone_in_lots(seed)
    lookahead, exact = (evaluate(solve(problem, name)).mean for name in ("lookahead", "exact"))
    assert lookahead == pytest.approx(exact, rel=1e-9)


def test_a_thin_region_beside_a_wide_one_earns_what_each_would_alone():
    thin, wide = (
        seeded_chain(stores, 6, units=30, reviews=2, ladder=COARSE_LADDER) for stores in (2, 20)
    )
    stores = [
        store.model_copy(update={"id": f"{region} {store.id}", "region": region})
        for region, chain in (("thin", thin), ("wide", wide))
        for store in chain.stores
    ]
    both = solve(thin.model_copy(update={"stores": stores}), "lookahead")
    earned = simulate(both, RandomSeasons(both.problem, 2000, 0)).revenue.mean(axis=0)
    assert earned[:2].sum() == pytest.approx(evaluate(solve(thin, "exact")).mean, rel=5e-3)
    assert earned[2:].sum() == pytest.approx(evaluate(solve(wide, "lookahead")).mean, rel=3e-3)


@pytest.mark.parametrize("problem", [ladder_store(), one_store(20, 50, periods=[1] * 4)])
def test_with_nobody_to_trade_with_it_is_periodic_review(problem):
    lookahead, periodic = (
        evaluate(solve(problem, name)).mean for name in ("lookahead", "periodic")
    )
    assert lookahead == pytest.approx(periodic, rel=1e-9)


def test_the_search_needs_only_a_few_passes():
    assert solve(seeded_chain(60, 0), "lookahead").market_prices.passes <= 10


def test_a_coarse_grid_loses_under_a_tenth_of_a_percent():
    problem = seeded_chain(10, 0, units=400, reviews=6)
    fine, coarse = (LookaheadPolicy(problem, on_points(points)) for points in (10**6, 60))
    assert fine.grid.is_exact
    assert not coarse.grid.is_exact
    assert evaluate(coarse).mean == pytest.approx(evaluate(fine).mean, rel=1e-3)


def test_unsure_of_demand_it_takes_the_price_that_is_best_over_both_scenarios():
    ladder, higher = [100, 85, 70, 55, 40], 0

    def season(stock, rate, **more):
        rules = {"ladder": ladder, "markdown_only": True, "periods": [1] * 5}
        return one_store(stock, rate, shape=2.5, scale=65, price=100, **rules, **more)

    def best_from(problem, price):
        store = problem.stores[0].model_copy(update={"fixed_price": price})
        return evaluate(solve(problem.model_copy(update={"stores": [store]}), "periodic")).mean

    for stock in range(10, 70, 8):
        worth = [sum(best_from(season(stock, rate), p) for rate in (12, 28)) for p in ladder]
        (sure,), (unsure,) = (
            solve(season(stock, 20, level_error=error), "lookahead").opening.first().prices
            for error in (0, 0.4)
        )
        assert unsure == ladder[worth.index(max(worth))]
        higher += unsure > sure
    assert higher


def test_unsure_of_demand_it_reads_no_cell_that_was_never_filled(monkeypatch):
    problem = seeded_chain(3, 0, reviews=3).model_copy(update={"level_error": 0.3})
    expected = solve(problem, "lookahead").opening.first()
    empty, litter = LadderProgram.table, cycle([np.inf, np.inf, -np.inf, -np.inf])
    monkeypatch.setattr(LadderProgram, "table", lambda *of: np.full_like(empty(*of), next(litter)))
    policy = solve(problem, "lookahead")
    state = ChainState.opening(problem)
    with np.errstate(invalid="raise"):
        assert np.isfinite(policy.values(0, state.stock, policy.price_state(state), False)[1]).all()
    assert policy.opening.first() == expected


@pytest.mark.parametrize("seed", range(10))
def test_unsure_of_demand_it_keeps_the_rules(seed):
    rules = ("price", "transfer", "zone", "target")[: seed % 5]
    problem = random_problem(seed, rules=rules).model_copy(update={"level_error": 0.1 + seed / 10})
    assert broken_by_plan(problem, plan_product(problem, "lookahead", 0, appraise=True)) == []
