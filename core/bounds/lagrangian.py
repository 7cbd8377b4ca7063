"""The Lagrangian bound: no policy for the chain can expect more.

Only one thing couples the stores of a region: at each review the units sent equal the units
received. Replace that by a market in which a store may sell a unit at m[k], or buy one at m[k] plus
the transfer cost. Each store then solves its own program, and for any m their values sum to an
upper bound. The sum is convex in m, and its gradient is the net units that the stores expect to
sell.

The search may use a coarse grid and stop early. The bound does neither: it is one more pass at the
m found, on every unit of stock. Why it stays valid:

- m never rises from one review to the next and never falls below the salvage value. So a store
  gains nothing by buying more than it could sell before the next review, and capping its stock
  there loses only the far tail of one period's demand. What that tail could earn is added back.
- Zones are relaxed by payments that cancel within each. The least shipment and the sell-through
  target are dropped, which can only raise it.
- Free prices are optimised continuously, without the rules that tie one price to the next.
- Stock too deep for that pass is bounded by the fluid form instead.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.bounds.fluid import fluid_bound, free_price_response, ladder_response
from core.bounds.market_search import MarketPrices, search_market
from core.bounds.zone_payments import better_payments
from core.model.free_prices import highest_useful_prices, price_grid, without_price_rules
from core.model.moves import Moves, allowed_moves
from core.model.network import Network, network_of
from core.model.problem import Problem
from core.store.free_price import FreePrices
from core.store.grid import StockGrid, read
from core.store.ladder import LadderProgram, ladder_means
from core.store.poisson import demand_ceiling

_SEARCH_POINTS, _SEARCH_POINTS_IN_ZONES = 128, 64
_SEARCH_RUNGS = 24
_MOST_ZONE_TURNS, _WORTH_ANOTHER_TURN = 6, 1e-3
_TAIL = 1e-12
_ROUNDING = 1e-10
_MOST_CELLS, _MOST_STEPS, _MOST_FREE_PRICE_STEPS = 5e7, 2e10, 3e8


def lagrangian_bound(problem: Problem, *, most_passes: int = 60) -> float:
    """An upper bound on the net revenue that any policy can expect. Fewer passes only loosen it."""
    if problem.ladder is None:
        problem = without_price_rules(problem)
    network = network_of(problem)
    moves = search_moves(problem) if problem.ladder is None else allowed_moves(problem)
    means = ladder_means(problem, moves)
    prices = find_market(problem, moves, means, network, most_passes, tolerance=1e-7)
    return bound_at(problem, prices)


def search_moves(problem: Problem) -> Moves:
    """A short ladder that stands in for continuous prices while the market is searched."""
    return allowed_moves(problem, price_grid(problem, _SEARCH_RUNGS))


def find_market(
    problem: Problem,
    moves: Moves,
    means: Floats,
    network: Network,
    most_passes: int = 30,
    tolerance: float = 2e-5,
) -> MarketPrices:
    stock, busiest = problem.opening_stock(), means.max(axis=(1, 2))
    needed = np.ceil(busiest + 2 * np.sqrt(busiest)).astype(np.int64)
    units = np.maximum(stock, np.minimum(needed, network.within_reach(stock)))
    grid = StockGrid.covering(units, _SEARCH_POINTS_IN_ZONES if moves.zones else _SEARCH_POINTS)
    program = LadderProgram.build(means, moves, grid, problem.salvage)
    prices = search_market(problem, moves, means, network, program, most_passes, tolerance)
    for turn in range(_MOST_ZONE_TURNS if moves.zones else 0):
        market = prices.market(problem, network)
        payments, gain = better_payments(problem, moves, means, program, market, turn)
        program = program.paying(payments)
        prices = search_market(problem, moves, means, network, program, most_passes, tolerance)
        if turn and gain < _WORTH_ANOTHER_TURN:
            break
    return prices


def bound_at(problem: Problem, prices: MarketPrices) -> float:
    """The bound that these market prices prove."""
    if problem.ladder is None:
        return _free_price_bound(without_price_rules(problem), prices)
    network, moves = network_of(problem), allowed_moves(problem)
    means, highest = ladder_means(problem, moves), float(np.nanmax(moves.table.prices))
    grid, tail = _capped(problem, network, means.max(axis=(1, 2)), highest)
    cells = len(means) * moves.states * grid.width
    steps = moves.table.reachable.sum(axis=(0, 2)) @ (grid.top * _band(means.mean(axis=(1, 2))))
    bound = np.inf
    if cells <= _MOST_CELLS and steps <= _MOST_STEPS:
        program = LadderProgram.build(means, moves, grid, problem.salvage)
        before, market = program.table(1), prices.market(problem, network)
        program.paying(prices.payments).solve(market, program.table(1), before)
        bound = read(before[0], grid, moves.start, problem.opening_stock()).sum() + tail
    if grid.width > _SEARCH_POINTS or bound == np.inf:
        bound = min(bound, fluid_bound(problem, network, ladder_response(moves, means), highest))
    return _rounded_up(bound) - float(moves.override_fees.sum())


def _free_price_bound(problem: Problem, prices: MarketPrices) -> float:
    network, free = network_of(problem), FreePrices(problem)
    busiest, highest = free.most_demand().max(axis=1), float(highest_useful_prices(problem).max())
    grid, tail = _capped(problem, network, busiest, highest)
    bound = np.inf
    steps = max(float(grid.top @ _band(busiest)), 10.0 * len(busiest) * grid.width)
    if len(problem.periods) * steps <= _MOST_FREE_PRICE_STEPS:
        before = free.periodic(grid, prices.market(problem, network))[1]
        bound = before[0, np.arange(len(busiest)), problem.opening_stock()].sum() + tail
    if grid.width > _SEARCH_POINTS or bound == np.inf:
        bound = min(bound, fluid_bound(problem, network, free_price_response(problem), highest))
    return _rounded_up(bound)


def _capped(
    problem: Problem, network: Network, busiest: Floats, highest: float
) -> tuple[StockGrid, float]:
    """A grid of every unit that could matter, and the most that demand beyond it could earn."""
    stock = problem.opening_stock()
    units: Ints = np.minimum(demand_ceiling(busiest, _TAIL), network.within_reach(stock))
    grid = StockGrid(np.ones_like(stock), np.maximum(np.maximum(stock, units), 1))
    # Past a ceiling above the mean, the excess expected is at most the mean times the chance.
    lost_units = len(problem.periods) * 2 * _TAIL * (busiest + 1).sum()
    return grid, float(lost_units * max(highest - problem.salvage, 0.0))


def _band(mean: Floats) -> Floats:
    outcomes: Floats = 14 * np.sqrt(mean) + 16
    return outcomes


def _rounded_up(bound: float) -> float:
    return float(bound + _ROUNDING * abs(bound))
