"""A problem's stores on their allowed prices, and the programs that value their stock."""

from functools import cached_property

import numpy as np

from core.arrays import Flags, Floats
from core.model.moves import allowed_moves
from core.model.problem import Problem
from core.store.grid import StockGrid
from core.store.held import held_values
from core.store.ladder import LadderProgram, ladder_means

NO_PRICES = np.empty((0, 0, 0))  # for an optional table, since a kernel is compiled for one type


class LadderPricing:
    """`rungs`, [stores, rungs], replaces the problem's ladder."""

    def __init__(self, problem: Problem, rungs: Floats | None = None) -> None:
        self.problem, self.moves = problem, allowed_moves(problem, rungs)
        self.means = ladder_means(problem, self.moves)  # [stores, periods, levels]
        prices = self.moves.table.prices.ravel()
        self.lowest_price = float(np.fmin.reduce(prices))
        self.highest_price = float(np.fmax.reduce(prices))

    @cached_property
    def open_levels(self) -> Flags:
        """The prices that the rules could let a store charge, [periods, stores, levels]."""
        reachable = self.moves.table.reachable[1:]
        if self.moves.states == self.moves.levels:
            return reachable
        return np.asarray(reachable.reshape(*reachable.shape[:2], -1, self.moves.levels).any(2))

    @cached_property
    def open_means(self) -> Floats:
        """`means`, with 0 at a price that the rules never allow in that period."""
        return self.means * self.open_levels.swapaxes(0, 1)

    @cached_property
    def _means_to_end(self) -> Floats:
        return self.means[:, ::-1].cumsum(axis=1)[:, ::-1]

    def gain_and_sales(self, unit_value: Floats) -> tuple[Floats, Floats]:
        """The best gain over `unit_value` and its sales, in a season of endless stock; [stores]."""
        prices, means = np.fmax(self.moves.table.prices, 0.0)[:, None, :], self.open_means
        gains = (prices - unit_value[:, None, None]) * means
        gain = np.maximum(gains.max(axis=2), 0.0)
        sales = np.take_along_axis(means, gains.argmax(axis=2)[:, :, None], axis=2)[:, :, 0]
        return gain.sum(axis=1), (sales * (gain > 0)).sum(axis=1)

    def program(self, grid: StockGrid) -> LadderProgram:
        """The periodic-review program on this grid of stock."""
        return LadderProgram.build(self.open_means, self.moves, grid, self.problem.salvage)

    def held(self, review: int, grid: StockGrid, quick: bool) -> tuple[Floats, Floats]:
        """The value of holding each level to the end, [stores, levels, points], and `NO_PRICES`."""
        prices, means = self.moves.table.prices, self._means_to_end[:, review].copy()
        wanted = self.open_levels[review]
        return held_values(prices, means, wanted, grid, self.problem.salvage, quick), NO_PRICES
