"""Every price rule of a problem, reduced to one table of allowed moves.

At review k, store s in state q may take level a if `successor[frozen[k, s], s, q, a]` is not
BARRED; that entry is its next state. The solvers read this table and know no rule by name. The
stores of a zone take their levels together, as `Moves.zone_options` lists them.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.compiled import kernel
from core.model.free_prices import price_grid
from core.model.price_states import BARRED, Counters, Successors, successors
from core.model.problem import SAME_PRICE, Problem, RuleClash, markdown_history
from core.model.state import ChainState
from core.model.zones import Zone, ZoneOptions, todays_prices, zones_of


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
    least_stock: Ints
    """[stores, levels]: the fewest units with which a store outside a zone may leave a level."""


class Moves(NamedTuple):
    """The table, and the translation of a chain's state into its price states."""

    table: MoveTable
    start: Ints
    """[stores]: each one's state at the first review."""
    override_fees: Floats
    """[stores]: what overrides cost in price changes; they are made before the first review."""
    counters: Counters | None
    """None where prices are continuous, and so have no state."""
    zones: list[Zone]
    least_stock: int = 0
    """The fewest units that are worth new tickets."""
    are_nested: bool = False
    """Whether a store on a rung may freely take any lower one, and no higher. Its choices are then
    to hold, and those of the rung below."""

    @property
    def states(self) -> int:
        return int(self.table.successor.shape[2])

    @property
    def levels(self) -> int:
        return int(self.table.prices.shape[1])

    def price_in(self, state: Ints) -> Floats:
        """The prices of price states, [..., stores]."""
        return self.table.prices[np.arange(len(self.start)), state % self.levels]

    def options(self, review: int, state: Ints) -> Ints:
        """From price states [stores], the next state at each level or BARRED; [stores, levels]."""
        stores = np.arange(len(state))
        return np.asarray(self.table.successor[self.table.frozen[review], stores, state], np.int64)

    def zone_options(self, review: int, state: Ints) -> list[ZoneOptions]:
        """For each zone whose price may change, from price states [paths, stores]."""
        found = []
        for zone in self.zones:
            if len(stores := zone.stores[self.table.frozen[review, zone.stores] == 0]):
                prices, current = self.table.prices[stores], state[:, stores] % self.levels
                found.append(ZoneOptions.of(zone.name, stores, prices, current))
        return found

    def with_least_stock(self, units: int) -> "Moves":
        least = np.where(np.isnan(self.table.prices), 0, units)
        for zone in self.zones:
            least[zone.stores] = 0
        table = MoveTable(*self.table[:-1], least_stock=least)
        return Moves(table, self.start, self.override_fees, self.counters, self.zones, units)

    def fees(self, review: int, state: Ints, following: Ints) -> Floats:
        """What it costs to go from one price state to the next, [..., stores]."""
        level, stores = state % self.levels, np.arange(len(self.start))
        fees: Floats = self.table.fee[stores, level] * (following % self.levels != level)
        return fees + self.override_fees * (review == 0)

    def price_state(self, state: ChainState) -> Ints:
        """Each store's price state, [paths, stores], in a state that the season can reach."""
        if state.review == 0 or self.counters is None:
            return self.start[None].repeat(len(state.stock), axis=0)
        taken, since = state.markdowns_taken, state.reviews_since_markdown
        number = self.counters.number(state.review, taken, since)
        return _price_states(self.table.prices, state.prices, number)

    def can_reach(self, problem: Problem, state: ChainState) -> bool:
        """Whether the rules could lead to the prices and history of a state of one path."""
        review, prices = state.review, state.prices[0]
        if self.counters is None:
            return True
        if review == 0:
            history = np.concatenate([state.markdowns_taken, state.reviews_since_markdown])
            same = np.array_equal(prices, problem.opening_prices(), equal_nan=True)
            return same and np.array_equal(history, markdown_history(problem))
        now = self.price_state(state)[0]
        return bool(
            now.min() >= 0
            and np.allclose(self.price_in(now), prices, SAME_PRICE, 0, equal_nan=True)
            and self.table.reachable[review, np.arange(len(now)), now].all()
        )


def allowed_moves(problem: Problem, rungs: Floats | None = None) -> Moves:
    """`rungs`, [stores, rungs] and falling, replaces the ladder. Free prices are put on a grid."""
    rules, today, fixed = problem.rules, todays_prices(problem), problem.required_prices()
    offered, is_free = _rungs(problem) if rungs is None else rungs, np.isnan(fixed)
    levels = np.empty((len(today), 1 + offered.shape[-1]))
    levels[:, 0], levels[:, 1:] = np.where(is_free, today, fixed), offered
    frozen, unused = np.zeros((len(problem.periods), len(today)), np.int64), np.isnan(levels)
    frozen[0] = ~is_free
    for review in rules.frozen_reviews:
        frozen[review] = review > 0 or ~unused[:, 0]  # a store with no price must take one
    counters, number = Counters.opening(problem, fixed < today * (1 - SAME_PRICE))
    table = successors(problem, levels, counters)
    start = _price_states(levels, levels[None, :, 0].copy(), number)[0]

    reachable = np.zeros((len(frozen) + 1, *table.shape[1:3]), dtype=np.bool_)
    _mark_reachable(table, frozen, start, reachable)
    fees, override_fees = np.zeros(levels.shape), np.zeros(len(today))
    if cost := rules.price_change_cost:
        fees[~unused] = override_fees[np.abs(fixed - today) > SAME_PRICE * today] = cost
    arrays = MoveTable(levels, table, frozen, fees, reachable, np.zeros(levels.shape, np.int64))
    is_limited = cost or rules.min_step_pct or rules.max_step_pct or not counters.is_idle
    are_nested = problem.markdown_only and not is_limited
    moves = Moves(arrays, start, override_fees, counters, zones_of(problem), 0, are_nested)
    return moves.with_least_stock(rules.min_reprice_units) if rules.min_reprice_units else moves


def no_price_state(problem: Problem) -> Moves:
    """For prices that are optimised continuously: one state, whose level is a placeholder."""
    reviews, stores = len(problem.periods), len(problem.stores)
    table = MoveTable(
        prices=np.full((stores, 1), np.nan),
        successor=np.zeros((2, stores, 1, 1), dtype=np.int32),
        frozen=np.zeros((reviews, stores), dtype=np.int64),
        fee=np.zeros((stores, 1)),
        reachable=np.ones((reviews + 1, stores, 1), dtype=np.bool_),
        least_stock=np.zeros((stores, 1), dtype=np.int64),
    )
    return Moves(table, np.zeros(stores, dtype=np.int64), np.zeros(stores), None, [])


def _rungs(problem: Problem) -> Floats:
    """Highest first: [rungs], or [stores, rungs] where each store has its own."""
    if problem.ladder is None:
        return price_grid(problem)
    floor = (problem.rules.floor or 0) * (1 - SAME_PRICE)
    ladder = sorted({rung for rung in problem.ladder if rung >= floor}, reverse=True)
    if not ladder and any(s.price is None and s.fixed_price is None for s in problem.stores):
        raise RuleClash(
            f"floor clashes with the ladder: every rung is below {problem.rules.floor:g}, and a "
            "store has no price to hold. Lower the floor or add a rung."
        )
    return np.array(ladder, np.float64)


def _price_states(levels: Floats, prices: Floats, number: Ints | int) -> Ints:
    """The states [paths, stores] with these prices and this number of the counters."""
    states = np.empty(prices.shape, np.int64)
    states[...] = number * levels.shape[1]
    _add_levels(levels, prices, states)
    return states


@kernel
def _add_levels(levels: Floats, prices: Floats, states: Ints) -> None:
    """A price that is on no rung is at level 0."""
    for path in range(len(prices)):
        for store in range(len(levels)):
            for level in range(1, levels.shape[1]):
                rung = levels[store, level]
                if abs(rung - prices[path, store]) <= SAME_PRICE * rung:
                    states[path, store] += level
                    break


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
