import numpy as np
import pytest

from core.model.moves import allowed_moves
from core.store.grid import StockGrid, read
from core.store.ladder import LadderProgram, Market, ladder_means
from tests.core import brute_force
from tests.core.random_problems import random_problem


def solved(problem, market, most_units):
    moves, stock = allowed_moves(problem), problem.opening_stock()
    grid = StockGrid.covering(np.full(len(stock), most_units), most_units)
    program = LadderProgram.build(ladder_means(problem, moves), moves, grid, problem.salvage)
    after, before = program.table(len(problem.periods)), program.table(1)
    program.solve(market, after, before)
    values = read(before[0], grid, moves.start, stock) - moves.override_fees
    return values, program.gradient(market, after, stock)


def random_market(problem, seed):
    rng = np.random.default_rng(seed)
    sell = rng.uniform(10, 60, (len(problem.periods), len(problem.stores)))
    barred = np.where(rng.random((2, *sell.shape)) < 0.3, np.inf, 0)
    return Market(sell - barred[0], sell + 4 + barred[1])


@pytest.mark.parametrize("units", [3, 20, 130])
def test_the_program_matches_one_written_with_whole_matrices(units):
    for seed in range(25):
        problem = random_problem(seed, stores=2, units=units, rules=("price",))
        market = random_market(problem, seed)
        expected = [
            brute_force.trading_store(problem, i, market.sell[:, i], market.buy[:, i], units + 4)
            for i in range(2)
        ]
        assert solved(problem, market, units + 4)[0] == pytest.approx(expected, rel=1e-9, abs=1e-7)


def test_the_units_sent_are_the_slope_of_the_value_in_the_markets_price():
    for seed in range(25):
        problem = random_problem(seed, units=12, rules=("price",))
        market = random_market(problem, seed)
        values, flows = solved(problem, market, 20)
        assert flows.at_level.sum(axis=2) == pytest.approx(1, abs=1e-3)
        for review, nudge in enumerate(1e-6 * np.eye(3)[:, :, None]):
            nudged, _ = solved(problem, Market(market.sell + nudge, market.buy + nudge), 20)
            assert flows.sent[review] == pytest.approx((nudged - values) / 1e-6, abs=1e-3)
