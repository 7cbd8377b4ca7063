"""The levels of stock at which a store's tables are kept: every unit, or coarser for deep stock."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.compiled import kernel


class StockGrid(NamedTuple):
    """Store s has the points 0, step[s], ..., top[s] * step[s]."""

    step: Ints
    top: Ints

    @classmethod
    def covering(cls, units: Ints, most_points: int) -> "StockGrid":
        """The finest grid that reaches `units` [stores] in at most `most_points` steps."""
        below = np.maximum(units - 1, 0)
        step = below // most_points + 1
        return cls(step, below // step + 1)

    @property
    def width(self) -> int:
        return self.top.item(self.top.argmax()) + 1  # `max` takes several times as long

    @property
    def is_exact(self) -> bool:
        return self.step.item(self.step.argmax()) == 1

    @property
    def units(self) -> Ints:
        return self.step * self.top


def read(values: Floats, grid: StockGrid, row: Ints, stock: Ints) -> Floats:
    """Look up [stores, rows, points] at a row and a stock for each store, [..., stores]."""
    stores, (point, rest) = np.arange(len(values)), np.divmod(stock, grid.step)
    low: Floats = values[stores, row, point]
    if grid.is_exact:
        return low
    high: Floats = values[stores, row, point + (rest > 0)]
    return low + (high - low) * (rest / grid.step)


@kernel
def larger(kept: float, other: float) -> float:
    """One instruction, where `max` takes several to look for NaN."""
    return other if other > kept else kept


@kernel
def value_at(curves: Floats, row: int, step: int, units: int) -> float:
    """Read `curves[row]`, kept on a grid, at any number of units; it is linear between points."""
    if step == 1:
        return float(curves[row, units])
    point = units // step
    value, share = curves[row, point], (units - point * step) / step
    if share > 0:
        value += share * (curves[row, point + 1] - value)
    return float(value)
