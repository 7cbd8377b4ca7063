"""The Lagrangian bound: no policy for the chain can expect more.

Only one thing couples the stores of a region: at each review the units sent equal the units
received. Replace that by a market in which a store may sell a unit at m[k], or buy one at m[k] plus
the transfer cost. Each store then solves its own program, and for any m their values sum to an
upper bound. The sum is convex in m, and its gradient is the net units that the stores expect to
sell.

The search may use a coarse grid and stop early. The bound does neither: it is one more pass at the
m found, on every unit of stock. Why it stays valid:

- m never rises from one review to the next and never falls below the salvage value. So a store
  gains nothing by buying more than it could sell before the next review, or needs for a change of
  price. Capping its stock there loses only the far tail of one period's demand, and what that tail
  could earn is added back. `tail_beyond` works that out for a lower cap.
- Zones are relaxed by payments that cancel within each. The least shipment and the sell-through
  target are dropped, which can only raise it.
- Free prices are optimised continuously, without the rules that tie one price to the next.
- Stock too deep for that pass is bounded by the fluid form instead.

A sized problem has the bound of `sized.py`, and this one too if parcels are all that it adds.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.bounds.fluid import fluid_bound
from core.bounds.market_search import MarketPrices, search_market
from core.bounds.sized import sized_bound
from core.bounds.zone_payments import better_payments
from core.model.free_prices import highest_useful_prices, price_grid, without_price_rules
from core.model.moves import Moves
from core.model.network import Network, network_of
from core.model.problem import Problem
from core.store.free_price import FreePricing
from core.store.grid import StockGrid
from core.store.poisson import demand_ceiling, expected_sales
from core.store.pricing import LadderPricing
from core.tuning import BOUND, BoundTuning

_TAIL = 1e-12  # the chance of demand beyond the cap on a store's stock
_ROUNDING = 1e-10


def lagrangian_bound(problem: Problem, tuning: BoundTuning = BOUND) -> float:
    """An upper bound on the net revenue that any policy can expect."""
    if not problem.is_plain:
        free = problem.rules.model_copy(update={"shipment_cost": 0, "max_destinations": None})
        relaxed = problem.model_copy(update={"rules": free})
        return min(sized_bound(problem), lagrangian_bound(relaxed) if relaxed.is_plain else np.inf)
    if problem.ladder is None:
        problem = without_price_rules(problem)
    ladder = search_ladder(problem, tuning) if problem.ladder is None else LadderPricing(problem)
    return bound_at(problem, find_market(ladder, network_of(problem), tuning), tuning)


def search_ladder(problem: Problem, tuning: BoundTuning) -> LadderPricing:
    """A short ladder that stands in for continuous prices while the market is searched."""
    return LadderPricing(problem, price_grid(problem, tuning.search_rungs))


def find_market(ladder: LadderPricing, network: Network, tuning: BoundTuning) -> MarketPrices:
    """The market prices and zones' side payments that give about the lowest bound."""
    problem, zones = ladder.problem, ladder.moves.zones
    stock, busiest = problem.opening_stock(), ladder.means.max(axis=(1, 2))
    needed = np.ceil(busiest + 2 * np.sqrt(busiest)).astype(np.int64)
    units = np.maximum(stock, np.minimum(needed, network.within_reach(stock)))
    points = tuning.search_points_in_zones if zones else tuning.search_points
    program = ladder.program(StockGrid.covering(units, points))
    prices = search_market(ladder, network, program, tuning)
    for turn in range(tuning.most_zone_rounds if zones else 0):
        market = prices.market(problem, network)
        payments, gain = better_payments(ladder, program, market, turn, tuning)
        program = program.paying(payments)
        prices = search_market(ladder, network, program, tuning)
        if turn and gain < tuning.least_round_gain:
            break
    return prices


def bound_at(problem: Problem, prices: MarketPrices, tuning: BoundTuning = BOUND) -> float:
    """The bound that these market prices prove."""
    pricing: LadderPricing | FreePricing
    if problem.ladder is None:
        problem = without_price_rules(problem)
        pricing, highest = FreePricing(problem), float(highest_useful_prices(problem).max())
    else:
        pricing = LadderPricing(problem)
        highest = pricing.highest_price
    network, stock, moves = network_of(problem), problem.opening_stock(), pricing.moves
    reviews, busiest = len(problem.periods), pricing.means.max(axis=(1, 2))
    cap = np.maximum(demand_ceiling(busiest, _TAIL), moves.least_stock)
    cap = np.minimum(cap, network.within_reach(stock))
    grid = StockGrid(np.ones_like(stock), np.maximum(np.maximum(stock, cap), 1))
    # Past a ceiling above the mean, the excess expected is at most the mean times the chance.
    tail = reviews * 2 * _TAIL * (busiest + 1).sum() * max(highest - problem.salvage, 0.0)

    market, bound, cells = prices.market(problem, network), np.inf, len(stock) * grid.width
    if isinstance(pricing, FreePricing):
        steps = reviews * max(float(grid.top @ _outcomes(busiest)), 10.0 * cells)
        if steps <= tuning.most_free_price_steps:
            before = pricing.periodic(grid, [market])[1]
            bound = before[0, np.arange(len(stock)), 0, stock].sum() + tail
    else:
        outcomes = _outcomes(pricing.means.mean(axis=(1, 2)))
        steps = moves.table.reachable.sum(axis=(0, 2)) @ (grid.top * outcomes)
        if cells * moves.states <= tuning.most_cells and steps <= tuning.most_steps:
            program = pricing.program(grid).paying(prices.payments)
            program.solve(market, program.table(1), before := program.table(1))
            bound = program.value(before, stock) + tail
    if grid.width > tuning.search_points or bound == np.inf:
        bound = min(bound, fluid_bound(pricing, network, highest))
    return net_bound(bound, moves)


def tail_beyond(ladder: LadderPricing, network: Network, cap: Ints, prices: MarketPrices) -> float:
    """The most that the stores' programs lose by holding no more than `cap`, [stores], which must
    cover their opening stock and a change of price.

    Each buyer beyond it would have been sold a unit bought at the last review's price or more.
    """
    problem = ladder.problem
    capped = cap < network.within_reach(problem.opening_stock())
    busiest, cost = ladder.open_means[capped].max(axis=1), prices.market(problem, network).buy[-1]
    margins = np.fmax(ladder.moves.table.prices - cost[:, None], 0.0)[capped]
    lost = margins * (busiest - expected_sales(busiest, cap[capped, None]))
    return len(problem.periods) * float(lost.max(axis=1).sum())


def net_bound(value: float, moves: Moves) -> float:
    """The stores' values less the fees of overrides, and safe from rounding."""
    return float(value + _ROUNDING * abs(value) - moves.override_fees.sum())


def _outcomes(mean: Floats) -> Floats:
    """About how many values of Poisson demand a program sums over."""
    return np.asarray(14 * np.sqrt(mean) + 16)
