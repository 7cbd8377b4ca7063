"""The Weibull price response, in the terms that sales can tell apart.

Sales show only rate * exp(-(p / scale) ** shape), and a few prices cannot separate the three. With
x = p / regular price, the same curve is

    log sales(p) = log sales(regular) + elasticity * depth(x)
    depth(x) = (1 - x ** shape) / (1 - 0.6 ** shape) * log(1 / 0.6)

so `elasticity` is the average over a cut of 40%, whatever the shape, and log sales are linear in
it. The rate and the scale follow.

A cut also sells more at first than it does later. Shoppers remember the recent depth, and the
*burst* is a further lift in proportion to how much deeper today's price is than that.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from core.arrays import Floats

ANCHOR = 0.6  # the share of the regular price over which an elasticity is averaged


def depth(share: Floats, shape: float) -> Floats:
    """How deep a cut is, for prices as shares of the regular price: 0 at 1, and 0.51 at 0.6."""
    return (1 - share**shape) * _height(shape)


def point_elasticity(elasticity: Floats, share: Floats, shape: float) -> Floats:
    """The percent of sales lost to a 1% rise from each share of the regular price."""
    return elasticity * _height(shape) * shape * share**shape


def weibull(
    log_units: Floats, elasticity: Floats, regular_price: float, shape: Floats | float
) -> tuple[Floats, Floats]:
    """The arrival rate and the scale, from log sales at the regular price."""
    hazard = elasticity * _height(shape)
    return np.exp(log_units + hazard), regular_price * hazard ** (-1 / shape)


def remembered(weekly_depth: Floats, retention: float) -> Floats:
    """The depth that shoppers are used to as each week opens, [..., weeks].

    It is a moving average that starts at the first week's depth.
    """
    return np.asarray(weekly_depth @ _moving_average(weekly_depth.shape[-1], retention))


@lru_cache(maxsize=256)
def _moving_average(count: int, retention: float) -> Floats:
    """The weight of each week's depth in each week's average, [weeks, weeks]."""
    weeks = np.arange(count)
    lag = weeks - weeks[:, None] - 1
    weights = (1 - retention) * retention ** np.maximum(lag, 0) * (lag >= 0)
    weights[0] += retention**weeks
    return np.asarray(weights)


@dataclass(frozen=True)
class Burst:
    """The lift that a cut has while it is new, week by week under any path of prices."""

    strength: Floats  # [bursts]
    retention: Floats  # [bursts]
    used_to: Floats  # [bursts, stores]
    regular_price: float
    shape: float

    def lift(self, prices: Floats) -> Floats:
        """What this week's demand is multiplied by; both are [stores]."""
        return np.asarray(np.exp(self.strength @ self._news(prices)))

    def after(self, prices: Floats) -> Self:
        """The burst once these prices have held for a week."""
        learned = (1 - self.retention[:, None]) * self._news(prices)
        return replace(self, used_to=self.used_to + learned)

    def _news(self, prices: Floats) -> Floats:
        return depth(prices / self.regular_price, self.shape) - self.used_to


def _height(shape: Floats | float) -> Floats:
    return np.asarray(-np.log(ANCHOR) / (1 - ANCHOR**shape))
