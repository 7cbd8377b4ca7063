"""Periodic review on a ladder (Bitran and Mondschein, equation 5), for each store on its own.

With n units in price state q, review k has two values, before and after its decisions:

    after[k, q, n]  = E[price(q) min(D, n) + before[k + 1, q, n - min(D, n)]]
    before[k, q, n] = max over allowed q' and stock j of
                      after[k, q', j] - fee + sell[k] (n - j)+ - buy[k] (j - n)+

where D is the period's demand at that price, and before[K, q, n] = salvage n. The paper's store
cannot trade, so j = n. The Lagrangian bound gives it a market. States that the season cannot reach
are skipped, and their entries are left unwritten.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import kernel
from core.model.moves import Moves, MoveTable
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.store.curves import add_convolution, trade
from core.store.grid import StockGrid, read
from core.store.poisson import mean_demand, pmf_on_grid, pmf_size
from core.store.vectors import LANES, counting_from, filled, load, maximum, save

_NEGLIGIBLE_MASS = 1e-6  # the gradient leaves out states less likely than this


class Market(NamedTuple):
    """What a store gets for a unit and pays for one, [reviews, stores]; infinite where barred."""

    sell: Floats
    buy: Floats
    least: int = 1
    """The fewest units in a trade."""

    @classmethod
    def closed(cls, reviews: int, stores: int) -> "Market":
        barred = np.full((reviews, stores), np.inf)
        return cls(-barred, barred)


class Pmfs(NamedTuple):
    """The distribution of demand for each [store, period, level], in steps of the stock grid."""

    first: Ints
    length: Ints
    offset: Ints
    chances: Floats
    """All the pmfs end to end, each followed by at least LANES zeros."""


class Gradient(NamedTuple):
    """The slopes of the stores' values in the market's prices and in the payments."""

    sent: Floats
    """[reviews, stores]: the net units that each store expects to sell to the market."""
    at_level: Floats
    """[stores, periods, levels]: the chance of charging each price."""


class LadderProgram(NamedTuple):
    """The part of the program that stays the same from one market to the next."""

    moves: MoveTable
    start: Ints
    grid: StockGrid
    pmfs: Pmfs
    salvage: float
    payments: Floats
    """[stores, periods, levels]: earned for a period at a level, whatever is sold."""
    moves_are_nested: bool

    @classmethod
    def build(cls, means: Floats, moves: Moves, grid: StockGrid, salvage: float) -> "LadderProgram":
        """`means` is the buyers expected, [stores, periods, levels]."""
        # A pmf's length is concave in its mean, so the average mean allows enough for all.
        units, total = max(grid.units.tolist()), float(means.sum())
        each = min(pmf_size(total / means.size, units) + 3, grid.width) + LANES
        chances = np.empty(means.size * each + pmf_size(total, units))
        places, payments = np.empty((3, *means.shape), np.int64), np.zeros(means.shape)
        pmfs = Pmfs(places[0], places[1], places[2], chances)
        _fill_pmfs(means, grid, pmfs)
        return cls(moves.table, moves.start, grid, pmfs, float(salvage), payments, moves.are_nested)

    def paying(self, payments: Floats) -> "LadderProgram":
        return self._replace(payments=payments)

    def table(self, reviews: int, copies: int = 1) -> Floats:
        """An empty table of values, [reviews, stores, copies * states, points]."""
        _, stores, states, _ = self.moves.successor.shape
        return np.empty((reviews, stores, copies * states, self.grid.width))

    def solve(self, market: Market, after: Floats, before: Floats, copy: int = 0) -> None:
        """Fill one copy in each table. A table of one review keeps the first."""
        row = copy * self.moves.successor.shape[2]
        _backward(self, market, after, before, row, np.zeros(after.shape[3] + LANES))

    def value(self, before: Floats, stock: Ints) -> float:
        """The sum of the stores' opening values in a solved table, with this stock [stores]."""
        return float(read(before[0], self.grid, self.start, stock).sum())

    def gradient(self, market: Market, after: Floats, stock: Ints) -> Gradient:
        """Play a solved program forward from `stock` [stores], in a market with no least trade."""
        (reviews, stores, states, width), shape = after.shape, self.payments.shape
        slopes = Gradient(np.zeros((reviews, stores)), np.zeros(shape))
        room = np.zeros((2, states, width)), np.zeros((2, states)), np.empty(width)
        _forward(self, market, after, stock, (*room, np.empty(width, np.int64)), slopes)
        return slopes


def ladder_means(problem: Problem, moves: Moves) -> Floats:
    """Buyers expected, [stores, periods, levels]."""
    return mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), moves.table.prices)


@kernel
def _fill_pmfs(means: Floats, grid: StockGrid, pmfs: Pmfs) -> None:
    (stores, periods, levels), (first, count, offset, chances), end = means.shape, pmfs, 0
    for store in range(stores):
        for period in range(periods):
            for level in range(levels):
                at, last = (store, period, level), (store, period - 1, level)
                if period and means[at] == means[last]:
                    first[at], count[at], offset[at] = first[last], count[last], offset[last]
                    continue
                first[at], count[at] = pmf_on_grid(
                    means[at], grid.step[store], grid.top[store], chances[end:]
                )
                offset[at] = end
                end += count[at] + LANES
                save(chances, end - LANES, filled(0.0))


@kernel
def _backward(
    program: LadderProgram, market: Market, after: Floats, before: Floats, row: int, scratch: Floats
) -> None:
    moves, _, grid, pmfs, salvage, payments, are_nested = program
    reviews, (_, stores, states, levels) = len(moves.frozen), moves.successor.shape
    for store in range(stores):
        step, points = grid.step[store], grid.top[store] + 1
        # Running on to a whole number of vectors is quicker than stopping within one.
        whole, least = -(-points // LANES) * LANES, max(market.least // step, 1)
        for review in range(reviews - 1, -1, -1):
            earlier = before[review % len(before), store, row:]
            later = before[(review + 1) % len(before), store, row:]
            options, is_last = after[review % len(after), store, row:], review == reviews - 1
            for state in range(states):
                if not moves.reachable[review + 1, store, state]:
                    continue
                at = store, review, state % levels
                revenue, values = moves.prices[store, state % levels] * step, options[state][:whole]
                # Counting every unit as sold, and each one left as a refund, makes the
                # expectation one convolution of a sequence that is zero from no stock down.
                base = 0.0 if is_last else later[state, 0]
                for n in range(0, points, LANES):
                    units = counting_from(n)
                    left = units * (salvage * step) if is_last else load(later[state], n)
                    save(scratch, n, left - base - units * revenue)
                    save(values, n, units * revenue + (base + payments[at]))
                chances = pmfs.chances[pmfs.offset[at] :]
                add_convolution(values[pmfs.first[at] :], chances, pmfs.length[at], scratch)
            may_extend = False  # whether this state's best is the last one's, or else holding
            for state in range(states - 1, -1, -1):
                if not moves.reachable[review, store, state]:
                    may_extend = False
                elif may_extend and state:
                    best, held, lower = earlier[state], options[state], earlier[state + 1]
                    for n in range(0, points, LANES):
                        save(best, n, maximum(load(lower, n), load(held, n)))
                else:
                    best = earlier[state][:whole]
                    best_over_moves(moves, review, store, state, options, step, best)
                    may_extend = are_nested and not moves.frozen[review, store]
            sell, buy = market.sell[review, store] * step, market.buy[review, store] * step
            for state in range(states):
                if moves.reachable[review, store, state]:
                    trade(earlier[state][:points], sell, buy, least, scratch)


@kernel
def best_over_moves(
    moves: MoveTable, review: int, store: int, state: int, after: Floats, step: int, best: Floats
) -> None:
    """The most that a price move can earn at each point, `step` units apart. `after` has a row for
    each state, or for each level where values do not depend on the counters.
    """
    levels = moves.prices.shape[1]
    current, by_level = state % levels, len(after) == levels
    successors = moves.successor[moves.frozen[review, store], store, state]
    fee, least = moves.fee[store, current], moves.least_stock[store, current]
    may_hold = successors[current] != BARRED
    held_row = successors[current] if may_hold and not by_level else current
    held, begin = after[held_row], levels
    for level in range(levels):  # under most rules the levels above today's are barred
        if successors[level] != BARRED and level != current:
            begin = level
            break
    for n in range(0, len(best), LANES):
        most = filled(-np.inf)
        for level in range(begin, levels):
            if successors[level] != BARRED and level != current:
                row = level if by_level else successors[level]
                most = maximum(most, load(after[row], n))
        most = most - fee
        if may_hold:
            most = maximum(most, load(held, n))
        save(best, n, most)
    if least:
        for point in range(min(-(-least // step), len(best))):
            best[point] = held[point] if may_hold else -np.inf


@kernel
def _forward(
    program: LadderProgram,
    market: Market,
    after: Floats,
    stock: Ints,
    room: tuple[Floats, Floats, Floats, Ints],
    slopes: Gradient,
) -> None:
    moves, grid, pmfs, (sent, at_level) = program.moves, program.grid, program.pmfs, slopes
    start = program.start
    reviews, (_, stores, states, levels) = len(after), moves.successor.shape
    # The chance of each state and stock before a review's decisions, and after them.
    chances, flags, curve, target = room
    mass, kept, occupied, chosen = chances[0], chances[1], flags[0], flags[1]
    for store in range(stores):
        step, points = grid.step[store], grid.top[store] + 1
        point, share = stock[store] // step, stock[store] % step / step
        mass[start[store], point] = 1 - share
        mass[start[store], min(point + 1, points - 1)] += share
        occupied[start[store]], best = 1, curve[:points]
        for review in range(reviews):
            values = after[review, store]
            options = moves.successor[moves.frozen[review, store], store]
            sell, buy = market.sell[review, store] * step, market.buy[review, store] * step
            for state in range(states):
                if not occupied[state]:
                    continue
                occupied[state] = 0
                best_over_moves(moves, review, store, state, values, step, best)
                _trade_targets(best, sell, buy, target)
                current = state % levels
                for point in range(points):
                    chance, mass[state, point] = mass[state, point], 0.0
                    if chance < _NEGLIGIBLE_MASS:
                        continue
                    to, pick, most = target[point], 0, -np.inf
                    may_change = to * step >= moves.least_stock[store, current]
                    for level in range(levels):
                        successor = options[state, level]
                        if successor != BARRED and (may_change or level == current):
                            value = values[successor, to]
                            value -= 0.0 if level == current else moves.fee[store, current]
                            if value > most:
                                pick, most = successor, value
                    kept[pick, to] += chance
                    chosen[pick] = 1
                    sent[review, store] += chance * (point - to) * step
            for state in range(states):
                if not chosen[state]:
                    continue
                at = store, review, state % levels
                first, pmf = pmfs.first[at], pmfs.chances[pmfs.offset[at] :]
                chosen[state], occupied[state] = 0, review < reviews - 1
                for point in range(points):
                    chance, kept[state, point] = kept[state, point], 0.0
                    at_level[at] += chance
                    if chance > 0 and occupied[state]:
                        sold_out = chance
                        for index in range(min(pmfs.length[at], point - first)):
                            mass[state, np.uint64(point - first - index)] += chance * pmf[index]
                            sold_out -= chance * pmf[index]
                        mass[state, 0] += sold_out


@kernel
def _trade_targets(values: Floats, sell: float, buy: float, target: Ints) -> None:
    """The point that `trade` moves to from each point; ties stay. `values` is overwritten."""
    target[0] = 0
    for point in range(1, len(values)):
        target[point] = point
        if values[point - 1] + sell > values[point]:
            values[point], target[point] = values[point - 1] + sell, target[point - 1]
    for point in range(len(values) - 2, -1, -1):
        if values[point + 1] - buy > values[point]:
            values[point], target[point] = values[point + 1] - buy, target[point + 1]
