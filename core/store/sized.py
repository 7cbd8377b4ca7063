"""What a store expects from its sizes along a path of prices.

Each size has its own Poisson stream of shoppers. With n units, and m buyers expected so far, it has
sold E min(N(m), n). Two things tie that to the rest of the season, and both are approximated:

- A broken range slows every size. Each period a size's m grows by its buyers, less the loss times
  the chance that the range is broken while that size is in stock.
- Shoppers who found no stock do not come back for an arrival. So m restarts at the figure that
  would give the sales so far from the larger stock.

With no loss, no arrivals and no `Market`, the value is exact to the precision of the table.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import by_reference, kernel, subroutine
from core.model.problem import Problem
from core.model.sizes import Timeline, key_sizes
from core.store.poisson import mean_demand
from core.store.poisson_table import sold_and_stocked


@by_reference
class StyleDemand(NamedTuple):
    """A sized problem's demand at its allowed prices, as the kernels read it."""

    buyers: Floats
    """[stores, levels, steps + 1]: of all sizes before each step, with a full range."""
    prices: Floats
    """[stores, levels]"""
    shares: Floats
    """[stores, sizes]"""
    key: Ints
    """[3]. Where there are fewer key sizes, the rest name one past the last, which is never out."""
    loss: float
    salvage: float
    first: Ints
    """[reviews + 1], as in `Timeline`."""
    group: Ints
    """[sizes]. A unit that cannot break or mend a range changes only its own size's value, so such
    sizes make group 0 and can be tried together. Each key size is a group of its own."""
    unit_changes: Ints
    """For `Trials.change`: one more unit of each group, no change, and one fewer of each group."""

    @classmethod
    def of(cls, problem: Problem, prices: Floats, timeline: Timeline) -> "StyleDemand":
        means = mean_demand(problem.shoppers(), problem.shapes(), problem.scales(), prices)
        buyers = np.zeros((*prices.shape, timeline.steps + 1))
        np.cumsum(means.mT[:, :, timeline.period] * timeline.share, axis=2, out=buyers[:, :, 1:])
        shares = problem.size_shares()
        key = np.append(key_sizes(problem), [shares.shape[1]] * 2)[:3]
        terms = float(problem.broken_range_loss), float(problem.salvage)
        group = np.zeros(shares.shape[1] + 1, np.int64)
        group[key] = (1, 2, 3) if problem.broken_range_loss else 0
        group = group[:-1]
        members = (group == np.arange(group.max() + 1)[:, None]).astype(np.int64)
        changes = np.vstack([members, 0 * group, -members])
        return cls(buyers, prices, shares, key, *terms, timeline.first, group, changes)


@by_reference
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
        any_due = np.zeros(due.shape[:2], np.bool_)
        any_due.put(np.flatnonzero(due > 0) // due.shape[2], True)  # quicker than `any` by size
        return cls(on_hand.copy(), np.zeros(on_hand.shape, np.int64), due, any_due, step, landing)


@by_reference
class Market(NamedTuple):
    """Later reviews' transfers, as a store sees them. By some chance it has been restocked: its
    own units then count at their worth to the chain, and it buys at that worth whatever it sells.
    """

    worth: Floats
    """[stores, sizes]: of a unit."""
    trades: Flags
    """[stores]: whether the store takes part."""
    restocked: Floats
    """[steps]: the chance, which never falls."""
    served: float
    """The share of its buyers that a restocked store serves."""

    @classmethod
    def none(cls, demand: StyleDemand) -> "Market":
        trades, steps = np.zeros(len(demand.shares), np.bool_), demand.first[-1]
        return cls(np.zeros(demand.shares.shape), trades, np.zeros(steps), 0.0)


@by_reference
class Trials(NamedTuple):
    """Room for `value_trials`. A trial is a path of prices, perhaps with a change of stock."""

    path: Ints
    """[trials], as `numbered` makes them."""
    change: Ints
    """[trials, sizes]: 1 for one more unit coming, and -1 for one fewer kept."""
    values: Floats
    """[trials, sizes + 1]: by size, and then in all."""
    state: Floats
    cuts: Ints

    @classmethod
    def of(cls, demand: StyleDemand, most: int) -> "Trials":
        sizes, cuts = demand.shares.shape[1], np.empty(demand.first[-1] + 1, np.int64)
        path, change = np.zeros(most, np.int64), np.zeros((most, sizes), np.int64)
        return cls(path, change, np.empty((most, sizes + 1)), np.empty((4, sizes + 1)), cuts)


def held_values_by_size(problem: Problem, prices: Floats, on_hand: Ints, due: Ints) -> Floats:
    """The value of holding `prices` [stores] all season and moving nothing, [stores, sizes]."""
    demand = StyleDemand.of(problem, prices[:, None].copy(), Timeline.of(problem))
    held, values = Holdings.unmoved(on_hand, due, 0, 0), np.empty(on_hand.shape)
    _values_at_level_zero(demand, held, Market.none(demand), Trials.of(demand, 1), values)
    return values


@kernel
def _values_at_level_zero(
    demand: StyleDemand, held: Holdings, market: Market, trials: Trials, values: Floats
) -> None:
    for store in range(len(values)):
        value_trials(demand, held, market, trials, store, 0, 1)
        for size in range(values.shape[1]):
            values[store, size] = trials.values[0, size]


@subroutine
def numbered(switch: int, first: int, second: int) -> int:
    """The path that takes one level before the review `switch`, and another from then on."""
    return switch << 40 | first << 20 | second


@subroutine
def parts_of(path: int) -> tuple[int, int, int]:
    return path >> 40, path >> 20 & 0xFFFFF, path & 0xFFFFF


@subroutine
def buyers_from(demand: StyleDemand, store: int, path: int, step: int) -> float:
    """The store's buyers from a step on, with a full range."""
    switch, first, second = parts_of(path)
    turn, buyers = max(demand.first[switch], step), demand.buyers[store]
    before = buyers[first, turn] - buyers[first, step]
    return float(before + buyers[second, demand.first[-1]] - buyers[second, turn])


@subroutine
def value_trials(
    demand: StyleDemand,
    held: Holdings,
    market: Market,
    trials: Trials,
    store: int,
    start: int,
    stop: int,
) -> None:
    """Revenue and salvage in the trials from `start` to `stop`."""
    sizes, steps, cuts = held.kept.shape[1], len(market.restocked), trials.cuts
    state, trades = trials.state, market.trades[store]
    units, buyers, sold, stocked = state[0], state[1], state[2], state[3]
    shares, worth, salvage = demand.shares[store], market.worth[store], demand.salvage
    main, left, right = demand.key[0], demand.key[1], demand.key[2]
    in_the_end = market.restocked[steps - 1] * trades

    # Steps are taken together until something changes: the stock, the range or the market.
    count, review, may_land = 0, 0, demand.loss > 0
    for size in range(sizes):  # trials that add a unit come before those that do not
        may_land |= (held.coming[store, size] > 0) | (trials.change[start, size] > 0)
    for step in range(held.step + 1, steps):
        while demand.first[review] < step:
            review += 1
        cuts[count] = step
        count += (
            (may_land & (step == held.landing))
            | held.any_due[store, step]
            | ((demand.loss > 0) & (demand.first[review] == step))
            | (trades & (market.restocked[step] != market.restocked[step - 1]))
        )
    cuts[count], stocked[sizes] = steps, 1.0

    for trial in range(start, stop):
        switch, first, second = parts_of(trials.path[trial])
        change, values, turn = trials.change[trial], trials.values[trial], demand.first[switch]
        for size in range(sizes):
            units[size] = max(held.kept[store, size] + min(change[size], 0), 0)
            stocked[size] = units[size] > 0
            buyers[size] = sold[size] = values[size] = 0.0
        step, cut = held.step, 0
        while step < steps:
            lands = step == held.landing
            for size in range(sizes if lands or held.any_due[store, step] else 0):
                arriving = held.due[store, step, size]
                arriving += (held.coming[store, size] + max(change[size], 0)) * lands
                if arriving:
                    units[size] += arriving
                    buyers[size], stocked[size] = _buyers_for(sold[size], int(units[size])), 1.0
            end = min(cuts[cut], turn) if step < turn else cuts[cut]
            level = first if step < turn else second
            mean = demand.buyers[store, level, end] - demand.buyers[store, level, step]
            price, restocked = demand.prices[store, level], market.restocked[step] * trades
            # A sale uses up a unit that would have gone for salvage, or to the market later.
            earns = (1 - restocked) * price - (1 - in_the_end) * salvage
            main_out, both_out = 1 - stocked[main], (1 - stocked[left]) * (1 - stocked[right])
            either_out = main_out + both_out - main_out * both_out
            for size in range(sizes):
                beside = (size == left) | (size == right)
                broken = both_out if size == main else main_out if beside else either_out
                wanted = mean * shares[size]
                buyers[size] += wanted * (1 - demand.loss * broken)
                now, stocked[size] = sold_and_stocked(buyers[size], int(units[size]))
                values[size] += (now - sold[size]) * (
                    earns - (in_the_end - restocked) * worth[size]
                )
                values[size] += restocked * market.served * wanted * max(price - worth[size], 0.0)
                sold[size] = now
            step, cut = end, cut + (end == cuts[cut])
        total = 0.0
        for size in range(sizes):
            values[size] += units[size] * (salvage + in_the_end * (worth[size] - salvage))
            total += values[size]
        values[sizes] = total


@subroutine
def _buyers_for(sold: float, units: int) -> float:
    """The buyers that would give these sales from this stock: Newton's method, from below."""
    buyers = sold
    for _ in range(2):
        now, slope = sold_and_stocked(buyers, units)
        if sold - now < 1e-4:
            break
        buyers += (sold - now) / max(slope, 1e-3)
    return buyers
