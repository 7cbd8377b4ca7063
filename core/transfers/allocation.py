"""Sharing out a region's stock: maximise the sum of the stores' values, less the cost of moves.

On a ladder a store's value is not concave in its stock, so moving one unit at a time can stop
short. The problem is a knapsack, and is solved in three steps.

1. Search for the marginal value of a unit at which the stores, each choosing freely, want as much
   as there is. Their gains at that value sum to a bound on every allocation.
2. Their wants jump, so a remainder may be left. Give it to the store that loses least by it. What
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
# The rows of the working table, which has a column for each store of a region.
_ROW, _STEP, _HELD, _LEAST, _MOST, _FEW, _MANY, _PICK = range(8)


class Curves(NamedTuple):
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
    lanes: Ints | None = None
    """[paths, stores, 3]: rows of (sender, receiver, units), where stock does not imply them."""


def allocate(
    curves: Curves, grid: StockGrid, network: Network, stock: Ints, cost: float, effort: int
) -> Allocation:
    """`effort` limits the steps of each knapsack. `cost` must be above 0, to break ties."""
    result = Allocation(
        stock.copy(), np.zeros((len(stock), network.regions + 1)), np.zeros(len(stock))
    )
    effort *= grid.is_exact
    for region in range(network.regions):
        members = network.stores_in(region)
        room = np.empty((8, len(members)), np.int64), np.empty(len(members))
        _allocate_region(curves, grid, network, region, float(cost), effort, result, room)
    return result


@kernel
def _allocate_region(
    curves: Curves,
    grid: StockGrid,
    network: Network,
    region: int,
    cost: float,
    effort: int,
    out: Allocation,
    room: tuple[Ints, Floats],
) -> None:
    members = network.members[network.bounds[region] : network.bounds[region + 1]]
    (work, best), guess = room, np.nan
    for path in range(len(out.stock)):
        total = 0
        for i, store in enumerate(members):
            row, held = curves.row[path, store], out.stock[path, store]
            work[_ROW, i], work[_STEP, i], work[_HELD, i] = row, grid.step[store], held
            work[_LEAST, i] = 0 if network.may_send[store] else held
            work[_MOST, i] = max(held, curves.wanted[row] * network.may_receive[store])
            total += held
        guess = _search(curves.values, work, total, cost, guess)
        gap, size = _settle(curves.values, work, total, cost, guess, best)
        if gap > _ROUNDING * size:
            out.gap[path] += _repair(curves.values, work, cost, guess, best, gap, effort)
        out.unit_value[path, region] = guess
        for i, store in enumerate(members):
            out.stock[path, store] = work[_PICK, i]


@kernel
def _worth(values: Floats, work: Ints, i: int, units: int, cost: float) -> float:
    received = max(units - work[_HELD, i], 0)
    return value_at(values, work[_ROW, i], work[_STEP, i], units) - cost * received


@kernel
def _search(values: Floats, work: Ints, total: int, cost: float, guess: float) -> float:
    """Close in on the marginal value. It leaves two choices that are both best at that value:
    _FEW, which sums to no more than `total`, and _MANY, which sums to no less.

    A store's choice falls as the value rises, so each trial scans only between those two.
    """
    stores, few, many = work.shape[1], 0, 0
    for i in range(stores):
        work[_FEW, i], work[_MANY, i] = work[_LEAST, i], work[_MOST, i]
        few, many = few + work[_FEW, i], many + work[_MANY, i]
    unit_value, guided = 0.0 if np.isnan(guess) else guess, 0 if np.isnan(guess) else 2
    while few < many:
        if not guided:
            rise = 0.0
            for i in range(stores):
                if work[_FEW, i] < work[_MANY, i]:
                    rise += _worth(values, work, i, work[_MANY, i], cost)
                    rise -= _worth(values, work, i, work[_FEW, i], cost)
            unit_value = rise / (many - few)
        wanted = 0
        for i in range(stores):
            pick, last = work[_FEW, i], work[_MANY, i]
            if pick < last:
                row, step, held = work[_ROW, i], work[_STEP, i], work[_HELD, i]
                most = _worth(values, work, i, pick, cost) - unit_value * pick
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
        if not guided and not few < wanted < many:
            break
        for i in range(stores):
            if wanted <= total:
                work[_FEW, i] = work[_PICK, i]
            if wanted >= total:
                work[_MANY, i] = work[_PICK, i]
        few, many = wanted if wanted <= total else few, wanted if wanted >= total else many
        if guided and few < many:
            # The last path's value is close, and a nudge past it usually brackets this one's.
            guided -= 1
            unit_value += (0.08 * abs(unit_value) + 0.1 * cost) * (1 if wanted > total else -1)
    return unit_value


@kernel
def _settle(
    values: Floats, work: Ints, total: int, cost: float, unit_value: float, best: Floats
) -> tuple[float, float]:
    """Make _PICK sum to `total`. Returns the duality gap and the size of the sums behind it."""
    stores, short, split, size = work.shape[1], total, -1, 0.0
    for i in range(stores):
        work[_PICK, i] = work[_FEW, i]
        short -= work[_FEW, i]
    for i in range(stores):
        jump = work[_MANY, i] - work[_FEW, i]
        if jump <= short:
            work[_PICK, i], short = work[_MANY, i], short - jump
        else:
            split = i
    if short == 0:
        return 0.0, 0.0

    over = work[_MANY, split] - work[_FEW, split] - short
    gap, taker, change = np.inf, 0, 0
    for i in range(stores):
        pick = work[_PICK, i]
        best[i] = _worth(values, work, i, pick, cost) - unit_value * pick
        size += abs(best[i]) + abs(unit_value) * pick
        for units in (pick + short, pick - over if i != split else -1):
            if work[_LEAST, i] <= units <= work[_MOST, i]:
                loss = best[i] - _worth(values, work, i, units, cost) + unit_value * units
                if loss < gap:
                    gap, taker, change = loss, i, units - pick
    if change < 0:
        work[_PICK, split] = work[_MANY, split]
    work[_PICK, taker] += change
    return gap, size


@kernel
def _repair(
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
            work[_FEW, i], work[_MANY, i] = low, high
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
    """The least loss with each store from _FEW to _MANY. _PICK takes it if it beats `gap`."""
    stores, goal, reach, open_stores = work.shape[1], 0, 0, 0
    for i in range(stores):
        goal += work[_PICK, i] - work[_FEW, i]
        open_stores += work[_FEW, i] < work[_MANY, i]
    losses, extended = np.empty(goal + 1), np.empty(goal + 1)
    taken, layer = np.empty((open_stores, goal + 1), np.int32), 0
    losses[0] = 0.0
    for i in range(stores):
        few, width = work[_FEW, i], work[_MANY, i] - work[_FEW, i]
        if width == 0:
            continue
        span -= width
        for used in range(goal + 1):
            extended[used] = np.inf
        for extra in range(width + 1):
            loss = best[i] - _worth(values, work, i, few + extra, cost) + unit_value * (few + extra)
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
        if work[_FEW, i] < work[_MANY, i]:
            layer -= 1
            work[_PICK, i] = work[_FEW, i] + taken[layer, goal]
            goal -= taken[layer, goal]
    return least
