"""What a store earns by holding one price to the season's end: the values that HEUR1 compares."""

import numpy as np

from core.arrays import Flags, Floats
from core.compiled import kernel, subroutine
from core.store.grid import StockGrid
from core.store.poisson import NEGLIGIBLE, pmf_on_grid, pmf_size

_LARGEST_MEAN = 500  # the chance of no demand underflows at about 700


def held_values(
    prices: Floats,
    means: Floats,
    wanted: Flags,
    grid: StockGrid,
    salvage: float,
    quick: bool = False,
) -> Floats:
    """Revenue and salvage where `wanted`, [stores, levels, points], from [stores, levels].

    `quick` values round differently, and so may break a tie between two stores the other way.
    """
    values = np.empty((*prices.shape, grid.width))
    chances = np.empty(pmf_size(means.max(), grid.units.max()))
    _fill(prices, means, wanted, grid, float(salvage), quick, values, chances)
    return values


@subroutine
def _in_one_loop(mean: float, margin: float, salvage: float, curve: Floats) -> None:
    chance, sold, curve[0] = np.exp(-mean), 0.0, 0.0
    beyond, units = 1.0 - chance, 1
    while units < len(curve) and beyond > NEGLIGIBLE:
        sold += beyond
        curve[units] = margin * sold + salvage * units
        chance *= mean / units
        beyond -= chance
        units += 1
    unsold = curve[units:]
    for index in range(len(unsold)):
        unsold[index] = margin * sold + salvage * (units + index)


@kernel
def _fill(
    prices: Floats,
    means: Floats,
    wanted: Flags,
    grid: StockGrid,
    salvage: float,
    quick: bool,
    values: Floats,
    chances: Floats,
) -> None:
    for store in range(len(prices)):
        step, top = grid.step[store], grid.top[store]
        for level in range(prices.shape[1]):
            if not wanted[store, level]:
                continue
            curve, margin = values[store, level], (prices[store, level] - salvage) * step
            if quick and step == 1 and means[store, level] < _LARGEST_MEAN:
                _in_one_loop(means[store, level], margin, salvage, curve[: top + 1])
                continue
            first, count = pmf_on_grid(means[store, level], step, top, chances)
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
