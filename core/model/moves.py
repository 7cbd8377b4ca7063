"""Every price rule of a problem, reduced to one table of allowed moves.

At review k, store s in state q may take level a if `successor[frozen[k, s], s, q, a]` is not
BARRED; that entry is its next state. The solvers read this table and know no rule by name.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import kernel
from core.model.free_prices import price_grid
from core.model.price_states import BARRED, SAME_PRICE, Counters, Successors, level_of, successors
from core.model.problem import Problem, RuleClash
from core.model.zones import Zone, clash, meeting_note, meeting_review, zones_of


class MoveTable(NamedTuple):
    """The arrays that the kernels read. A state's level is `state % levels`."""

    prices: Floats
    """[stores, levels], NaN where a store does not use a level."""
    successor: Successors
    """[2, stores, states, levels]"""
    frozen: Ints
    """[reviews, stores]: 1 where only holding is allowed."""
    fee: Floats
    """[stores, levels]: the cost of leaving a level."""
    reachable: Flags
    """[reviews + 1, stores, states]: the states that a store can be in as each review opens."""


@dataclass(frozen=True)
class Moves:
    table: MoveTable
    start: Ints
    """Each store's state at the first review."""
    override_fees: Floats
    """[stores]: what overrides cost in price changes; they are made before the first review."""
    counters: Counters
    zones: list[Zone]
    notes: list[str]

    @property
    def states(self) -> int:
        return int(self.table.successor.shape[2])

    @property
    def levels(self) -> int:
        return int(self.table.prices.shape[1])

    def price_in(self, state: Ints) -> Floats:
        """[..., stores] to the same shape."""
        return self.table.prices[np.arange(len(self.start)), state % self.levels]

    def state_at(self, review: int, prices: Floats, left: Ints | None, wait: Ints) -> Ints | None:
        """The states with these prices and counters, or None if the season cannot lead to them."""
        level = level_of(self.table.prices, prices)
        known = np.isclose(self.price_in(level), prices, SAME_PRICE, 0, equal_nan=True).all()
        counted = left is None or left.max() < self.counters.lefts
        if not (known and counted and wait.max() < self.counters.waits):
            return None
        state = self.counters.index(left, wait) * self.levels + level
        waiting = self.table.frozen[:review].sum(axis=0) == review
        lawful = all(zone.agrees(prices) or waiting[zone.stores[0]] for zone in self.zones)
        reached = self.table.reachable[review, np.arange(len(state)), state].all()
        return state if lawful and reached else None


def allowed_moves(problem: Problem, rungs: Floats | None = None) -> Moves:
    """`rungs`, [stores, rungs], replaces the problem's ladder. Free prices are put on a grid."""
    today = problem.opening_prices()
    fixed = problem.required_prices()
    overridden = ~np.isnan(fixed)
    own = np.where(overridden, fixed, today)
    zones = zones_of(problem)
    for zone in zones:
        prices = own[zone.stores]
        own[zone.stores] = np.where(np.isnan(prices), np.fmin.reduce(prices), prices)

    levels = np.column_stack([own, _rungs(problem) if rungs is None else rungs])
    frozen = np.zeros((len(problem.periods), len(own)), dtype=np.bool_)
    frozen[problem.rules.frozen_reviews] = True
    frozen[0] = (frozen[0] | overridden) & ~np.isnan(own)
    counters = Counters.at_start(problem, fixed < today * (1 - SAME_PRICE))

    apart = [zone for zone in zones if not zone.agrees(own)]
    if apart:
        levels = _with_meeting_prices(problem, levels, counters, frozen, apart)
    table, start = successors(problem, levels, counters), _start(levels, counters)
    notes = []
    for zone in apart:
        review = meeting_review(zone, table, start, frozen)
        if review is None:
            raise clash(problem, zone, own)
        frozen[:review, zone.stores] = True
        table[0, zone.stores, :, 0] = BARRED
        notes.append(meeting_note(zone, review, len(frozen), own))

    cost, flags = problem.rules.price_change_cost, frozen.astype(np.int64)
    fees = np.where(np.isnan(levels), 0.0, cost)
    reachable = np.zeros((len(frozen) + 1, *table.shape[1:3]), dtype=np.bool_)
    _mark_reachable(table, flags, start, reachable)
    override_fees = cost * (np.abs(fixed - today) > SAME_PRICE * today).astype(np.float64)
    arrays = MoveTable(levels, table, flags, fees, reachable)
    return Moves(arrays, start, override_fees, counters, zones, notes)


def no_price_state(problem: Problem) -> Moves:
    """For prices that are optimised continuously: one state, whose level is a placeholder."""
    reviews, stores = len(problem.periods), len(problem.stores)
    table = MoveTable(
        prices=np.full((stores, 1), np.nan),
        successor=np.zeros((2, stores, 1, 1), dtype=np.int32),
        frozen=np.zeros((reviews, stores), dtype=np.int64),
        fee=np.zeros((stores, 1)),
        reachable=np.ones((reviews + 1, stores, 1), dtype=np.bool_),
    )
    start = np.zeros(stores, dtype=np.int64)
    return Moves(table, start, np.zeros(stores), Counters(None, start, 0, 1, 1), [], [])


def _rungs(problem: Problem) -> Floats:
    if problem.ladder is None:
        return price_grid(problem)
    floor = (problem.rules.floor or 0) * (1 - SAME_PRICE)
    ladder = sorted({rung for rung in problem.ladder if rung >= floor}, reverse=True)
    if not ladder and any(s.price is None and s.fixed_price is None for s in problem.stores):
        raise RuleClash(
            f"floor clashes with the ladder: every rung is below {problem.rules.floor:g}, and a "
            "store has no price to hold. Lower the floor or add a rung."
        )
    return np.full((len(problem.stores), len(ladder)), ladder, dtype=np.float64)


def _start(levels: Floats, counters: Counters) -> Ints:
    counter = counters.index(counters.left, counters.wait)
    state: Ints = counter * levels.shape[1] + level_of(levels, levels[:, 0])
    return state


def _with_meeting_prices(
    problem: Problem, levels: Floats, counters: Counters, frozen: Flags, apart: list[Zone]
) -> Floats:
    """Add a level at the lowest of today's prices for the zones that cannot meet on a rung."""
    table, start = successors(problem, levels, counters), _start(levels, counters)
    meeting = np.full(len(levels), np.nan)
    for zone in apart:
        lowest = levels[zone.stores, 0].min()
        above_floor = lowest >= (problem.rules.floor or 0)
        if above_floor and meeting_review(zone, table, start, frozen) is None:
            meeting[zone.stores] = lowest
    return levels if np.isnan(meeting).all() else np.column_stack([levels, meeting])


@kernel
def _mark_reachable(successor: Successors, frozen: Ints, start: Ints, reachable: Flags) -> None:
    _, stores, states, levels = successor.shape
    for store in range(stores):
        reachable[0, store, start[store]] = True
        for review in range(len(frozen)):
            for state in range(states):
                if reachable[review, store, state]:
                    for level in range(levels):
                        after = successor[frozen[review, store], store, state, level]
                        if after != BARRED:
                            reachable[review + 1, store, after] = True
