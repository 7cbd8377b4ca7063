"""What a store earns by holding one price to the season's end: the values that HEUR1 compares."""

import numpy as np

from core.arrays import Flags, Floats
from core.compiled import kernel
from core.store.grid import StockGrid
from core.store.poisson import pmf_on_grid, pmf_size


def held_values(
    prices: Floats, means: Floats, wanted: Flags, grid: StockGrid, salvage: float
) -> Floats:
    """Revenue and salvage where `wanted`, [stores, levels, points], from [stores, levels]."""
    values = np.empty((*prices.shape, grid.width))
    chances = np.empty(pmf_size(means.max(), grid.units.max()))
    _fill(prices, means, wanted, grid, float(salvage), values, chances)
    return values


@kernel
def _fill(
    prices: Floats,
    means: Floats,
    wanted: Flags,
    grid: StockGrid,
    salvage: float,
    values: Floats,
    chances: Floats,
) -> None:
    for store in range(len(prices)):
        step, top = grid.step[store], grid.top[store]
        for level in range(prices.shape[1]):
            if not wanted[store, level]:
                continue
            first, count = pmf_on_grid(means[store, level], step, top, chances)
            curve, margin = values[store, level], (prices[store, level] - salvage) * step
            for point in range(first + 1):
                curve[point] = (margin + salvage * step) * point
            sold, beyond, uncertain = float(first), 1.0, curve[first + 1 :]
            for index in range(count - 1):
                beyond -= chances[index]
                sold += beyond
                uncertain[index] = margin * sold + salvage * step * (first + 1 + index)
            unsold = curve[first + count :]
            for index in range(top + 1 - first - count):
                unsold[index] = margin * sold + salvage * step * (first + count + index)
