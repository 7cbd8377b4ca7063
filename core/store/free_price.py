"""The best free price for one period (Bitran and Mondschein, equation 5), at each level of stock.

With mean demand m(p) and n units, the period is worth

    f(p) = p E min(D, n) + E future(n - min(D, n)).

Its first two derivatives in log p are sums over the same Poisson terms, so Newton's method, kept
inside a bracket and started from the trend of the prices for fewer units, takes a step or two.
"""

import numpy as np

from core.arrays import Floats
from core.compiled import kernel
from core.model.free_prices import highest_useful_prices, lowest_useful_prices
from core.model.problem import Problem
from core.store.grid import StockGrid, value_at
from core.store.held import held_values
from core.store.ladder import Market, trade
from core.store.poisson import band_room, mean_demand, poisson_band

_TOLERANCE = 1e-7
_LAST_STRIDE, _LAST_GAIN = 2e-4, 1e-8
_MOST_STEPS = 100
_SCAN_PRICES = 96


class FreePrices:
    """The programs of a problem's stores when any price is allowed."""

    def __init__(self, problem: Problem) -> None:
        self._shoppers, self._scales = problem.shoppers(), problem.scales()
        self._shapes, self._salvage = problem.shapes(), float(problem.salvage)
        self._fixed = [store.required_price for store in problem.stores]
        self._problem = problem
        self.lowest = lowest_useful_prices(problem)

    def most_demand(self) -> Floats:
        """Buyers expected at the lowest price that a store would set, [stores, periods]."""
        lowest = np.fmin(self.lowest, np.array(self._fixed, dtype=np.float64))
        return mean_demand(self._shoppers, self._shapes, self._scales, lowest[:, None])[:, :, 0]

    def periodic(self, grid: StockGrid, market: Market) -> tuple[Floats, Floats, Floats]:
        """The values after and before trading, and the prices; each [reviews, stores, points]."""
        stores, reviews = self._shoppers.shape
        after, before, prices = np.zeros((3, reviews, stores, grid.width))
        no_guess, room = np.full((2, grid.width), np.nan)
        for store, (step, top) in enumerate(zip(*grid, strict=True)):
            future = self._salvage * step * np.arange(top + 1)
            for review in reversed(range(reviews)):
                at = review, store, slice(top + 1)
                periods = slice(review, review + 1)
                self._optimise(store, periods, future, step, no_guess, after[at], prices[at])
                future = before[at]
                future[:] = after[at]
                sell, buy = market.sell[review, store], market.buy[review, store]
                trade(future, sell * step, buy * step, max(market.least // step, 1), room)
        return after, before, prices

    def held(self, review: int, grid: StockGrid) -> tuple[Floats, Floats]:
        """The value and the price when one price is held to the end; each [stores, points]."""
        values, prices = np.zeros((2, len(self._shapes), grid.width))
        guesses = self._scan(review, grid)
        for store, (step, top) in enumerate(zip(*grid, strict=True)):
            at = store, slice(top + 1)
            future = self._salvage * step * np.arange(top + 1)
            periods = slice(review, None)
            self._optimise(store, periods, future, step, guesses[store], values[at], prices[at])
        return values, prices

    def _scan(self, review: int, grid: StockGrid) -> Floats:
        """Starting prices, where scales that differ by period can give revenue several peaks."""
        scales = self._scales[:, review:]
        if (scales == scales[:, :1]).all():
            return np.full((len(scales), grid.width), np.nan)
        highest = np.maximum(highest_useful_prices(self._problem), self.lowest)
        prices = np.geomspace(self.lowest, highest, _SCAN_PRICES, axis=1).copy()
        means = mean_demand(self._shoppers[:, review:], self._shapes, scales, prices).sum(axis=1)
        values = held_values(prices, means, np.ones(prices.shape, np.bool_), grid, self._salvage)
        return np.take_along_axis(prices, values.argmax(axis=1), axis=1)

    def _optimise(
        self,
        store: int,
        periods: slice,
        future: Floats,
        step: int,
        guesses: Floats,
        values: Floats,
        prices: Floats,
    ) -> None:
        low, high = self.lowest[store], np.inf
        if periods.start == 0 and (fixed := self._fixed[store]) is not None:
            low = high = fixed
        shoppers, scales = self._shoppers[store, periods], self._scales[store, periods]
        market = shoppers, scales, self._shapes[store]
        chances = np.empty(band_room(np.inf, len(values) * step))
        _best_prices(market, low, high, future[None, :], step, guesses, values, prices, chances)


@kernel
def _best_prices(
    market: tuple[Floats, Floats, float],
    low: float,
    high: float,
    future: Floats,
    step: int,
    guesses: Floats,
    values: Floats,
    prices: Floats,
    chances: Floats,
) -> None:
    guess = market[1][0]
    for point in range(1, len(values)):
        units = point * step
        if not np.isnan(guesses[point]):
            guess = guesses[point]
        elif point > 3:
            ratio = prices[point - 1] / prices[point - 2]
            trend = prices[point - 2] / prices[point - 3]
            if 0.9 < ratio <= 1 and 0.9 < trend <= 1:
                guess *= ratio * ratio / trend
        value, guess = best_price(market, low, high, future, step, units, guess, chances)
        values[point], prices[point] = value, guess
        # Where leftovers cost money, giving stock away can be a second peak.
        if future[0, point] < future[0, point - 1]:
            cleared = _one_period(market, low, future, step, units, chances)[0]
            if cleared > value:
                values[point], prices[point] = cleared, low
    values[0], prices[0] = future[0, 0], prices[1]


@kernel
def best_price(
    market: tuple[Floats, Floats, float],
    low: float,
    high: float,
    future: Floats,
    step: int,
    units: int,
    guess: float,
    chances: Floats,
) -> tuple[float, float]:
    """The value and the price at the peak nearest `guess`.

    `market` is (shoppers, scales, shape) for the periods over which the price is held, `future`
    is [1, points], and `chances` is working room for `poisson_band`.
    """
    stride = min(1.0 / market[2], 1.0)
    price, below, above, value = min(max(guess, low), high), 0.0, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        value, slope, bend = _one_period(market, price, future, step, units, chances)
        if slope == 0 and bend == 0:
            break
        below, above = (price, above) if slope > 0 else (below, price)
        move = -slope / bend if bend < 0 else stride if slope > 0 else -stride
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
    market: tuple[Floats, Floats, float],
    price: float,
    future: Floats,
    step: int,
    units: int,
    chances: Floats,
) -> tuple[float, float, float]:
    """f, and its first two derivatives in log price."""
    shoppers, scales, shape = market
    mean = rise = curve = 0.0
    for period in range(len(shoppers)):
        hazard = min((price / scales[period]) ** shape, 600.0)
        buyers = shoppers[period] * np.exp(-hazard)
        mean += buyers
        rise -= shape * buyers * hazard
        curve += shape * shape * buyers * hazard * (hazard - 1)
    if mean > 2.0 * units + 200:
        return price * units + future[0, 0], price * units, price * units

    first, count = poisson_band(mean, chances)
    in_stock = sold = kept = forgone = forgone_rise = previous = 0.0
    ahead = value_at(future, 0, step, max(units - first, 0))
    for index in range(min(count, units - first)):
        chance, fewer = chances[index], value_at(future, 0, step, units - first - index - 1)
        in_stock += chance
        sold += chance * (first + index)
        kept += chance * ahead
        forgone += chance * (ahead - fewer)
        forgone_rise += (previous - chance) * (ahead - fewer)
        ahead, previous = fewer, chance
    if units - first > count:
        in_stock = 1.0
    sold += (1 - in_stock) * units
    margin = price * in_stock - forgone
    slope = price * sold + rise * margin
    bend = price * (sold + 2 * in_stock * rise) + curve * margin
    bend -= rise * rise * (price * previous + forgone_rise)
    return price * sold + kept + (1 - in_stock) * future[0, 0], slope, bend
