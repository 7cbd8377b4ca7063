"""The paths of prices that a style may follow in a store or zone, and the best of them."""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel, subroutine
from core.model.moves import Moves, MoveTable
from core.model.price_states import BARRED
from core.store.sized import (
    Holdings,
    Market,
    StyleDemand,
    Trials,
    numbered,
    parts_of,
    value_trials,
)

_NEARBY = 2  # levels on each side of the best held one, for a path with two
_TIE = 1e-9  # of the price, in favour of holding it


@by_reference
class PricePaths(NamedTuple):
    """The paths that the rules allow from one review: a level held to the end, or one level until
    a later review and another from then on. A path is one number, as `numbered` makes it.
    """

    current: Ints
    """[stores]: today's level."""
    fees: Floats
    """[stores, levels]: of taking each level now; infinite where it is barred."""
    switches: Ints
    follows: Flags
    """[stores, levels, switches, levels]: whether the second level may follow the first."""
    later_fee: float

    @classmethod
    def of(cls, moves: Moves, review: int, state: Ints, switches: Ints) -> "PricePaths":
        """`state` is each store's price state, and `switches` rise."""
        stores, levels = moves.table.prices.shape
        follows = np.zeros((stores, levels, len(switches), levels), np.bool_)
        fee = float(moves.table.fee.max())
        paths = cls(state % levels, np.empty((stores, levels)), switches, follows, fee)
        _mark_allowed(moves.table, review, state, paths)
        return paths

    @property
    def most_tried(self) -> int:
        return int(self.fees.shape[1]) + len(self.switches) * (_NEARBY + 2) ** 2 + 1


@by_reference
class Outlook(NamedTuple):
    """All that the stores' values depend on at a review, and room to work them out."""

    demand: StyleDemand
    held: Holdings
    market: Market
    paths: PricePaths
    trials: Trials
    """Its first `len(totals)` are for choosing a path, and never change the stock."""
    totals: Floats


@kernel
def _mark_allowed(moves: MoveTable, review: int, state: Ints, paths: PricePaths) -> None:
    stores, levels = moves.prices.shape
    for store in range(stores):
        current = state[store] % levels
        for first in range(levels):
            now = moves.successor[moves.frozen[review, store], store, state[store], first]
            fee = 0.0 if first == current else moves.fee[store, current]
            paths.fees[store, first] = np.inf if now == BARRED else fee
            reached = review + 1
            for index, switch in enumerate(paths.switches):
                while reached < switch and now != BARRED:
                    now = moves.successor[moves.frozen[reached, store], store, now, first]
                    reached += 1
                for second in range(levels if now != BARRED else 0):
                    after = moves.successor[moves.frozen[switch, store], store, now, second]
                    paths.follows[store, first, index, second] = after != BARRED


@subroutine
def path_fee(paths: PricePaths, store: int, path: int) -> float:
    _, first, second = parts_of(path)
    return float(paths.fees[store, first] + paths.later_fee * (first != second))


@subroutine
def best_paths(outlook: Outlook, stores: Ints) -> tuple[int, int, int]:
    """The best path for `stores` to share, and the best that is cheaper and dearer on average.

    Every held level is tried. Then come the paths that fall past the best of those: from today's
    level or one nearby, to another nearby.
    """
    demand, paths, tried, totals = (
        outlook.demand,
        outlook.paths,
        outlook.trials.path,
        outlook.totals,
    )
    levels, prices, count = paths.fees.shape[1], demand.prices[stores[0]], 0
    for level in range(levels):
        tried[count] = numbered(0, level, level)
        count += _is_open(paths, stores, level, -1, level)
    held_count, best = count, _best_of(outlook, stores, 0, count)

    held_price = prices[parts_of(tried[best])[1]]
    for index in range(held_count):
        first = parts_of(tried[index])[1]
        is_near = best - _NEARBY <= index or first == paths.current[stores[0]]
        for at in range(len(paths.switches) if is_near and prices[first] >= held_price else 0):
            lower = 0
            for second in range(levels):
                falls = prices[second] <= held_price and prices[second] < prices[first]
                if falls and lower < _NEARBY and _is_open(paths, stores, first, at, second):
                    tried[count] = numbered(paths.switches[at], first, second)
                    count = min(count + 1, len(totals) - 1)
                    lower += prices[second] < held_price
    if count > held_count:
        best = _best_of(outlook, stores, held_count, count)

    steps = demand.first, outlook.held.step
    middle, cheaper, dearer = _price_sum(prices, tried[best], *steps), best, best
    for index in range(count):
        total = _price_sum(prices, tried[index], *steps)
        if total < middle and (cheaper == best or totals[index] > totals[cheaper]):
            cheaper = index
        if total > middle and (dearer == best or totals[index] > totals[dearer]):
            dearer = index
    return tried[best], tried[cheaper], tried[dearer]


@subroutine
def _is_open(paths: PricePaths, stores: Ints, first: int, switch: int, second: int) -> bool:
    """`switch` is a place in `paths.switches`, or -1 for a held level."""
    for store in stores:
        if paths.fees[store, first] == np.inf:
            return False
        if switch >= 0 and not paths.follows[store, first, switch, second]:
            return False
    return True


@subroutine
def _best_of(outlook: Outlook, stores: Ints, valued: int, count: int) -> int:
    """The place of the best of `count` trials, of which some are already `valued`."""
    demand, held, market, paths, trials, totals = outlook
    for index in range(valued, count):
        totals[index] = 0.0
    for store in stores:
        value_trials(demand, held, market, trials, store, valued, count)
        for index in range(valued, count):
            first = parts_of(trials.path[index])[1]
            totals[index] += trials.values[index, -1] - path_fee(paths, store, trials.path[index])
            totals[index] += _TIE * demand.prices[store, first] * (first == paths.current[store])
    best = 0
    for index in range(count):
        best = index if totals[index] > totals[best] else best
    return best


@subroutine
def _price_sum(prices: Floats, path: int, first_steps: Ints, step: int) -> float:
    """The path's prices, summed over the steps from `step` on."""
    switch, first, second = parts_of(path)
    turn = max(first_steps[switch], step)
    return float(prices[first] * (turn - step) + prices[second] * (first_steps[-1] - turn))
