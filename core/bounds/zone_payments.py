"""Side payments that make the stores of a zone want the same price.

A store's own program would plan to price alone. So in each period it is paid a sum for the level
that it charges. The payments add to zero over any stores that are sure to be at a level together,
so they are Lagrange multipliers, and a bound found with any such payments holds. They start at what
the average of those stores would gain at the level less what this one gains, and then follow the
bound's subgradient.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.model.moves import Moves
from core.model.problem import Problem
from core.store.ladder import LadderProgram, Market
from core.store.poisson import expected_sales
from core.store.pricing import LadderPricing
from core.tuning import BoundTuning


def better_payments(
    ladder: LadderPricing, program: LadderProgram, market: Market, turn: int, tuning: BoundTuning
) -> tuple[Floats, float]:
    """Payments, [stores, periods, levels], that give a bound no higher than the program's own,
    and the share of the bound that they take off.

    `turn` counts the calls before this one; the steps shrink from call to call.
    """
    problem, moves, means = ladder.problem, ladder.moves, ladder.means
    stock, reviews = problem.opening_stock(), len(problem.periods)
    after, before = program.table(reviews), program.table(1)
    prices = np.nan_to_num(moves.table.prices)
    revenue = (prices[:, None, :] * means).mean(axis=(1, 2))
    weight = np.minimum(revenue, (stock + 1) * prices.max() / reviews) + 1e-9

    def tried(payments: Floats) -> tuple[float, Floats, Floats]:
        paid = program.paying(payments)
        paid.solve(market, after, before)
        return paid.value(before, stock), payments, paid.gradient(market, after, stock).at_level

    groups = _groups(problem, moves)
    first = best = latest = tried(program.payments)
    if turn == 0:
        gains = _level_gains(problem, moves, means, market)
        gains -= np.take_along_axis(gains, moves.start[:, None, None] % moves.levels, axis=2)
        guess = -_centred(gains, moves, groups, np.ones(len(stock)))
        best = latest = min(best, tried(guess), key=lambda trial: trial[0])
    direction = np.zeros(means.shape)
    for step in range(turn * tuning.steps_a_round, (turn + 1) * tuning.steps_a_round):
        _, payments, at_level = latest
        direction += (1 - tuning.momentum) * (_centred(at_level, moves, groups, weight) - direction)
        latest = tried(payments - tuning.first_step * tuning.step_decay**step * direction)
        best = min(best, latest, key=lambda trial: trial[0])
    return best[1], float((first[0] - best[0]) / (abs(first[0]) or 1))


def _groups(problem: Problem, moves: Moves) -> Ints:
    """A number for each [store, level]. Stores with the same one are at that level together.

    That holds for a zone's stores that share a price today, and for all those above a rung, which
    reach it only by the zone's cut. But one that is overridden or held may miss the first cut.
    """
    own, fixed = moves.price_in(moves.start), ~np.isnan(problem.required_prices())
    zone_of = np.arange(len(own))
    for zone in moves.zones:
        zone_of[zone.stores] = zone.stores[0]
    rank = 2 * np.unique(own, return_inverse=True)[1] + fixed + 1
    kind = np.where((moves.table.prices < own[:, None]) & ~fixed[:, None], 0, rank[:, None])
    key = (zone_of[:, None] * (rank.max() + 1) + kind) * moves.levels + np.arange(moves.levels)
    return np.unique(key, return_inverse=True)[1].reshape(key.shape)


def _centred(figures: Floats, moves: Moves, groups: Ints, weight: Floats) -> Floats:
    """Weight times each store's difference from its group's mean: it sums to zero over a group."""
    periods = figures.shape[1]
    cell = groups[:, None, :] * periods + np.arange(periods)[:, None]
    weights = np.broadcast_to(weight[:, None, None], figures.shape)
    totals = (np.bincount(cell.ravel(), each.ravel()) for each in (figures * weights, weights))
    mean = np.divide(*totals)[cell]
    shared = np.bincount(groups.ravel())[groups] > 1
    may_have_moved = ~np.logical_and.accumulate(moves.table.frozen == 1).T
    return np.asarray((figures - mean) * weights * shared[:, None, :] * may_have_moved[:, :, None])


def _level_gains(problem: Problem, moves: Moves, means: Floats, market: Market) -> Floats:
    """Roughly what each level earns in each period, over what the units are worth otherwise."""
    prices, stock = np.nan_to_num(moves.table.prices), problem.opening_stock()[:, None]
    demand, margins = means.sum(axis=1), prices - problem.salvage
    sales = expected_sales(demand, stock)
    alone = (margins * sales / np.maximum(demand, 1e-12))[:, None, :] * means

    # A store short of stock at its zone's best single price buys, and one with too much sells.
    unit_value = margins * (expected_sales(demand, stock + 1) - sales) + problem.salvage
    level = np.zeros(len(stock), dtype=np.int64)
    for zone in moves.zones:
        level[zone.stores] = (margins * sales)[zone.stores].sum(axis=0).argmax()
    own_value = unit_value[np.arange(len(stock)), level]
    worth = np.clip(own_value[:, None], market.sell.T, market.buy.T)
    trading = np.maximum(prices[:, None, :] - worth[:, :, None], 0.0) * means
    trades = ((worth != own_value[:, None]) | np.isfinite(market.buy - market.sell).T).any(axis=1)
    return np.where(trades[:, None, None], trading, alone)
