"""One period's demand: Poisson, with its tails cut where they can no longer show in a result."""

import math

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc, xlogy

from core.arrays import Floats, Ints
from core.compiled import kernel, subroutine
from core.model.reservation import buying_chance
from core.store.grid import larger
from core.store.vectors import LANES, exceeds, filled, load, save

NEGLIGIBLE = 1e-12
"""Outcomes less likely than this share of the likeliest one are dropped."""
_SMALL_MEAN = 30  # below it, a sum from no demand upwards is quicker than one from the mode


def mean_demand(shoppers: Floats, shapes: Floats, scales: Floats, prices: Floats) -> Floats:
    """Buyers expected, [stores, periods, prices], from prices [stores, prices]; 0 at a NaN."""
    buying = buying_chance(prices[:, None, :], shapes[:, None, None], scales[:, :, None])
    means: Floats = np.fmax(shoppers[:, :, None] * buying, 0.0)
    return means


def expected_sales(mean: Floats, stock: Floats | Ints) -> Floats:
    """E min(demand, stock). Between whole units it is linear, as it must be."""
    whole = np.floor(stock)
    below = np.where(whole > 0, pdtr(np.maximum(whole - 1, 0), mean), 0.0)
    sales: Floats = mean * below + stock * pdtrc(whole, mean)
    return sales


def sales_chance(sales: Ints, mean: Floats, stock: Ints) -> Floats:
    """P(min(demand, stock) = sales), elementwise, for sales from 0 to the stock."""
    sells_out = np.where(stock > 0, pdtrc(np.maximum(stock - 1, 0), mean), 1.0)
    demanded = np.exp(xlogy(sales, mean) - mean - gammaln(sales + 1))
    return np.where(sales < stock, demanded, sells_out)


def demand_ceiling(mean: Floats, chance: float) -> Ints:
    """Units that demand passes with at most this chance, by Bernstein's inequality."""
    surprise = -np.log(min(chance, 1.0))
    excess = surprise / 3 + np.sqrt(surprise**2 / 9 + 2 * surprise * mean)
    return np.where(mean > 0, np.ceil(np.minimum(mean + excess, 2.0**60)), 0).astype(np.int64)


def pmf_size(mean: float, stock: int) -> int:
    """The length of array that `poisson_pmf` needs, for this mean or any lower.

    A mean that is sure to sell out the stock needs no pmf.
    """
    return int(16 * math.sqrt(min(mean, 2.0 * stock + 400))) + 48


@kernel
def poisson_pmf(mean: float, chances: Floats) -> tuple[int, int]:
    """Write P(first), P(first + 1), ... into `chances`, and return (first, how many).

    The recurrence runs outwards from the mode, so nothing underflows however large the mean.
    """
    mode = int(mean)
    first, weight, total, inverse = mode, 1.0, 1.0, 1.0 / max(mean, 1.0)
    while first > 0 and weight > NEGLIGIBLE:
        weight *= first * inverse
        total += weight
        first -= 1
    count = mode - first + 1
    chances[count - 1] = 1.0
    for index in range(count - 1, 0, -1):
        chances[index - 1] = chances[index] * ((first + index) * inverse)
    weight = 1.0
    while weight > NEGLIGIBLE:
        weight *= mean / (first + count)
        chances[count] = weight
        total += weight
        count += 1
    for index in range(count):
        chances[index] *= 1.0 / total
    return first, count


@kernel
def pmf_on_grid(mean: float, step: int, top: int, chances: Floats) -> tuple[int, int]:
    """`poisson_pmf` in multiples of `step` units, with all demand beyond `top` steps put there.

    Demand between two multiples is shared between them in a way that keeps its mean.
    """
    if mean - 8 * np.sqrt(mean) - 30 > top * step:
        chances[0] = 1.0
        return top, 1
    first, count = poisson_pmf(mean, chances)
    if step > 1:
        offset, cell, here, above = first % step, 0, 0.0, 0.0
        for index in range(count):
            here += chances[index] * (1 - offset / step)
            above += chances[index] * (offset / step)
            offset += 1
            if offset == step:
                chances[cell] = here
                offset, cell, here, above = 0, cell + 1, above, 0.0
        chances[cell], chances[cell + 1] = here, above
        first, count = first // step, cell + 2
    last = max(top - first, 0)
    for index in range(last + 1, count):
        chances[last] += chances[index]
    return min(first, top), min(count, last + 1)


def sell(means: Floats, stock: Ints, draws: Floats) -> tuple[Ints, Floats]:
    """The sales that uniform draws give, and the sales expected; all arrays have one shape.

    Drawing by inversion lets two policies be compared on the same luck.
    """
    shape, means, units = stock.shape, means.ravel(), stock.astype(np.float64).ravel()
    sales, expected = np.empty(len(means)), np.exp(-means)
    chances = np.empty(pmf_size(means.max(initial=0), stock.max(initial=0)))
    _sell(means, units, draws.ravel(), sales, expected, chances)
    return sales.astype(np.int64).reshape(shape), expected.reshape(shape)


@kernel
def _sell(
    means: Floats, stock: Floats, draws: Floats, sales: Floats, expected: Floats, chances: Floats
) -> None:
    """`expected` comes in as the chance of no demand. Both figures are sums of P(demand > n) over
    the units in stock: whether it passes the draw, and its value.
    """
    for start in range(0, len(means), LANES):
        stop, most_mean, most_units = min(start + LANES, len(means)), 0.0, 0.0
        for index in range(start, stop):
            most_mean = larger(most_mean, means[index] * (means[index] < _SMALL_MEAN))
            most_units = larger(most_units, stock[index])
        mean, units, draw = load(means, start), load(stock, start), load(draws, start)
        chance, sold, total = load(expected, start), filled(0.0), filled(0.0)
        beyond = filled(1.0) - chance
        # Demand passes six deviations and seven units over its mean with a chance below 1e-9.
        for n in range(int(min(most_units, most_mean + 6 * np.sqrt(most_mean) + 7))):
            in_stock = beyond * exceeds(units, filled(n))
            sold, total = sold + exceeds(in_stock, draw), total + in_stock
            chance = chance * (mean * (1 / (n + 1)))
            beyond = beyond - chance
        save(sales, start, sold)
        save(expected, start, total)
        for index in range(start, stop):
            if means[index] >= _SMALL_MEAN:
                many = _sell_many(means[index], int(stock[index]), draws[index], chances)
                sales[index], expected[index] = many


@subroutine
def _sell_many(mean: float, units: int, draw: float, chances: Floats) -> tuple[int, float]:
    if mean > 2.0 * units + 200:
        return units, float(units)
    first, count = poisson_pmf(mean, chances)
    sold, beyond = min(first, units), 1.0
    total = float(sold)
    for offset in range(min(count, units - first)):
        beyond -= chances[offset]
        sold += beyond > draw
        total += beyond
    return sold, total
