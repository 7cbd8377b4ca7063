"""A short list of schedules for each store or zone, out of all that the rules allow.

A schedule is described by its *aims*: a level for each review, which falls a few times. At each
review the store goes as far towards its aim as the rules let it, so every aim gives a lawful
schedule. All are valued roughly, and those that are best at some charge on spend and on leftovers
are kept.
"""

from functools import lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import allocating_kernel, subroutine
from core.model.moves import Moves, MoveTable
from core.model.price_states import BARRED
from core.model.problem import Problem
from core.model.sizes import SizedStock, Timeline, key_sizes
from core.store.ladder import ladder_means
from core.store.poisson_table import sold_and_stocked
from core.tuning import BUDGET

_HOLD = 0  # as an aim: level 0 is never moved to
_TIE = 1e-9


class Search(NamedTuple):
    """What to look for."""

    charges: Floats
    """[trials, 2]: on a unit of the season's spend, and on a unit left."""
    by_first_price: bool
    """Keep the best for each first price that beats every shallower one, and not only the best."""
    every_first_price: bool
    """Keep it for the others too."""
    runners_up: int
    """How many more to keep behind each best."""
    may_simulate: bool


class Shortlist(NamedTuple):
    """A row for each store under each option, in the order of places and then of options."""

    place: Ints
    option: Ints
    store: Ints
    prices: Floats
    """[reviews, rows]"""


class _Style(NamedTuple):
    means: Floats
    """[stores, periods, levels]: buyers of all sizes, with a full range."""
    arrivals: Ints
    """[stores, periods, sizes]. The first period's include the stock on hand."""
    shares: Floats
    key: Ints
    """[3], as in `StyleDemand`."""
    loss: float
    salvage: float
    least_stock: int
    ceiling: Floats
    """[stores]: the highest price to which each may rise."""


def places_of(moves: Moves) -> list[Ints]:
    """The stores that price together: each zone's, and each other store alone."""
    zones = [zone.stores for zone in moves.zones]
    alone = np.setdiff1d(np.arange(len(moves.start)), np.concatenate([[], *zones]))
    return [*zones, *alone[:, None]]


def shortlist(shipped: Problem, moves: Moves, ceiling: Floats, search: Search) -> Shortlist:
    """Each place's first option holds its prices. `ceiling`, [stores], limits a rise."""
    places, rungs, reviews = places_of(moves), moves.table.prices[0], len(shipped.periods)
    today = moves.price_in(moves.start)
    useful = (rungs < today.max()) | (rungs <= ceiling[ceiling > today].max(initial=0))
    levels = np.array([_HOLD, *np.flatnonzero(useful[1:]) + 1])
    affordable = max(BUDGET.schedules // len(today), BUDGET.fewest_schedules)
    most = affordable if search.runners_up else BUDGET.fewest_schedules
    aims = levels[_aims(len(levels), reviews, most, search.by_first_price)]

    members, bounds = np.concatenate(places), np.cumsum([0, *map(len, places)])
    style = _style(shipped, moves, ceiling)
    figures, taken = _value_schedules(moves.table, moves.start, style, members, bounds, aims)
    tops = np.maximum.reduceat(today[members], bounds[:-1])
    is_cut = (rungs[levels] < tops[:, None]) | (levels == _HOLD)
    place, aim = np.nonzero(_worth_keeping(figures, aims[:, 0], is_cut, search))
    # Many aims come to one schedule.
    first = np.unique(np.column_stack([place, figures[place, aim]]), axis=0, return_index=True)[1]
    place, aim = place[np.sort(first)], aim[np.sort(first)]

    option = np.arange(len(place)).repeat(np.diff(bounds)[place])
    store = np.concatenate([places[each] for each in place])
    prices = moves.table.prices[store[:, None], taken[store, aim[option]]]
    return Shortlist(place[option], option, store, prices.T)


def _worth_keeping(figures: Floats, first: Ints, is_cut: Ints, search: Search) -> Ints:
    """Flags [places, aims]. `first` is each aim's first level, and `is_cut` is [places, levels]."""
    scores = figures[:, :, :1] - figures[:, :, 1:] @ search.charges.T
    kept, places = np.zeros(figures.shape[:2], np.int64), np.arange(len(figures))[:, None]
    kept[:, 0], shallower = 1, np.full((len(figures), len(search.charges)), -np.inf)
    starts = np.unique(first, return_index=True)[1] if search.by_first_price else np.array([0])
    for level, (start, block) in enumerate(
        zip(starts, np.split(scores, starts[1:], 1), strict=True)
    ):
        top = block.max(axis=1)
        wanted = (top > shallower + _TIE * np.abs(top)) | search.every_first_price
        shallower = np.maximum(shallower, np.where(is_cut[:, level, None], top, -np.inf))
        for left in range(search.runners_up, -1, -1):
            is_top = block >= (top - _TIE * np.abs(top))[:, None]
            kept[places, np.where(wanted, start + is_top.argmax(axis=1), 0)] = 1
            if left:
                block[is_top] = -np.inf
                top = block.max(axis=1)
    return kept


@lru_cache(maxsize=64)
def _aims(levels: int, reviews: int, most: int, free_first_fall: bool) -> Ints:
    """Rising numbers below `levels`, [aims, reviews], in order. They change as often, and at as
    many reviews, as about `most` aims allow. With `free_first_fall`, a change at the second review
    is extra, so that waiting a week leaves as much choice as not waiting.
    """
    later = np.arange(1 + free_first_fall, reviews)
    openings = [(), (1,)] if free_first_fall and reviews > 1 else [()]

    def count(times: int, falls: int) -> int:
        sizes = [(fall, len(opening)) for fall in range(falls + 1) for opening in openings]
        return sum(comb(times, fall) * comb(levels, fall + extra + 1) for fall, extra in sizes)

    times, falls = len(later), 1
    while times > 2 and count(times, falls) > most:
        times -= 1
    while falls < times == len(later) and count(times, falls + 1) <= most:
        falls += 1
    when = later[((np.arange(times) + 0.5) * len(later) / max(times, 1)).astype(np.int64)].tolist()
    found = []
    for turns in (turns for fall in range(falls + 1) for turns in combinations(when, fall)):
        for opening in openings:
            lengths = np.diff([0, *opening, *turns, reviews])
            steps = np.array(list(combinations(range(levels), len(lengths))), np.int64)
            found.append(steps.reshape(-1, len(lengths)).repeat(lengths, axis=1))
    return np.unique(np.concatenate(found), axis=0)


def _style(shipped: Problem, moves: Moves, ceiling: Floats) -> _Style:
    on_hand, due, _ = SizedStock.opening(shipped)
    arrivals = np.add.reduceat(due[0], Timeline.of(shipped).first[:-1], axis=1)
    arrivals[:, 0] += on_hand[0]
    shares = shipped.size_shares()
    key = np.append(key_sizes(shipped), [shares.shape[1]] * 2)[:3]
    terms = float(shipped.broken_range_loss), float(shipped.salvage), int(moves.least_stock)
    return _Style(ladder_means(shipped, moves), arrivals, shares, key, *terms, ceiling)


@allocating_kernel
def _value_schedules(
    moves: MoveTable, start: Ints, style: _Style, members: Ints, bounds: Ints, aims: Ints
) -> tuple[Floats, Ints]:
    """Each place's value, spend and leftover under each aim, [places, aims, 3], and the levels
    taken, [stores, aims, reviews]. A unit that arrives during a period counts from its start.
    """
    (stores, reviews, sizes), levels = style.arrivals.shape, moves.prices.shape[1]
    figures = np.zeros((len(bounds) - 1, len(aims), 3))
    taken = np.empty((stores, len(aims), reviews), np.int64)
    state, level_of = np.empty(stores, np.int64), np.empty(stores, np.int64)
    arrived, supply = np.zeros((stores, reviews + 1)), np.zeros(stores)
    for store in range(stores):
        for review in range(reviews):
            for size in range(sizes):
                arrived[store, review] += style.arrivals[store, review, size]
            supply[store] += arrived[store, review]
    unsold, shelf, waiting = np.empty(stores), np.empty(stores), np.empty(stores)
    units, buyers, sold = (
        np.empty((stores, sizes)),
        np.empty((stores, sizes)),
        np.empty((stores, sizes)),
    )
    stocked, (main, left, right) = np.ones((stores, sizes + 1)), style.key
    each_period = style.loss > 0 or style.least_stock > 0
    for place in range(len(bounds) - 1):
        own = members[bounds[place] : bounds[place + 1]]
        for path in range(len(aims)):
            value, spend, top = 0.0, 0.0, 0.0
            for store in own:
                state[store], level_of[store] = start[store], start[store] % levels
                unsold[store], shelf[store], waiting[store] = supply[store], 0.0, 0.0
                top = max(top, moves.prices[store, level_of[store]])
                for size in range(sizes):
                    units[store, size] = buyers[store, size] = sold[store, size] = 0.0
                    stocked[store, size] = 0.0
            for review in range(reviews):
                aim, to = aims[path, review], _HOLD
                rises = review == 0 and moves.prices[0, aim] > top
                if aim != _HOLD and (rises or moves.prices[0, aim] < top):
                    to = _towards(moves, style, own, state, unsold, review, aim, rises)
                top, next_aim = 0.0, aims[path, min(review + 1, reviews - 1)]
                for store in own:
                    for size in range(sizes if arrived[store, review] else 0):
                        if style.arrivals[store, review, size]:
                            units[store, size] += style.arrivals[store, review, size]
                            buyers[store, size], stocked[store, size] = sold[store, size], 1.0
                    shelf[store] += arrived[store, review]
                    level, frozen = level_of[store], moves.frozen[review, store]
                    price = moves.prices[store, level]
                    if to != _HOLD and not frozen and (rises or moves.prices[store, to] < price):
                        value -= moves.fee[store, level]
                        spend += (price - moves.prices[store, to]) * shelf[store]
                        level, price = to, moves.prices[store, to]
                    state[store] = moves.successor[frozen, store, state[store], level]
                    level_of[store] = taken[store, path, review] = level
                    waiting[store] += style.means[store, review, level]
                    top = max(top, price)

                    # Periods are taken together until the price, the stock or the range may change.
                    may_fall = next_aim != _HOLD and moves.prices[store, next_aim] < price
                    if (
                        each_period
                        or may_fall
                        or arrived[store, review + 1]
                        or review == reviews - 1
                    ):
                        main_out = 1 - stocked[store, main]
                        both_out = (1 - stocked[store, left]) * (1 - stocked[store, right])
                        mean = waiting[store] * (1 - style.loss * max(main_out, both_out))
                        sales, waiting[store] = 0.0, 0.0
                        for size in range(sizes):
                            buyers[store, size] += mean * style.shares[store, size]
                            now, stocked[store, size] = sold_and_stocked(
                                buyers[store, size], int(units[store, size])
                            )
                            sales += now - sold[store, size]
                            sold[store, size] = now
                        value += price * sales
                        unsold[store] -= sales
                        shelf[store] -= sales
            for store in own:
                figures[place, path, 2] += unsold[store]
            figures[place, path, 0] = value + style.salvage * figures[place, path, 2]
            figures[place, path, 1] = spend
    return figures, taken


@subroutine
def _towards(
    moves: MoveTable,
    style: _Style,
    own: Ints,
    state: Ints,
    unsold: Floats,
    review: int,
    aim: int,
    rises: bool,
) -> int:
    """The level nearest its aim that a place may take, by the rule of `core.model.zones`."""
    levels = moves.prices.shape[1]
    for level in range(aim, aim - 1 if rises else 0, -1):
        price, allowed, worth_tickets = moves.prices[0, level], True, False
        for store in own:
            now = moves.prices[store, state[store] % levels]
            if not moves.frozen[review, store] and (rises or price < now):
                allowed &= moves.successor[0, store, state[store], level] != BARRED
                allowed &= price <= max(now, style.ceiling[store])
                worth_tickets |= unsold[store] > 0 and unsold[store] >= style.least_stock
        if allowed and worth_tickets:
            return level
    return _HOLD
