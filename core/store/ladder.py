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
from core.compiled import allocating_kernel, kernel
from core.model.moves import Moves, MoveTable
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.store.grid import StockGrid, larger, read
from core.store.poisson import mean_demand, pmf_on_grid, pmf_size

_TAPS = 8  # the terms of a convolution that `_dot` adds at once
_NEGLIGIBLE_MASS = 1e-6  # the gradient leaves out states less likely than this


class Market(NamedTuple):
    """What a store gets for a unit and pays for one, [reviews, stores]; infinite where barred."""

    sell: Floats
    buy: Floats
    least: int = 1
    """The fewest units in a trade."""

    @classmethod
    def closed(cls, reviews: int, stores: int) -> "Market":
        return cls(np.full((reviews, stores), -np.inf), np.full((reviews, stores), np.inf))


class Pmfs(NamedTuple):
    """The distribution of demand for each [store, period, level], in steps of the stock grid."""

    first: Ints
    length: Ints
    offset: Ints
    chances: Floats
    """All the pmfs end to end, each followed by at least _TAPS zeros."""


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

    @classmethod
    def build(cls, means: Floats, moves: Moves, grid: StockGrid, salvage: float) -> "LadderProgram":
        """`means` is the buyers expected, [stores, periods, levels]."""
        size = pmf_size(means, grid.units[:, None, None])
        kept = np.minimum(size // grid.step[:, None, None] + 2, grid.top[:, None, None] + 1)
        chances = np.empty(kept.sum() + _TAPS * kept.size + size.max())
        first, length, offset = np.empty((3, *means.shape), np.int64)
        pmfs = Pmfs(first, length, offset, chances)
        _fill_pmfs(means, grid, pmfs)
        return cls(moves.table, moves.start, grid, pmfs, float(salvage), np.zeros(means.shape))

    def paying(self, payments: Floats) -> "LadderProgram":
        return self._replace(payments=payments)

    def table(self, reviews: int, copies: int = 1) -> Floats:
        """An empty table of values, [reviews, stores, copies * states, points]."""
        _, stores, states, _ = self.moves.successor.shape
        return np.empty((reviews, stores, copies * states, self.grid.width))

    def solve(self, market: Market, after: Floats, before: Floats, copy: int = 0) -> None:
        """Fill one copy in each table. A table of one review keeps the first."""
        row = copy * self.moves.successor.shape[2]
        _backward(self, market, after, before, row, np.zeros((3, after.shape[3] + 6 * _TAPS)))

    def value(self, before: Floats, stock: Ints) -> float:
        """The sum of the stores' opening values in a solved table, with this stock [stores]."""
        return float(read(before[0], self.grid, self.start, stock).sum())

    def gradient(self, market: Market, after: Floats, stock: Ints) -> Gradient:
        """Play a solved program forward from `stock` [stores], in a market with no least trade."""
        return _forward(self, market, after, stock)


def ladder_means(problem: Problem, moves: Moves) -> Floats:
    """Buyers expected, [stores, periods, levels]."""
    return mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), moves.table.prices)


@kernel
def _fill_pmfs(means: Floats, grid: StockGrid, pmfs: Pmfs) -> None:
    (stores, periods, levels), (first, count, offset, chances), end = means.shape, pmfs, 0
    for store in range(stores):
        for period in range(periods):
            for level in range(levels):
                at = store, period, level
                first[at], count[at] = pmf_on_grid(
                    means[at], grid.step[store], grid.top[store], chances[end:]
                )
                offset[at] = end
                end += count[at] + _TAPS
                for index in range(end - _TAPS, end):
                    chances[index] = 0.0


@kernel
def _backward(
    program: LadderProgram, market: Market, after: Floats, before: Floats, row: int, scratch: Floats
) -> None:
    (moves, _, grid, pmfs, salvage, payments), margin = program, 2 * _TAPS
    reviews, (_, stores, states, levels) = len(moves.frozen), moves.successor.shape
    padded, total, spare = scratch[0], scratch[1], scratch[2]
    for store in range(stores):
        step, points = grid.step[store], grid.top[store] + 1
        for review in range(reviews - 1, -1, -1):
            now, later = review % len(before), (review + 1) % len(before)
            for state in range(states):
                if not moves.reachable[review + 1, store, state]:
                    continue
                at = store, review, state % levels
                revenue = moves.prices[store, state % levels] * step
                # Counting every unit as sold, and each one left as a refund, makes the
                # expectation one convolution of a sequence that is zero from no stock down.
                ahead, refund, base = before[later, store, row + state], padded[margin:], 0.0
                if review == reviews - 1:
                    for point in range(points):
                        refund[point] = (salvage * step - revenue) * point
                else:
                    base = ahead[0]
                    for point in range(points):
                        refund[point] = ahead[point] - base - revenue * point
                pmf = pmfs.chances[pmfs.offset[at] :]
                _convolve(padded, pmf, pmfs.first[at], pmfs.length[at], points, total, spare)
                values = after[review % len(after), store, row + state]
                base += payments[at]
                for point in range(points):
                    values[point] = total[point] + base + revenue * point
            for state in range(states):
                if moves.reachable[review, store, state]:
                    values = before[now, store, row + state][:points]
                    best_over_moves(
                        moves, review, store, state, after[review % len(after), store, row:], values
                    )
                    sell, buy = market.sell[review, store], market.buy[review, store]
                    trade(values, sell * step, buy * step, max(market.least // step, 1), total)


@kernel
def _convolve(
    padded: Floats,
    chances: Floats,
    first: int,
    count: int,
    points: int,
    total: Floats,
    spare: Floats,
) -> None:
    """total[n] = sum of chances[j] * sequence[n - first - j]; `padded` has 2 * _TAPS zeros first.

    Eight terms are added in each pass, so that `total` is read and written an eighth as often.
    A long pmf is cut in halves, which share each read of the sequence.
    """
    for point in range(points):
        total[point] = 0.0
    half = count // (2 * _TAPS) * _TAPS if count >= 4 * _TAPS else 0
    x, reach = padded[_TAPS + 1 :], points - first
    if half:
        for point in range(points):
            spare[point] = 0.0
        for tap in range(0, half, _TAPS):
            near, far = _taps(chances, tap), _taps(chances, half + tap)
            out, out_far = total[first + tap :], spare[tap:]
            for n in range(_whole_vectors(reach - tap)):
                one, other = _dot(near, x, n), _dot(far, x, n)
                out[n] += one
                out_far[n] += other
        out = total[first + half :]
        for n in range(reach - half):
            out[n] += spare[n]
    for tap in range(2 * half, count, _TAPS):
        near, out = _taps(chances, tap), total[first + tap :]
        for n in range(_whole_vectors(reach - tap)):
            out[n] += _dot(near, x, n)


@kernel
def _whole_vectors(length: int) -> int:
    """Running on to a whole number of vectors is quicker than finishing one by one."""
    return (length + 15) // 16 * 16


@kernel
def _taps(chances: Floats, start: int) -> tuple[float, ...]:
    c = chances[start:]
    return c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]


@kernel
def _dot(c: tuple[float, ...], x: Floats, n: int) -> float:
    late: float = c[0] * x[n + 7] + c[1] * x[n + 6] + c[2] * x[n + 5] + c[3] * x[n + 4]
    early: float = c[4] * x[n + 3] + c[5] * x[n + 2] + c[6] * x[n + 1] + c[7] * x[n]
    return late + early


@kernel
def best_over_moves(
    moves: MoveTable, review: int, store: int, state: int, after: Floats, best: Floats
) -> None:
    """The most that a price move can earn at each point. `after` has a row for each state, or
    for each level where values do not depend on the counters.
    """
    levels = moves.prices.shape[1]
    current, by_level = state % levels, len(after) == levels
    for point in range(len(best)):
        best[point] = -np.inf
    for level in range(levels):
        successor = moves.successor[moves.frozen[review, store], store, state, level]
        if successor != BARRED:
            row = level if by_level else successor
            fee = 0.0 if level == current else moves.fee[store, current]
            for point in range(len(best)):
                best[point] = larger(best[point], after[row, point] - fee)


@kernel
def trade(values: Floats, sell: float, buy: float, least: int, scratch: Floats) -> None:
    """Add the option to sell or buy `least` steps or more at these prices: two linear sweeps."""
    if sell == -np.inf and buy == np.inf:
        return
    for point in range(len(values)):
        scratch[point] = values[point]
    best, higher = -np.inf, values[least:]
    for point in range(len(higher) if sell > -np.inf else 0):
        best = larger(best, scratch[point] - sell * point)
        higher[point] = larger(higher[point], best + sell * (point + least))
    best, higher = -np.inf, scratch[least:]
    for point in range(len(values) - least - 1 if buy < np.inf else -1, -1, -1):
        best = larger(best, higher[np.uint64(point)] - buy * (point + least))
        values[np.uint64(point)] = larger(values[np.uint64(point)], best + buy * point)


@allocating_kernel
def _forward(program: LadderProgram, market: Market, after: Floats, stock: Ints) -> Gradient:
    moves, start, grid, pmfs, _, payments = program
    (reviews, _, _, width), (_, stores, states, levels) = after.shape, moves.successor.shape
    sent, at_level = np.zeros((reviews, stores)), np.zeros(payments.shape)
    # The chance of each state and stock before a review's decisions, and after them.
    mass, kept = np.zeros((states, width)), np.zeros((states, width))
    occupied, chosen = np.zeros(states), np.zeros(states)
    curve, target = np.empty(width), np.empty(width, np.int64)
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
                best_over_moves(moves, review, store, state, values, best)
                _trade_targets(best, sell, buy, target)
                current = state % levels
                for point in range(points):
                    chance, mass[state, point] = mass[state, point], 0.0
                    if chance < _NEGLIGIBLE_MASS:
                        continue
                    to, pick, most = target[point], 0, -np.inf
                    for level in range(levels):
                        successor = options[state, level]
                        if successor != BARRED:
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
    return Gradient(sent, at_level)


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
