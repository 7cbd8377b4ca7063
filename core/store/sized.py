"""What a store expects from its sizes along a path of prices, and the best such path.

Each size has its own Poisson stream of shoppers. With n units, and m buyers expected so far, it has
sold E min(N(m), n). Two things tie that to the rest of the season, and both are approximated:

- A broken range slows every size. Each period a size's m grows by its buyers, less the loss times
  the chance that the range is broken while that size is in stock.
- Shoppers who found no stock do not come back for an arrival. So m restarts at the figure that
  would give the sales so far from the larger stock.

With no loss and no arrivals the value is exact, to the precision of `sold_and_stocked`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from core.arrays import Flags, Floats, Ints
from core.compiled import kernel, subroutine
from core.model.moves import Moves, MoveTable
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.model.sizes import Timeline, key_sizes
from core.store.poisson import expected_sales, mean_demand

_TABLE_UNITS, _TABLE_MEAN, _POINTS_A_UNIT = 24, 32, 16
_NEARBY = 2  # levels on each side of the best held one, for a path with two
_TIE = 1e-9  # of the price, in favour of holding it


def _poisson_table() -> Floats:
    units = np.arange(_TABLE_UNITS)[:, None]
    means = np.arange(_TABLE_MEAN * _POINTS_A_UNIT + 1) / _POINTS_A_UNIT
    stocked = np.where(units > 0, pdtr(np.maximum(units - 1, 0), means), 0.0)
    return np.stack([expected_sales(means, units), stocked], axis=-1)


_TABLE = _poisson_table()


class StyleDemand(NamedTuple):
    """A sized problem's demand at its allowed prices, as the kernels read it."""

    means: Floats
    """[stores, periods, levels]: buyers of all sizes, with a full range."""
    prices: Floats
    """[stores, levels]"""
    shares: Floats
    """[stores, sizes]"""
    key: Ints
    """[3]. Where there are fewer key sizes, the rest name one past the last, which is never out."""
    loss: float
    salvage: float
    period: Ints
    share: Floats
    """[steps], as in `Timeline`."""

    @classmethod
    def of(cls, problem: Problem, prices: Floats, timeline: Timeline) -> "StyleDemand":
        means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices)
        shares = problem.size_shares()
        key = np.append(key_sizes(problem), [shares.shape[1]] * 2)[:3]
        terms = float(problem.broken_range_loss), float(problem.salvage)
        return cls(means, prices, shares, key, *terms, timeline.period, timeline.share)


class Holdings(NamedTuple):
    """What the stores will have to sell, once a review's moves are made."""

    kept: Ints
    coming: Ints
    """[stores, sizes]: on hand and not sent, and sent to the store at this review."""
    due: Ints
    """[stores, steps, sizes]: on order, or sent earlier."""
    any_due: Flags
    """[stores, steps]"""
    step: int
    landing: int
    """The step that the review opens, and the one at which `coming` arrives."""

    @classmethod
    def unmoved(cls, on_hand: Ints, due: Ints, step: int, landing: int) -> "Holdings":
        any_due = np.einsum("ijk->ij", due) > 0
        return cls(on_hand.copy(), np.zeros_like(on_hand), due, any_due, step, landing)


class PricePaths(NamedTuple):
    """The paths that the rules allow from one review: a level held to the end, or one level until
    a later review and another from then on. A path is one number, as `_numbered` makes it.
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


class Scratch(NamedTuple):
    """Room for the kernels to work in."""

    by_size: Floats
    paths: Ints
    values: Floats

    @classmethod
    def of(cls, demand: StyleDemand, switches: int) -> "Scratch":
        levels = demand.prices.shape[1]
        most = levels + switches * (_NEARBY + 2) ** 2 + 1
        by_size = np.empty((4, demand.shares.shape[1] + 1))
        return cls(by_size, np.empty(most, np.int64), np.empty(most))


def held_values_by_size(problem: Problem, prices: Floats, on_hand: Ints, due: Ints) -> Floats:
    """The value of holding `prices` [stores] all season and moving nothing, [stores, sizes]."""
    demand = StyleDemand.of(problem, prices[:, None].copy(), Timeline.of(problem))
    holdings = Holdings.unmoved(on_hand, due, 0, 0)
    sold = np.empty(on_hand.shape)
    _sold_at_level_zero(demand, holdings, Scratch.of(demand, 0).by_size, sold)
    supply = on_hand + due.sum(axis=1)
    return np.asarray(prices[:, None] * sold + problem.salvage * (supply - sold))


@kernel
def _sold_at_level_zero(demand: StyleDemand, held: Holdings, room: Floats, sold: Floats) -> None:
    for store in range(len(sold)):
        path_value(demand, held, store, 0, room)
        for size in range(sold.shape[1]):
            sold[store, size] = room[2, size]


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
def sold_and_stocked(mean: float, units: int) -> tuple[float, float]:
    """E min(N, units) and P(N < units) for Poisson N, within 0.002 units and 0.001."""
    if units >= _TABLE_UNITS or mean >= _TABLE_MEAN:
        return _beyond_the_table(mean, units)
    place = mean * _POINTS_A_UNIT
    below, row = np.uint64(place), np.uint64(units)
    above, part = below + np.uint64(1), place - below
    sold, stocked = _TABLE[row, below, 0], _TABLE[row, below, 1]
    sold += part * (_TABLE[row, above, 0] - sold)
    return sold, stocked + part * (_TABLE[row, above, 1] - stocked)


@subroutine
def _beyond_the_table(mean: float, units: int) -> tuple[float, float]:
    """By the Wilson-Hilferty approximation and Stirling's series."""
    if (units - mean) ** 2 > 36 * max(units, mean) or units == 0:
        return (mean, 1.0) if mean < units else (float(units), 0.0)
    deviate = ((mean / units) ** (1 / 3) - 1 + 1 / (9 * units)) * 3 * math.sqrt(units)
    stocked = math.erfc(deviate / math.sqrt(2)) / 2
    log_chance = units * math.log(max(mean, 1e-300) / units) + units - mean - 1 / (12 * units)
    at_the_edge = math.sqrt(units / (2 * math.pi)) * math.exp(log_chance)
    return units + (mean - units) * stocked - at_the_edge, stocked


@subroutine
def _numbered(switch: int, first: int, second: int) -> int:
    """The path that takes one level before the review `switch`, and another from then on."""
    return switch << 40 | first << 20 | second


@subroutine
def parts_of(path: int) -> tuple[int, int, int]:
    return path >> 40, path >> 20 & 0xFFFFF, path & 0xFFFFF


@subroutine
def path_value(demand: StyleDemand, held: Holdings, store: int, path: int, room: Floats) -> float:
    """Revenue and salvage. `room` is left holding each size's units, m, sales and chance of being
    in stock, and in its first row's last place the store's buyers from the landing on.
    """
    sizes, steps, (switch, first, second) = room.shape[1] - 1, len(demand.period), parts_of(path)
    units, buyers, sold, stocked = room[0], room[1], room[2], room[3]
    shares, means, any_due = demand.shares[store], demand.means[store], held.any_due[store]
    for size in range(sizes):
        units[size], stocked[size] = held.kept[store, size], held.kept[store, size] > 0
        buyers[size] = sold[size] = 0.0
    stocked[sizes] = 1.0
    main, left, right = demand.key[0], demand.key[1], demand.key[2]
    value, mean, since_landing = 0.0, 0.0, 0.0
    for step in range(held.step, steps):
        for size in range(sizes if any_due[step] or step == held.landing else 0):
            arriving = held.due[store, step, size]
            arriving += held.coming[store, size] if step == held.landing else 0
            if arriving:
                units[size] += arriving
                buyers[size], stocked[size] = sold[size], 1.0
                for _ in range(2 if sold[size] else 0):  # Newton's method, from below
                    now, slope = sold_and_stocked(buyers[size], int(units[size]))
                    buyers[size] += (sold[size] - now) / max(slope, 1e-3)
        period = demand.period[step]
        level = first if period < switch else second
        mean += means[period, level] * demand.share[step]

        # Steps are taken together until something changes: the price, the stock or the range.
        if step + 1 < steps and step + 1 != held.landing and not any_due[step + 1]:
            following = demand.period[step + 1]
            if following == period or (demand.loss == 0 and following != switch):
                continue
        main_out, both_out = 1 - stocked[main], (1 - stocked[left]) * (1 - stocked[right])
        either_out, sales = main_out + both_out - main_out * both_out, 0.0
        for size in range(sizes):
            beside = (size == left) | (size == right)
            broken = both_out if size == main else main_out if beside else either_out
            so_far = buyers[size] + mean * shares[size] * (1 - demand.loss * broken)
            now, in_stock = sold_and_stocked(so_far, int(units[size]))
            sales += now - sold[size]
            buyers[size], sold[size], stocked[size] = so_far, now, in_stock
        value += (demand.prices[store, level] - demand.salvage) * sales
        since_landing += mean * (step >= held.landing)
        mean = 0.0
    for size in range(sizes):
        value += demand.salvage * units[size]
    units[sizes] = since_landing
    return value


@subroutine
def path_fee(paths: PricePaths, store: int, path: int) -> float:
    _, first, second = parts_of(path)
    return float(paths.fees[store, first] + paths.later_fee * (first != second))


@subroutine
def best_paths(
    demand: StyleDemand, held: Holdings, paths: PricePaths, stores: Ints, scratch: Scratch
) -> tuple[int, int, int]:
    """The best path for `stores` to share, and the best that is cheaper and dearer on average.

    Every held level is tried. Then come the paths that fall past the best of those: from today's
    level or one nearby, to another nearby.
    """
    levels, prices, tried = paths.fees.shape[1], demand.prices[stores[0]], scratch.paths
    count = 0
    for level in range(levels):
        tried[count] = _numbered(0, level, level)
        count += _is_open(paths, stores, level, -1, level)
    best = _best_of(demand, held, paths, stores, scratch, 0, count)

    held_price, held_count = prices[parts_of(tried[best])[1]], count
    for index in range(held_count):
        first = parts_of(tried[index])[1]
        is_near = best - _NEARBY <= index or first == paths.current[stores[0]]
        for at in range(len(paths.switches) if is_near and prices[first] >= held_price else 0):
            lower = 0
            for second in range(levels):
                falls = prices[second] <= held_price and prices[second] < prices[first]
                if falls and lower < _NEARBY and _is_open(paths, stores, first, at, second):
                    tried[count] = _numbered(paths.switches[at], first, second)
                    count = min(count + 1, len(tried) - 1)
                    lower += prices[second] < held_price
    best = _best_of(demand, held, paths, stores, scratch, held_count, count)

    review, reviews = demand.period[held.step], demand.means.shape[1]
    middle, cheaper, dearer = _price_sum(prices, tried[best], review, reviews), best, best
    for index in range(count):
        total, value = _price_sum(prices, tried[index], review, reviews), scratch.values[index]
        if total < middle and (cheaper == best or value > scratch.values[cheaper]):
            cheaper = index
        if total > middle and (dearer == best or value > scratch.values[dearer]):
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
def _best_of(
    demand: StyleDemand,
    held: Holdings,
    paths: PricePaths,
    stores: Ints,
    scratch: Scratch,
    valued: int,
    count: int,
) -> int:
    """The place of the best of `count` paths in `scratch`, of which some are already `valued`."""
    for index in range(valued, count):
        path, value = scratch.paths[index], 0.0
        first = parts_of(path)[1]
        for store in stores:
            value += path_value(demand, held, store, path, scratch.by_size)
            value -= path_fee(paths, store, path)
            value += _TIE * demand.prices[store, first] * (first == paths.current[store])
        scratch.values[index] = value
    best = 0
    for index in range(count):
        best = index if scratch.values[index] > scratch.values[best] else best
    return best


@subroutine
def _price_sum(prices: Floats, path: int, review: int, reviews: int) -> float:
    switch, first, second = parts_of(path)
    switch = max(switch, review)
    return float(prices[first] * (switch - review) + prices[second] * (reviews - switch))
