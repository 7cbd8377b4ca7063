"""Sharing out a region's stock: maximise the sum of the stores' values, less the cost of moves.

On a ladder a store's value is not concave in its stock, so moving one unit at a time can stop
short. The problem is a knapsack, and is solved in three steps.

1. Search for the marginal value of a unit at which the stores, each choosing freely, want as much
   as there is. Their gains at that value sum to a bound on every allocation.
2. What they want jumps, so a remainder may be left. Give it to the store that loses least. What
   is lost against the bound is the duality gap; it is usually zero, which ends the search.
3. Otherwise only levels of stock that lose less than the gap can be part of a better allocation.
   A knapsack recursion over these few is exact. If even that is too much work, it is run on the
   most promising of them, and the gap that remains is returned.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import allocating_kernel, kernel
from core.model.network import Network
from core.store.grid import StockGrid, value_at

_ROUNDING = 1e-13
# The rows of the working table, which has a column for each store of a region: its curve, its
# grid's step and its stock; the least and most that it may end with; the range of stock that the
# search has narrowed it to, and the present choice.
_ROW, _STEP, _HELD, _LEAST, _MOST, _LOW, _HIGH, _PICK = range(8)


class ValueCurves(NamedTuple):
    """The value of stock to each store, in each of several states of the chain."""

    values: Floats
    """[curves, points]"""
    row: Ints
    """[paths, stores]: the curve that applies."""
    wanted: Ints
    """[curves]: no more units than this are worth receiving."""


class Allocation(NamedTuple):
    stock: Ints
    """[paths, stores]"""
    unit_value: Floats
    """[paths, regions + 1]: what a unit is worth to a sender at the margin."""
    gap: Floats
    """[paths]: how much more the best allocation could be worth; 0 when this one is the best."""
    shipments: Ints | None = None
    """[paths, stores, 3]: rows of (sender, receiver, units), where stock does not imply them."""


def allocate(
    curves: ValueCurves, grid: StockGrid, network: Network, stock: Ints, cost: float, effort: int
) -> Allocation:
    """Share out `stock` [paths, stores] within each region, at `cost` for each unit moved.

    `effort` limits the steps of each knapsack. `cost` must be above 0, to break ties.
    """
    paths, effort = len(stock), effort * grid.is_exact  # the knapsack needs every unit's value
    result = stock.copy(), np.zeros((paths, network.regions + 1)), np.zeros(paths)
    _allocate(curves, grid, network, stock, cost, effort, result)
    return Allocation(*result)


@allocating_kernel
def _allocate(
    curves: ValueCurves,
    grid: StockGrid,
    network: Network,
    stock: Ints,
    cost: float,
    effort: int,
    result: tuple[Ints, Floats, Floats],
) -> None:
    paths, values, (after, unit_value, gaps) = len(stock), curves.values, result
    for region in range(len(network.bounds) - 1):
        members = network.members[network.bounds[region] : network.bounds[region + 1]]
        work, best, guess = np.empty((8, len(members)), np.int64), np.empty(len(members)), np.nan
        for path in range(paths):
            total = 0
            for i in range(len(members)):
                store = members[i]
                row, held = curves.row[path, store], stock[path, store]
                work[_ROW, i], work[_STEP, i], work[_HELD, i] = row, grid.step[store], held
                work[_LEAST, i] = 0 if network.may_send[store] else held
                work[_MOST, i] = max(held, curves.wanted[row] * network.may_receive[store])
                total += held
            guess = unit_value[path, region] = _marginal_value(values, work, total, cost, guess)
            gap, size = _place_remainder(values, work, total, cost, guess, best)
            if gap > _ROUNDING * size:
                gaps[path] += _close_gap(values, work, cost, guess, best, gap, effort)
            for i in range(len(members)):
                after[path, members[i]] = work[_PICK, i]


@kernel
def _value(values: Floats, work: Ints, i: int, units: int, cost: float) -> float:
    received = max(units - work[_HELD, i], 0)
    return value_at(values, work[_ROW, i], work[_STEP, i], units) - cost * received


@kernel
def _marginal_value(values: Floats, work: Ints, total: int, cost: float, guess: float) -> float:
    """Close in on the marginal value. It leaves two choices that are both best at that value:
    _LOW, which sums to no more than `total`, and _HIGH, which sums to no less.

    A store's choice falls as the value rises, so each trial scans only between those two.
    """
    stores, few, many = work.shape[1], 0, 0
    for i in range(stores):
        work[_LOW, i], work[_HIGH, i] = work[_LEAST, i], work[_MOST, i]
        few, many = few + work[_LOW, i], many + work[_HIGH, i]
    unit_value, warm_steps = 0.0 if np.isnan(guess) else guess, 0 if np.isnan(guess) else 2
    while few < many:
        if not warm_steps:
            rise = 0.0
            for i in range(stores):
                if work[_LOW, i] < work[_HIGH, i]:
                    rise += _value(values, work, i, work[_HIGH, i], cost)
                    rise -= _value(values, work, i, work[_LOW, i], cost)
            unit_value = rise / (many - few)
        wanted = 0
        for i in range(stores):
            pick, last = work[_LOW, i], work[_HIGH, i]
            if pick < last:
                row, step, held = work[_ROW, i], work[_STEP, i], work[_HELD, i]
                most = _value(values, work, i, pick, cost) - unit_value * pick
                begin, end = pick + 1, last
                if step > 1:
                    begin, end = pick // step + 1, last // step
                    if pick < held <= last:
                        value = value_at(values, row, step, held) - unit_value * held
                        if value > most:
                            pick, most = held, value
                for point in range(begin, end + 1):
                    units = point * step
                    value = values[row, np.uint64(point)] - unit_value * units
                    value -= cost * max(units - held, 0)
                    if value > most:
                        pick, most = units, value
            work[_PICK, i] = pick
            wanted += pick
        if not warm_steps and not few < wanted < many:
            break
        for i in range(stores):
            if wanted <= total:
                work[_LOW, i] = work[_PICK, i]
            if wanted >= total:
                work[_HIGH, i] = work[_PICK, i]
        few, many = wanted if wanted <= total else few, wanted if wanted >= total else many
        if warm_steps and few < many:
            # The last path's value is close, and a small step past it usually brackets this one's.
            warm_steps -= 1
            unit_value += (0.08 * abs(unit_value) + 0.1 * cost) * (1 if wanted > total else -1)
    return unit_value


@kernel
def _place_remainder(
    values: Floats, work: Ints, total: int, cost: float, unit_value: float, best: Floats
) -> tuple[float, float]:
    """Make _PICK sum to `total`. Returns the duality gap, and the sums' size, for rounding."""
    stores, short, split, size = work.shape[1], total, -1, 0.0
    for i in range(stores):
        work[_PICK, i] = work[_LOW, i]
        short -= work[_LOW, i]
    for i in range(stores):
        jump = work[_HIGH, i] - work[_LOW, i]
        if jump <= short:
            work[_PICK, i], short = work[_HIGH, i], short - jump
        else:
            split = i
    if short == 0:
        return 0.0, 0.0

    over = work[_HIGH, split] - work[_LOW, split] - short
    gap, taker, change = np.inf, 0, 0
    for i in range(stores):
        pick = work[_PICK, i]
        best[i] = _value(values, work, i, pick, cost) - unit_value * pick
        size += abs(best[i]) + abs(unit_value) * pick
        for units in (pick + short, pick - over if i != split else -1):
            if work[_LEAST, i] <= units <= work[_MOST, i]:
                loss = best[i] - _value(values, work, i, units, cost) + unit_value * units
                if loss < gap:
                    gap, taker, change = loss, i, units - pick
    if change < 0:
        work[_PICK, split] = work[_HIGH, split]
    work[_PICK, taker] += change
    return gap, size


@kernel
def _close_gap(
    values: Floats,
    work: Ints,
    cost: float,
    unit_value: float,
    best: Floats,
    gap: float,
    effort: int,
) -> float:
    """Improve _PICK by a recursion over the stores' changes of stock. Returns the gap left."""
    stores, allowance = work.shape[1], gap
    for _ in range(12 if effort else 0):
        choices = span = 0
        for i in range(stores):
            low = high = work[_PICK, i]
            row, held, least = work[_ROW, i], work[_HELD, i], best[i] - allowance
            for units in range(work[_LEAST, i], work[_MOST, i] + 1):
                value = values[row, np.uint64(units)] - cost * max(units - held, 0)
                if value - unit_value * units > least:
                    low, high = min(low, units), max(high, units)
            work[_LOW, i], work[_HIGH, i] = low, high
            choices, span = choices + high - low + (high > low), span + high - low
        if choices * span <= effort:
            loss = _knapsack(values, work, cost, unit_value, best, gap, span)
            return 0.0 if loss <= allowance or allowance == gap else loss
        allowance /= 4
    return gap


@allocating_kernel
def _knapsack(
    values: Floats, work: Ints, cost: float, unit_value: float, best: Floats, gap: float, span: int
) -> float:
    """The least loss with each store from _LOW to _HIGH. _PICK takes it if it beats `gap`."""
    stores, goal, reach, open_stores = work.shape[1], 0, 0, 0
    for i in range(stores):
        goal += work[_PICK, i] - work[_LOW, i]
        open_stores += work[_LOW, i] < work[_HIGH, i]
    losses, extended = np.empty(goal + 1), np.empty(goal + 1)
    taken, layer = np.empty((open_stores, goal + 1), np.int32), 0
    losses[0] = 0.0
    for i in range(stores):
        few, width = work[_LOW, i], work[_HIGH, i] - work[_LOW, i]
        if width == 0:
            continue
        span -= width
        for used in range(goal + 1):
            extended[used] = np.inf
        for extra in range(width + 1):
            loss = best[i] - _value(values, work, i, few + extra, cost) + unit_value * (few + extra)
            if loss < gap:
                for used in range(max(extra, goal - span), min(reach + extra, goal) + 1):
                    value = losses[np.uint64(used - extra)] + loss
                    if value < extended[np.uint64(used)]:
                        extended[np.uint64(used)], taken[layer, np.uint64(used)] = value, extra
        losses, extended, reach, layer = extended, losses, reach + width, layer + 1
    least = float(losses[goal])
    if not least < gap * (1 - 1e-9):
        return gap
    for i in range(stores - 1, -1, -1):
        if work[_LOW, i] < work[_HIGH, i]:
            layer -= 1
            work[_PICK, i] = work[_LOW, i] + taken[layer, goal]
            goal -= taken[layer, goal]
    return least
