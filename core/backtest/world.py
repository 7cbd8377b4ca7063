"""The simulated shoppers of a replay. No policy sees them: it sees only what they buy."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import expit

from core.arrays import Floats, Ints
from core.demand import Burst, Curves, SizeCurve
from core.demand.data import WEEK
from core.demand.response import ANCHOR
from core.model.reservation import buying_chance
from core.model.sizes import Timeline, range_is_broken
from core.store.poisson import sell

WorldName = Literal["posterior", "fitted", "logistic", "constant-elasticity"]


@dataclass(frozen=True)
class TrueDemand:
    """One product's demand in a replay. It need not have the form that the planner assumes."""

    shoppers: Floats  # [stores, periods] arrivals expected
    buying_chance: Callable[[Floats], Floats]  # each store's price to the share that buys
    dispersion: float  # demand has variance mean + dispersion * mean ** 2
    willingness: Floats | None = None  # [stores, periods]: multiplies what shoppers will pay
    burst: Burst | None = None  # as the first period opens
    sizes: SizeCurve | None = None  # for a style, whose `shoppers` are those of a full range

    def mean_demand(self, period: int, prices: Floats) -> Floats:
        """The buyers expected in a period at these prices, but for a burst; both are [stores]."""
        if self.willingness is not None:
            prices = prices / self.willingness[:, period]
        return np.asarray(self.shoppers[:, period] * self.buying_chance(prices))


@dataclass(frozen=True)
class Stress:
    """By what share the world differs from its fit: 0.2 is a fifth more."""

    elasticity: float = 0.0
    traffic: float = 0.0


def fitted_world(
    curves: Curves,
    days: Ints,
    dispersion: float,
    recorded_prices: Floats,
    stress: Stress,
    burst: Burst | None = None,
    sizes: SizeCurve | None = None,
) -> TrueDemand:
    """Demand as fitted, over periods of these `days`. Stressing the elasticity turns each curve
    about the price that was really charged, [stores, periods].
    """
    rate, shape, scale = curves
    scale = np.broadcast_to(scale.reshape(len(rate), -1), rate.shape)
    hazard = -np.log(np.maximum(buying_chance(recorded_prices, shape[:, None], scale), 1e-99))
    shoppers = rate * days / WEEK * (1 + stress.traffic) * np.exp(stress.elasticity * hazard)
    stressed = scale * (1 + stress.elasticity) ** (-1 / shape[:, None])
    if burst is not None:
        # The added lift is nil at the recorded prices, like the rest of the stress.
        recorded = burst
        for period, prices in enumerate(recorded_prices.T):
            shoppers[:, period] /= recorded.lift(prices) ** stress.elasticity
            recorded = recorded.after(prices)
        burst = replace(burst, strength=burst.strength * (1 + stress.elasticity))
    chance = partial(buying_chance, shape=shape, scale=stressed[:, 0])
    return TrueDemand(shoppers, chance, dispersion, stressed / stressed[:, :1], burst, sizes)


def _logistic(log_lift: Floats, share: Floats) -> Floats:
    """Half of the shoppers buy midway to the anchor, so deep cuts add little."""
    return np.asarray(expit(log_lift * (1 + ANCHOR - 2 * share) / (1 - ANCHOR)))


def _constant_elasticity(log_lift: Floats, share: Floats) -> Floats:
    """Each halving of the price multiplies sales alike, until all buy at a tenth of the list."""
    return np.asarray(np.maximum(10 * share, 1) ** (log_lift / np.log(ANCHOR)))


# The share that buys at a share of the list price, given the log of the lift at the anchor's.
FORMS = {"logistic": _logistic, "constant-elasticity": _constant_elasticity}


def in_form(world: TrueDemand, form: str, list_price: float, recorded_prices: Floats) -> TrueDemand:
    """The world with another curve of demand. It sells as much at the prices that were charged,
    [stores, periods], and gains as much from the list price to 40% off.
    """
    at_list = np.full(len(recorded_prices), list_price)
    low, high = (np.maximum(world.buying_chance(at_list * share), 1e-99) for share in (1, ANCHOR))
    chance = partial(_chance_in_form, form, np.log(high / low), list_price)
    shoppers = [
        world.mean_demand(period, prices) / np.maximum(chance(prices), 1e-99)
        for period, prices in enumerate(recorded_prices.T)
    ]
    return replace(
        world, shoppers=np.column_stack(shoppers), buying_chance=chance, willingness=None
    )


def _chance_in_form(form: str, log_lift: Floats, list_price: float, prices: Floats) -> Floats:
    return FORMS[form](log_lift, prices / list_price)


class Shoppers:
    """One season's luck for one product, the same whatever the policy and the other products.

    Demand is drawn by inversion, so whoever buys at one price also buys at any lower one.
    """

    def __init__(self, demand: TrueDemand, seed: int, season: int, product_id: str) -> None:
        self._random = np.random.default_rng([seed, season, zlib.crc32(product_id.encode())])
        size, spread = demand.shoppers.shape[::-1], max(demand.dispersion, 1e-9)
        self._demand, self._burst = demand, demand.burst
        self._draws = self._random.random(size)
        self._crowds = self._random.gamma(1 / spread, spread, size)

    def buy(self, period: int, prices: Floats, stock: Ints) -> Ints:
        """The units sold in a period at these prices, from this stock; all are [stores].

        Where cuts have a burst, each period must be asked for once and in order.
        """
        return sell(self._means(period, prices), stock, self._draws[period])[0]

    def _means(self, period: int, prices: Floats) -> Floats:
        means = self._demand.mean_demand(period, prices) * self._crowds[period]
        if self._burst is not None:
            means, self._burst = means * self._burst.lift(prices), self._burst.after(prices)
        return np.asarray(means)


class SizedShoppers(Shoppers):
    """Shoppers who each want one size, and come throughout the steps of a `Timeline`."""

    def __init__(
        self, demand: TrueDemand, seed: int, season: int, product_id: str, timeline: Timeline
    ) -> None:
        super().__init__(demand, seed, season, product_id)
        whole = SizeCurve((), np.ones((len(demand.shoppers), 1)), (0,), 0.0)
        self._sizes, self._timeline = demand.sizes or whole, timeline
        self._luck = self._random.random((timeline.steps, *self._sizes.shares.shape))
        # So one size, in periods of one step, meets the very shoppers that `buy` would give it.
        self._luck[timeline.first[:-1], :, 0] = self._draws

    def buy_sizes(self, period: int, prices: Floats, stock: Ints, arrivals: Ints) -> Ints:
        """The units sold from `stock`, [stores, sizes], and `arrivals`, [stores, steps, sizes].

        A store's range is judged as the period opens, and again whenever units reach it.
        """
        sizes, left, key = self._sizes, stock.copy(), np.array(self._sizes.key_sizes)
        wanted = self._means(period, prices)[:, None] * sizes.shares
        broken = range_is_broken(left, key)
        for n, step in enumerate(range(*self._timeline.first[period : period + 2])):
            left += arrivals[:, n]
            broken = np.where(arrivals[:, n].any(axis=1), range_is_broken(left, key), broken)
            means = wanted * self._timeline.share[step] * (1 - sizes.broken_loss * broken[:, None])
            left -= sell(means.ravel(), left.ravel(), self._luck[step].ravel())[0].reshape(
                left.shape
            )
        return np.asarray(stock + arrivals.sum(axis=1) - left)
