"""What sized lookahead makes of later transfers."""

import numpy as np
import pytest

from core.policies.registry import solve
from core.store.poisson import expected_sales
from core.store.sized import Holdings, Market, Trials, numbered, value_trials
from tests.core.random_problems import sized_style


def market_of(problem):
    policy = solve(problem, "lookahead")
    on_hand, due = problem.opening_stock_by_size(), np.zeros((len(problem.stores), 4, 3), int)
    held = Holdings.unmoved(on_hand, due, 0, int(policy.timeline.landing[0]))
    return policy._later_transfers.market(0, held, ~np.isnan(policy.demand.prices))


def test_a_size_is_worth_its_price_where_the_region_is_short_and_salvage_where_it_is_long():
    regions = {store: {"region": "ab"[store // 2]} for store in range(4)}
    stocks = [(0, 1, 200), (0, 0, 200), (200, 200, 200), (0, 0, 0)]
    problem = sized_style(stocks, [20] * 4, more_of_stores=regions)
    worth = market_of(problem).worth
    assert worth[:2, :2].min() > 0.9 * min(problem.ladder)
    assert [*worth[:2, 2], *worth[2:].ravel()] == pytest.approx([problem.salvage] * 8, abs=0.1)


def test_only_later_parcels_that_land_in_time_count_and_dear_ones_count_less():
    def restocked(**rules):
        return market_of(sized_style([(2, 2, 2)] * 4, [4] * 4, **rules)).restocked

    assert (restocked(transfer_time=1) > 0).tolist() == [False, False, True, True]
    assert not restocked(transfer_time=3).any()
    assert not restocked(max_destinations=0).any()
    assert restocked(shipment_cost=600)[-1] < restocked(shipment_cost=6)[-1] / 5


def test_a_store_that_will_be_restocked_is_not_priced_as_if_it_would_run_out():
    # The first store is short, and the others have far too much.
    problem = sized_style([(1, 1, 1), *[(60, 60, 60)] * 7], [8] * 8, reviews=8, loss=0)
    periodic, lookahead = (solve(problem, name) for name in ("periodic", "lookahead"))
    values = [each.possible_moves().first_price_values()[0] for each in (periodic, lookahead)]
    alone, restocked = (each[2] / each[1] for each in values)  # one rung down, over today's
    assert alone < 0.9 < 0.95 < restocked


def test_the_value_is_the_average_over_when_the_store_is_restocked():
    problem = sized_style([(2, 0, 5)], [6], loss=0)
    policy = solve(problem)
    demand, level, worth = policy.demand, 1, np.array([[20.0, 45.0, 8.0]])
    restocked, stock = np.array([0, 0.2, 0.2, 0.7]), problem.opening_stock_by_size()
    trials = Trials.of(demand, 1)
    trials.path[0] = numbered(0, level, level)
    held = Holdings.unmoved(stock, np.zeros((1, 4, 3), int), 0, 0)
    value_trials(demand, held, Market(worth, np.array([True]), restocked, 0.8), trials, 0, 0, 1)

    price, buyers = demand.prices[0, level], np.outer(demand.buyers[0, level], demand.shares[0])
    sold = expected_sales(buyers, stock)  # before each step, by size

    def restocked_at(step):
        later = 0.8 * (buyers[-1] - buyers[step]) * np.maximum(price - worth, 0)
        return (price * sold[step] + worth * (stock - sold[step]) + later).sum()

    never = (price * sold[-1] + problem.salvage * (stock - sold[-1])).sum()
    expected = 0.2 * restocked_at(1) + 0.5 * restocked_at(3) + 0.3 * never
    assert trials.values[0, -1] == pytest.approx(expected, rel=1e-3)
