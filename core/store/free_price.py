"""The best free price for one period (Bitran and Mondschein, equation 5), at each level of stock.

With mean demand m(p) and n units, the period is worth

    f(p) = p E min(D, n) + E future(n - min(D, n)).

Its first two derivatives in log p are sums over the same Poisson terms, so Newton's method, kept
inside a bracket and started from the trend of the prices for fewer units, takes a step or two.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.compiled import allocating_kernel, kernel
from core.model.free_prices import highest_useful_prices, lowest_useful_prices
from core.model.moves import no_price_state
from core.model.problem import Problem
from core.model.reservation import Weibull
from core.store.curves import trade
from core.store.grid import StockGrid, value_at
from core.store.held import held_values
from core.store.ladder import Market
from core.store.poisson import mean_demand, pmf_size, poisson_pmf
from core.tuning import PRICE_GRID

# Newton's method stops within this share of the price, or after a step this short and small.
_TOLERANCE, _LAST_STRIDE, _LAST_GAIN = 1e-7, 2e-4, 1e-8
_MOST_STEPS = 100


class HeldPrice(NamedTuple):
    """A store's demand over the periods for which one price is held, and that price's limits."""

    shoppers: Floats  # [periods]
    scales: Floats  # [periods]
    shape: float
    low: float
    high: float


class FreePricing:
    """The twin of `LadderPricing` for prices that are optimised continuously."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.moves = problem, no_price_state(problem)
        self._shoppers, self._scales = problem.shoppers(), problem.scales()
        self._shapes, self._salvage = problem.shapes(), float(problem.salvage)
        self._fixed, self._lowest = problem.required_prices(), lowest_useful_prices(problem)
        self.lowest_price, self.highest_price = self._lowest.min(), self._lowest.max()

    @cached_property
    def means(self) -> Floats:
        """Buyers expected at the lowest price that a store would set, [stores, periods, 1]."""
        lowest = np.fmin(self._lowest, self._fixed)
        return mean_demand(self._shoppers, self._shapes, self._scales, lowest[:, None])

    @cached_property
    def _reservation(self) -> Weibull:
        return Weibull(self._shapes[:, None], self._scales)

    def gain_and_sales(self, unit_value: Floats) -> tuple[Floats, Floats]:
        """The best gain over `unit_value` and its sales, in a season of endless stock; [stores]."""
        price = self._reservation.best_price(unit_value[:, None])
        sales = self._shoppers * self._reservation.survival(price)
        return (sales * (price - unit_value[:, None])).sum(axis=1), sales.sum(axis=1)

    def periodic(self, grid: StockGrid, markets: list[Market]) -> tuple[Floats, Floats, Floats]:
        """The values after and before trading, and prices; [reviews, stores, markets, points]."""
        stores, reviews = self._shoppers.shape
        after, before, prices = np.zeros((3, reviews, stores, len(markets), grid.width))
        no_guess, scratch = np.full((2, grid.width), np.nan)
        chances = np.empty(pmf_size(np.inf, grid.units.max()))
        for (copy, market), store in product(enumerate(markets), range(stores)):
            step, top = grid.step[store], grid.top[store]
            future = self._salvage * step * np.arange(top + 1)
            for review in reversed(range(reviews)):
                at = review, store, copy, slice(top + 1)
                held = self.held_price(store, slice(review, review + 1))
                future, prices[at] = _best_prices(held, future[None], step, no_guess, chances)
                after[at] = future
                sell, buy = market.sell[review, store], market.buy[review, store]
                trade(future, sell * step, buy * step, max(market.least // step, 1), scratch)
                before[at] = future
        return after, before, prices

    def held(self, review: int, grid: StockGrid, quick: bool) -> tuple[Floats, Floats]:
        """The value and the price when one price is held to the end; each [stores, 1, points]."""
        values, prices = np.zeros((2, len(self._shapes), 1, grid.width))
        guesses, chances = self._scan(review, grid), np.empty(pmf_size(np.inf, grid.units.max()))
        for store, (step, top) in enumerate(zip(*grid, strict=True)):
            at, held = (store, 0, slice(top + 1)), self.held_price(store, slice(review, None))
            future = self._salvage * step * np.arange(top + 1)
            values[at], prices[at] = _best_prices(held, future[None], step, guesses[store], chances)
        return values, prices

    def held_price(self, store: int, periods: slice) -> HeldPrice:
        """The choice of one price for these periods. An override fixes the first period's."""
        low, high = self._lowest[store], np.inf
        if periods.start == 0 and not np.isnan(self._fixed[store]):
            low = high = self._fixed[store]
        shoppers, scales = self._shoppers[store, periods], self._scales[store, periods]
        return HeldPrice(shoppers, scales, self._shapes[store], low, high)

    def _scan(self, review: int, grid: StockGrid) -> Floats:
        """Starting prices, where scales that differ by period can give revenue several peaks."""
        scales = self._scales[:, review:]
        if (scales == scales[:, :1]).all():
            return np.full((len(scales), grid.width), np.nan)
        highest = np.maximum(highest_useful_prices(self.problem), self._lowest)
        lowest = np.maximum(self._lowest, 1e-4 * scales.min(axis=1))  # giving away is tried anyway
        prices = np.geomspace(lowest, highest, PRICE_GRID.scanned_prices, axis=1).copy()
        means = mean_demand(self._shoppers[:, review:], self._shapes, scales, prices).sum(axis=1)
        values = held_values(prices, means, np.ones(prices.shape, np.bool_), grid, self._salvage)
        return np.take_along_axis(prices, values.argmax(axis=1), axis=1)


@allocating_kernel
def _best_prices(
    held: HeldPrice, future: Floats, step: int, guesses: Floats, chances: Floats
) -> tuple[Floats, Floats]:
    """The best value and price at each point of `future`, [1, points]."""
    values, prices, guess = np.empty(future.size), np.empty(future.size), held.scales[0]
    for point in range(1, len(values)):
        units = point * step
        if not np.isnan(guesses[point]):
            guess = guesses[point]
        elif point > 3:
            ratio = prices[point - 1] / prices[point - 2]
            trend = prices[point - 2] / prices[point - 3]
            if 0.9 < ratio <= 1 and 0.9 < trend <= 1:
                guess *= ratio * ratio / trend
        value, guess = best_price(held, future, step, units, guess, chances)
        values[point], prices[point] = value, guess
        # Where leftovers cost money, giving stock away can be a second peak.
        if future[0, point] < future[0, point - 1]:
            cleared = _one_period(held, held.low, future, step, units, chances)[0]
            if cleared > value:
                values[point], prices[point] = cleared, held.low
    values[0], prices[0] = future[0, 0], prices[1]
    return values, prices


@kernel
def best_price(
    held: HeldPrice, future: Floats, step: int, units: int, guess: float, chances: Floats
) -> tuple[float, float]:
    """The value and the price at the peak nearest `guess`.

    `future` is the value of the stock left, [1, points], and `chances` is scratch space.
    """
    stride, low, high = min(1.0 / held.shape, 1.0), held.low, held.high
    price, below, above, value = min(max(guess, low), high), 0.0, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        value, slope, curvature = _one_period(held, price, future, step, units, chances)
        if slope == 0 and curvature == 0:
            break
        below, above = (price, above) if slope > 0 else (below, price)
        move = -slope / curvature if curvature < 0 else stride if slope > 0 else -stride
        proposal = min(max(price * np.exp(min(max(move, -stride), stride)), low), high)
        if abs(proposal - price) <= _TOLERANCE * price or above - below <= _TOLERANCE * price:
            return value, min(max(proposal, below), above)
        # So near the peak, the parabola's own top is right to the tolerance.
        close = abs(move) < _LAST_STRIDE * stride and slope * move < _LAST_GAIN * abs(value)
        if close and max(low, below) < proposal < min(high, above):
            return value + slope * move / 2, proposal
        price = proposal if below < proposal < above else np.sqrt(below * above)
    return value, price


@kernel
def _one_period(
    held: HeldPrice, price: float, future: Floats, step: int, units: int, chances: Floats
) -> tuple[float, float, float]:
    """f, and its first two derivatives in log price."""
    shoppers, scales, shape, _, _ = held
    mean = mean_slope = mean_curvature = 0.0
    for period in range(len(shoppers)):
        hazard = min((price / scales[period]) ** shape, 600.0)
        buyers = shoppers[period] * np.exp(-hazard)
        mean += buyers
        mean_slope -= shape * buyers * hazard
        mean_curvature += shape * shape * buyers * hazard * (hazard - 1)
    if mean > 2.0 * units + 200:
        return price * units + future[0, 0], price * units, price * units

    first, count = poisson_pmf(mean, chances)
    in_stock = sold = kept = forgone = forgone_slope = previous = 0.0
    ahead = value_at(future, 0, step, max(units - first, 0))
    for index in range(min(count, units - first)):
        chance, fewer = chances[index], value_at(future, 0, step, units - first - index - 1)
        in_stock += chance
        sold += chance * (first + index)
        kept += chance * ahead
        forgone += chance * (ahead - fewer)
        forgone_slope += (previous - chance) * (ahead - fewer)
        ahead, previous = fewer, chance
    if units - first > count:
        in_stock = 1.0
    sold += (1 - in_stock) * units
    margin = price * in_stock - forgone
    slope = price * sold + mean_slope * margin
    curvature = price * (sold + 2 * in_stock * mean_slope) + mean_curvature * margin
    curvature -= mean_slope * mean_slope * (price * previous + forgone_slope)
    return price * sold + kept + (1 - in_stock) * future[0, 0], slope, curvature
