"""A policy's values at one review, and the ways of reading them: by stock, and by price."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import kernel
from core.model.moves import MoveTable
from core.model.price_states import BARRED
from core.store.grid import StockGrid, larger, value_at
from core.store.ladder import best_over_moves
from core.store.pricing import NO_PRICES
from core.store.vectors import LANES
from core.transfers.allocation import ValueCurves

ANY_LEVEL = -1


class ValueTable(NamedTuple):
    review: int
    values: Floats
    """[stores, rows, points]: the worth of stock once the review's decisions are made. There is a
    row for each price state, or only for each level, and perhaps several copies of them."""
    grid: StockGrid
    first_row: Ints
    """[paths, stores]: where the copy that applies begins."""
    prices: Floats
    """Where prices are continuous, the best one for each of `values`; otherwise empty."""


def value_curves(
    moves: MoveTable, table: ValueTable, state: Ints, level: Ints, least_gain: float
) -> ValueCurves:
    """Each store's value by stock, at the given level or at the best one where it is ANY_LEVEL.

    A store will not want units that add less than `least_gain` each. Paths share their curves.
    """
    (paths, stores), (_, rows, width) = state.shape, table.values.shape
    kinds = 2 * max(rows, moves.successor.shape[2])
    size = stores * min(paths, kinds)
    curves = ValueCurves(
        np.empty((size, width + LANES)), np.empty(state.shape, np.int64), np.empty(size, np.int64)
    )
    _fill_curves(moves, table, state, level, least_gain, np.empty(kinds, np.int64), curves)
    return curves


@kernel
def _fill_curves(
    moves: MoveTable,
    table: ValueTable,
    state: Ints,
    level: Ints,
    least_gain: float,
    known: Ints,
    curves: ValueCurves,
) -> None:
    """`known` is room to note, for each kind of a store's curve, its row once it is made."""
    (paths, stores), (values, curve_of, wanted), count = state.shape, curves, 0
    review, rows, levels = table.review, table.values.shape[1], moves.prices.shape[1]
    keys = len(known) // 2
    for store in range(stores):
        step, points = table.grid.step[store], table.grid.top[store] + 1
        for key in range(2 * keys):
            known[key] = -1
        for path in range(paths):
            first, now, row = table.first_row[path, store], state[path, store], level[path, store]
            if row != ANY_LEVEL and rows != levels:
                row = first + moves.successor[moves.frozen[review, store], store, now, row]
            key = first + now if row == ANY_LEVEL else keys + row
            if known[key] < 0:
                curve = values[count, : -(-points // LANES) * LANES]
                if row == ANY_LEVEL:
                    options = table.values[store, first:]
                    best_over_moves(moves, review, store, now, options, step, curve)
                else:
                    for point in range(points):
                        curve[point] = table.values[store, row, point]
                most = -np.inf
                for point in range(points):
                    gain = curve[point] - least_gain * step * point
                    if gain > most:
                        most, wanted[count] = gain, point * step
                known[key], count = count, count + 1
            curve_of[path, store] = known[key]


def level_values(
    moves: MoveTable, table: ValueTable, state: Ints, stock: Ints, trade: Floats = NO_PRICES
) -> Floats:
    """The value of taking each level, net of its fee, [paths, stores, levels]; -inf if barred.

    Holding wins ties, so that a price never changes for nothing. With `trade`, [2, paths, stores],
    each store may also sell units at the first price and buy them at the second.
    """
    result = np.empty((*state.shape, moves.prices.shape[1]))
    _fill_levels(moves, table, state, stock, trade, result)
    return result


@kernel
def _fill_levels(
    moves: MoveTable, table: ValueTable, state: Ints, stock: Ints, trade: Floats, result: Floats
) -> None:
    paths, stores, levels = result.shape
    by_level = table.values.shape[1] == levels
    for store in range(stores):
        options = moves.successor[moves.frozen[table.review, store], store]
        values, step = table.values[store], table.grid.step[store]
        for path in range(paths):
            now, held = state[path, store], stock[path, store]
            current = now % levels
            may_change = len(trade) > 0 or held >= moves.least_stock[store, current]
            for level in range(levels):
                value = -np.inf
                if options[now, level] != BARRED and (may_change or level == current):
                    row = level if by_level else table.first_row[path, store] + options[now, level]
                    value = value_at(values, row, step, held)
                    if level == current:
                        value += 1e-12 * abs(value)
                        value += 1e-300
                    for point in range(table.grid.top[store] + 1 if len(trade) else 0):
                        sent = held - point * step
                        if sent:
                            price = trade[0, path, store] if sent > 0 else trade[1, path, store]
                            value = larger(value, values[row, point] + price * sent)
                    value -= 0.0 if level == current else moves.fee[store, current]
                result[path, store, level] = value


def read_choice(
    moves: MoveTable, table: ValueTable, state: Ints, level: Ints, stock: Ints
) -> tuple[Ints, Floats, Floats]:
    """The price states, prices and last unit's values that a choice leads to; [paths, stores]."""
    result = np.empty(state.shape, np.int64), np.empty(state.shape), np.empty(state.shape)
    _fill_choice(moves, table, state, level, stock, result)
    return result


@kernel
def _fill_choice(
    moves: MoveTable,
    table: ValueTable,
    state: Ints,
    level: Ints,
    stock: Ints,
    result: tuple[Ints, Floats, Floats],
) -> None:
    (review, values, grid, first_row, free_prices), (following, prices, unit_values) = table, result
    by_level = values.shape[1] == moves.prices.shape[1]
    for store in range(state.shape[1]):
        options, step = moves.successor[moves.frozen[review, store], store], grid.step[store]
        for path in range(len(state)):
            at = path, store
            following[at], above = options[state[at], level[at]], max(-(-stock[at] // step), 1)
            row = first_row[at] + (level[at] if by_level else following[at])
            unit_values[at] = (values[store, row, above] - values[store, row, above - 1]) / step
            if len(free_prices):
                high, low = free_prices[store, row, above], free_prices[store, row, above - 1]
                prices[at] = high + (low - high) * (above - stock[at] / step)
            else:
                prices[at] = moves.prices[store, level[at]]
