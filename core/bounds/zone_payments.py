"""Side payments that make the stores of a zone want the same price.

A store's own program would plan to price alone. So in each period it is paid a sum for the level
that it charges. The payments add to zero over a zone that shares a price, so they are Lagrange
multipliers, and a bound found with any such payments holds. They start at what the zone's average
store would gain at a level less what this one gains, and then follow the bound's subgradient.
"""

import numpy as np

from core.arrays import Floats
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

    first = best = latest = tried(program.payments)
    if turn == 0:
        guess = -_centred(_level_gains(problem, moves, means, market), moves, np.ones(len(stock)))
        best = latest = min(best, tried(guess), key=lambda trial: trial[0])
    direction = np.zeros(means.shape)
    for step in range(turn * tuning.steps_a_round, (turn + 1) * tuning.steps_a_round):
        _, payments, at_level = latest
        direction += (1 - tuning.momentum) * (_centred(at_level, moves, weight) - direction)
        latest = tried(payments - tuning.first_step * tuning.step_decay**step * direction)
        best = min(best, latest, key=lambda trial: trial[0])
    return best[1], float((first[0] - best[0]) / (abs(first[0]) or 1))


def _centred(figures: Floats, moves: Moves, weight: Floats) -> Floats:
    """Weight times each store's difference from its zone's mean: this sums to zero over a zone."""
    centred = np.zeros(figures.shape)
    together = ~np.logical_and.accumulate(moves.table.frozen == 1).T
    for stores in (zone.stores for zone in moves.zones):
        mean = np.average(figures[stores], axis=0, weights=weight[stores])
        centred[stores] = (figures[stores] - mean) * (weight[:, None] * together)[stores, :, None]
    return centred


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
