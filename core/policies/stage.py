"""A policy's values at one review, and the two ways of reading them: by stock, and by price."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import kernel
from core.model.moves import MoveTable
from core.model.price_states import BARRED
from core.store.grid import StockGrid, larger, value_at
from core.store.ladder import best_over_moves
from core.transfers.allocation import Curves

ANY_LEVEL = -1


class Stage(NamedTuple):
    review: int
    values: Floats
    """[stores, rows, points]: the worth of stock once the review's decisions are made. There is a
    row for each price state, or only for each level, and perhaps several copies of them."""
    grid: StockGrid
    first_row: Ints
    """[paths, stores]: where the copy that applies begins."""

    def on_paths(self, paths: Ints) -> "Stage":
        return self._replace(first_row=self.first_row[paths])


def value_curves(
    moves: MoveTable, stage: Stage, state: Ints, level: Ints, least_gain: float
) -> Curves:
    """Each store's value by stock, at the given level or at the best one where it is ANY_LEVEL.

    A store will not want units that add less than `least_gain` each. Paths share their curves.
    """
    (paths, stores), (_, rows, width) = state.shape, stage.values.shape
    keys = max(rows, moves.successor.shape[2])
    room = stores * min(paths, 2 * keys)
    curves = Curves(
        np.empty((room, width)), np.empty(state.shape, np.int64), np.empty(room, np.int64)
    )
    _fill_curves(
        moves, stage, state, level, float(least_gain), curves, np.empty(2 * keys, np.int64)
    )
    return curves


@kernel
def _fill_curves(
    moves: MoveTable,
    stage: Stage,
    state: Ints,
    level: Ints,
    least_gain: float,
    curves: Curves,
    known: Ints,
) -> None:
    (paths, stores), review = state.shape, stage.review
    rows, levels = stage.values.shape[1], moves.prices.shape[1]
    (values, curve_of, wanted), keys, count = curves, len(known) // 2, 0
    for store in range(stores):
        step, points = stage.grid.step[store], stage.grid.top[store] + 1
        for key in range(2 * keys):
            known[key] = -1
        for path in range(paths):
            first, now, row = stage.first_row[path, store], state[path, store], level[path, store]
            if row != ANY_LEVEL and rows != levels:
                row = first + moves.successor[moves.frozen[review, store], store, now, row]
            key = first + now if row == ANY_LEVEL else keys + row
            if known[key] < 0:
                curve = values[count, :points]
                if row == ANY_LEVEL:
                    best_over_moves(moves, review, store, now, stage.values[store, first:], curve)
                else:
                    for point in range(points):
                        curve[point] = stage.values[store, row, point]
                most = -np.inf
                for point in range(points):
                    gain = curve[point] - least_gain * step * point
                    if gain > most:
                        most, wanted[count] = gain, point * step
                known[key], count = count, count + 1
            curve_of[path, store] = known[key]


def level_values(moves: MoveTable, stage: Stage, state: Ints, stock: Ints) -> Floats:
    """The value of taking each level, net of its fee, [paths, stores, levels]; -inf if barred.

    Holding is favoured by a hair, so that a price never changes for nothing.
    """
    result = np.empty((*state.shape, moves.prices.shape[1]))
    _fill_levels(moves, stage, state, stock, result)
    return result


@kernel
def _fill_levels(moves: MoveTable, stage: Stage, state: Ints, stock: Ints, result: Floats) -> None:
    paths, stores, levels = result.shape
    by_level = stage.values.shape[1] == levels
    for store in range(stores):
        options = moves.successor[moves.frozen[stage.review, store], store]
        values, step = stage.values[store], stage.grid.step[store]
        for path in range(paths):
            now = state[path, store]
            current = now % levels
            for level in range(levels):
                value = -np.inf
                if options[now, level] != BARRED:
                    row = level if by_level else stage.first_row[path, store] + options[now, level]
                    value = value_at(values, row, step, stock[path, store])
                    if level == current:
                        value += 1e-12 * abs(value)
                        value += 1e-300
                    else:
                        value -= moves.fee[store, current]
                result[path, store, level] = value


def level_values_with_trade(
    moves: MoveTable, stage: Stage, state: Ints, stock: Ints, sell: Floats, buy: Floats
) -> Floats:
    """`level_values` if each store could also sell and buy at these prices, [paths, stores]."""
    result = level_values(moves, stage, state, stock)
    _add_trade(moves, stage, state, stock, sell, buy, result)
    return result


@kernel
def _add_trade(
    moves: MoveTable,
    stage: Stage,
    state: Ints,
    stock: Ints,
    sell: Floats,
    buy: Floats,
    result: Floats,
) -> None:
    paths, stores, levels = result.shape
    for store in range(stores):
        options = moves.successor[moves.frozen[stage.review, store], store]
        step = stage.grid.step[store]
        for path in range(paths):
            now, held = state[path, store], stock[path, store]
            for level in range(levels):
                if options[now, level] == BARRED:
                    continue
                row = stage.first_row[path, store] + options[now, level]
                values = stage.values[store, level if stage.values.shape[1] == levels else row]
                most = -np.inf
                for point in range(stage.grid.top[store] + 1):
                    sent = held - point * step
                    if sent:
                        price = sell[path, store] if sent > 0 else buy[path, store]
                        most = larger(most, values[point] + price * sent)
                most -= 0.0 if level == now % levels else moves.fee[store, now % levels]
                result[path, store, level] = max(result[path, store, level], most)
