"""How much shoppers are willing to pay: the distribution F of their reservation prices.

A seller who values an unsold unit at m charges the p that maximises (1 - F(p)) (p - m). Where that
p is interior it meets the first-order condition (Bitran and Mondschein, equation 4)

    p = (1 - F(p)) / f(p) + m.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import SellthroughError

_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-12


@np.errstate(over="ignore")
def buying_chance(price: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """The share of shoppers whose Weibull reservation price is above `price`."""
    return np.asarray(np.exp(-np.power(np.divide(price, scale), shape)))


@runtime_checkable
class ReservationPrices(Protocol):
    """A distribution of reservation prices. Its methods work elementwise."""

    def survival(self, price: Floats) -> Floats:
        """The share of shoppers who buy at this price, 1 - F."""
        ...

    def density(self, price: Floats) -> Floats: ...

    def best_price(self, unit_value: Floats) -> Floats:
        """The price, 0 or more, that gains most from a shopper over keeping the unit."""
        ...


@dataclass(frozen=True)
class Weibull:
    """1 - F(p) = exp(-(p / scale) ** shape). Array parameters describe several stores at once."""

    shape: float | Floats
    scale: float | Floats

    def __post_init__(self) -> None:
        _require_positive(shape=self.shape, scale=self.scale)

    def survival(self, price: Floats) -> Floats:
        return buying_chance(price, self.shape, self.scale)

    def density(self, price: Floats) -> Floats:
        hazard = self.shape / self.scale * np.power(price / self.scale, self.shape - 1)
        return hazard * self.survival(price)

    def best_price(self, unit_value: Floats) -> Floats:
        price = self.scale * _largest_root(np.asarray(self.shape), unit_value / self.scale)
        # With a cost of disposal and a shape up to 1, giving the unit away can beat the root.
        return np.where(self.survival(price) * (price - unit_value) >= -unit_value, price, 0.0)


@dataclass(frozen=True)
class Exponential:
    """1 - F(p) = exp(-p / mean)."""

    mean: float

    def __post_init__(self) -> None:
        _require_positive(mean=self.mean)

    def survival(self, price: Floats) -> Floats:
        return np.exp(-price / self.mean)

    def density(self, price: Floats) -> Floats:
        return self.survival(price) / self.mean

    def best_price(self, unit_value: Floats) -> Floats:
        return np.maximum(unit_value + self.mean, 0.0)


@dataclass(frozen=True)
class Uniform:
    """Reservation prices spread evenly from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not 0 <= self.low < self.high < np.inf:
            raise SellthroughError(
                f"low is {self.low} and high is {self.high}. Expected 0 <= low < high."
            )

    def survival(self, price: Floats) -> Floats:
        return np.clip((self.high - price) / (self.high - self.low), 0.0, 1.0)

    def density(self, price: Floats) -> Floats:
        return np.where((self.low <= price) & (price <= self.high), 1 / (self.high - self.low), 0.0)

    def best_price(self, unit_value: Floats) -> Floats:
        return np.clip((self.high + unit_value) / 2, self.low, self.high)


def first_order_condition_suffices(reservation: ReservationPrices) -> bool:
    """The test of proposition 3: whether (1 - F)^2 / f falls as the price rises.

    It is made on a grid that spans 36 orders of magnitude about the best single price, wherever
    the density is positive. Where it holds, the first-order condition has one root, the optimum.
    """
    prices = reservation.best_price(np.zeros(1)) * np.geomspace(1e-18, 1e18, 40_001)
    with np.errstate(all="ignore"):
        survival, density = reservation.survival(prices), reservation.density(prices)
    supported = (survival > 1e-100) & (density > 1e-250)
    log_ratio = 2 * np.log(survival[supported]) - np.log(density[supported])
    return bool(np.all(np.diff(log_ratio) <= 1e-9))


def _largest_root(shape: Floats, value: Floats) -> Floats:
    """The largest x with x - x ** (1 - shape) / shape = value, or 0 where there is none.

    Times x ** (shape - 1), the condition is h(x) = (x - value) x ** (shape - 1) = 1 / shape.
    Newton's method runs on log h against the log of the margin over max(value, 0). That curve is
    nearly straight at every shape, where the plain form overflows or crawls at a shape of 20.
    """
    base, disposal = np.maximum(value, 0.0), np.maximum(-value, 0.0)
    log_margin = np.broadcast_to(-np.log(shape) / shape, np.broadcast(shape, value).shape)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            log_price = np.logaddexp(log_margin, np.log(base))
            log_gain = np.logaddexp(log_margin, np.log(disposal))
            miss = log_gain + (shape - 1) * log_price + np.log(shape)
            slope = np.exp(log_margin - log_gain) + (shape - 1) * np.exp(log_margin - log_price)
            # A slope that has turned means that the descent has passed h's minimum with no root.
            step = np.where(slope > 0, miss / slope, np.nan)
            log_margin = log_margin - step
            if not np.any(np.abs(step) > _NEWTON_TOLERANCE * (1 + np.abs(log_margin))):
                break
    return np.where(np.isfinite(log_margin), base + np.exp(log_margin), 0.0)


def _require_positive(**parameters: float | Floats) -> None:
    for name, value in parameters.items():
        if not np.all(np.isfinite(value) & (np.asarray(value) > 0)):
            raise SellthroughError(f"{name} is {value}. Expected a number above 0.")
