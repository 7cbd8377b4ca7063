"""An upper bound for a sized problem. It relaxes what ties sizes, reviews and styles together:

- Each size has its own price, and may take any that the rules could allow at that review.
- A range may be whole or broken, as suits the seller. Parcels are free, with no limit on their
  size or number. Price changes are free, and zones and the sell-through target are dropped.
- In a store that can trade, sales need only be within demand and stock on average, and moves are
  instant once the first could have arrived. Deliveries come early.

For the last, give a unit of a size a worth w in each store: at least its salvage value, never
rising, at least the region's m where the store may send, and at most m plus the transfer cost where
it may receive. No move then gains, so any season earns at most the supply's worth plus the sum of
price less w over its sales. Any such w gives a bound, and the lowest on a grid is taken.

A store that cannot trade gets a dynamic program for each size, which counts its luck as well.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel
from core.model.free_prices import highest_useful_prices
from core.model.moves import allowed_moves
from core.model.network import network_of
from core.model.problem import Problem
from core.model.reservation import Weibull
from core.model.sizes import SizedStock, Timeline
from core.store.poisson import mean_demand, pmf_on_grid, pmf_size
from core.tuning import BOUND

_ROUNDING = 1e-9


@by_reference
class _Demand(NamedTuple):
    means: Floats
    """[stores, periods, levels]: buyers of all sizes, with a full range."""
    prices: Floats
    shares: Floats
    loss: float
    salvage: float
    period: Ints
    share: Floats

    @classmethod
    def of(cls, problem: Problem, prices: Floats, timeline: Timeline) -> "_Demand":
        means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices)
        terms = float(problem.broken_range_loss), float(problem.salvage)
        return cls(means, prices, problem.size_shares(), *terms, timeline.period, timeline.share)


def sized_bound(problem: Problem) -> float:
    """A net revenue that no policy can expect to exceed, whatever share of a parcel it pays."""
    timeline, stock = Timeline.of(problem), SizedStock.opening(problem)
    on_hand, due, landing = stock.on_hand[0], stock.in_transit[0], int(timeline.landing[0])
    may_move = landing < timeline.steps and problem.rules.max_destinations != 0
    network, alone = network_of(problem, transfers=may_move), np.full(on_hand.shape, np.inf)
    if problem.ladder is None:
        worths, margins = _free_price_margins(problem)
    else:
        moves = allowed_moves(problem)
        demand = _Demand.of(problem, moves.table.prices, timeline)
        reachable = moves.table.reachable[1:].swapaxes(0, 1)
        is_open = np.asarray(reachable.reshape(*reachable.shape[:2], -1, moves.levels).any(axis=2))
        worths, margins = _ladder_margins(demand, is_open)
        supply = stock.supply()[0]
        wanted = (network.region == network.regions)[:, None] & (supply <= BOUND.most_size_units)
        most = int(supply[wanted].max(initial=0))
        room = np.empty((2, most + 1)), np.empty(pmf_size(demand.means.max(), most))
        _solve_alone(demand, is_open.copy(), on_hand, due, wanted, *room, alone)

    # The bound at each worth, [stores, sizes, worths], before the first landing and from then on.
    by_step = margins[:, timeline.period] * timeline.share[:, None]
    shares = problem.size_shares()[:, :, None]
    early, late = (
        units[:, :, None] * worths + shares * by_step[:, steps].sum(axis=1)[:, None]
        for units, steps in (
            (on_hand + due[:, :landing].sum(axis=1), slice(landing)),
            (due[:, landing:].sum(axis=1), slice(landing, None)),
        )
    )
    curves = late + np.minimum.accumulate(early[..., ::-1], axis=2)[..., ::-1]
    bound = np.minimum(curves.min(axis=2), alone)[network.region == network.regions].sum()
    for region in range(network.regions):
        stores = network.stores_in(region)
        rights = network.may_send[stores], network.may_receive[stores]
        bound += _in_a_market(curves[stores], worths, *rights, problem.transfer_cost)
    return float(bound + _ROUNDING * abs(bound))


def _worths(salvage: float, highest: float) -> Floats:
    return np.linspace(salvage, max(highest, salvage + 1), BOUND.unit_worths)


def _ladder_margins(demand: _Demand, is_open: Flags) -> tuple[Floats, Floats]:
    """A grid of worths, and the most that a period's sales earn above each; [stores, periods, _]"""
    worths = _worths(demand.salvage, float(np.nanmax(demand.prices)))
    above = np.fmax(demand.prices[:, :, None] - worths, 0)
    return worths, ((demand.means * is_open)[..., None] * above[:, None]).max(axis=2)


def _free_price_margins(problem: Problem) -> tuple[Floats, Floats]:
    worths = _worths(problem.salvage, float(highest_useful_prices(problem).max()))
    shoppers = Weibull(problem.shapes()[:, None, None], problem.scales()[:, :, None])
    prices = shoppers.best_price(worths)
    margins = np.maximum(shoppers.survival(prices) * (prices - worths), 0)
    return worths, problem.shoppers()[:, :, None] * margins


def _in_a_market(
    curves: Floats, worths: Floats, sends: Flags, receives: Flags, cost: float
) -> float:
    """A region's bound at the best m for each size, from `curves` [stores, sizes, worths].

    The curves are convex, so a straight line between two of their points lies above them.
    """
    grid, top = np.arange(len(worths)), len(worths) - 1
    lowest = np.where(sends[:, None, None], grid, 0)
    highest = np.where(receives[:, None, None], grid + cost / (worths[1] - worths[0]), top)
    best = np.clip(curves.argmin(axis=2)[:, :, None], lowest, np.minimum(highest, top))
    below = np.minimum(best.astype(np.int64), top - 1)
    low, high = (np.take_along_axis(curves, at, axis=2) for at in (below, below + 1))
    return float((low + (best - below) * (high - low)).sum(axis=0).min(axis=1).sum())


@kernel
def _solve_alone(
    demand: _Demand,
    is_open: Flags,
    on_hand: Ints,
    due: Ints,
    wanted: Flags,
    values: Floats,
    chances: Floats,
    result: Floats,
) -> None:
    """Where `wanted`, the most that a size can expect in a store that never trades."""
    later, now, levels = values[0], values[1], demand.prices.shape[1]
    for store, size in np.ndindex(wanted.shape):
        if not wanted[store, size]:
            continue
        top = int(on_hand[store, size])
        for step in range(len(demand.period)):
            top += due[store, step, size]
        for units in range(top + 1):
            later[units] = demand.salvage * units
        for step in range(len(demand.period) - 1, -1, -1):
            period, share = demand.period[step], demand.share[step] * demand.shares[store, size]
            for units in range(top + 1):
                now[units] = -np.inf
            for choice in range(2 * levels if demand.loss else levels):
                level, pace = choice % levels, 1 - demand.loss * (choice // levels)
                if not is_open[store, period, level]:
                    continue
                mean = demand.means[store, period, level] * share * pace
                first, count = pmf_on_grid(mean, 1, top, chances)
                for units in range(top + 1):
                    value = 0.0
                    for index in range(count):
                        sold = min(first + index, units)
                        worth = demand.prices[store, level] * sold + later[units - sold]
                        value += chances[index] * worth
                    now[units] = max(now[units], value)
            top -= due[store, step, size]
            for units in range(top + 1):
                later[units] = now[units + due[store, step, size]]
        result[store, size] = later[on_hand[store, size]]
