"""The simulated shoppers of a replay. No policy sees them: it sees only what they buy."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from core.arrays import Floats, Ints
from core.demand import Curves
from core.demand.data import WEEK
from core.model.reservation import buying_chance
from core.store.poisson import sell


@dataclass(frozen=True)
class World:
    """One product's true demand."""

    shoppers: Floats  # [stores, periods] arrivals expected
    buying_chance: Callable[[Floats], Floats]  # each store's price to the share that buys
    dispersion: float  # demand has variance mean + dispersion * mean ** 2
    willingness: Floats | None = None  # [stores, periods]: multiplies what shoppers will pay

    def mean_demand(self, period: int, prices: Floats) -> Floats:
        if self.willingness is not None:
            prices = prices / self.willingness[:, period]
        return np.asarray(self.shoppers[:, period] * self.buying_chance(prices))


@dataclass(frozen=True)
class Stress:
    """By what share the world differs from its fit: 0.2 is a fifth more."""

    elasticity: float = 0.0
    traffic: float = 0.0


def fitted_world(
    curves: Curves, days: Ints, dispersion: float, recorded_prices: Floats, stress: Stress
) -> World:
    """Stressing the elasticity turns each curve about the price that was really charged."""
    rate, shape, scale = curves
    scale = np.broadcast_to(scale.reshape(len(rate), -1), rate.shape)
    hazard = -np.log(np.maximum(buying_chance(recorded_prices, shape[:, None], scale), 1e-99))
    shoppers = rate * days / WEEK * (1 + stress.traffic) * np.exp(stress.elasticity * hazard)
    stressed = scale * (1 + stress.elasticity) ** (-1 / shape[:, None])
    chance = partial(buying_chance, shape=shape, scale=stressed[:, 0])
    return World(shoppers, chance, dispersion, stressed / stressed[:, :1])


class Shoppers:
    """One season's luck for one product, the same whatever the policy and the other products.

    Demand is drawn by inversion, so whoever buys at one price also buys at any lower one.
    """

    def __init__(self, world: World, seed: int, season: int, product_id: str) -> None:
        random = np.random.default_rng([seed, season, zlib.crc32(product_id.encode())])
        size, spread = world.shoppers.shape[::-1], max(world.dispersion, 1e-9)
        self._world = world
        self._draws = random.random(size)
        self._crowds = random.gamma(1 / spread, spread, size)

    def buy(self, period: int, prices: Floats, stock: Ints) -> Ints:
        means = self._world.mean_demand(period, prices) * self._crowds[period]
        units = np.empty_like(stock)
        sell(means, stock, self._draws[period], units, np.empty_like(means))
        return units
