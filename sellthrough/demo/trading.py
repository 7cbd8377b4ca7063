"""Simulated trading for one product: a buyer's guess, a merchant's markdowns, and shoppers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.arrays import Flags, Floats
from core.model.reservation import buying_chance
from sellthrough.demo.catalogue import SEASON_WEEKS, DemoProduct, DemoStore

_PROMOTION_CHANCE = 0.05
_PROMOTION_PRICE = 0.85
_PROMOTION_TRAFFIC = 1.3
_WEEKLY_NOISE_SHAPE = 12.0


@dataclass(frozen=True)
class Trading:
    """Arrays are [weeks, stores]; `stock` and `ticket_prices` describe each week's opening."""

    stock: NDArray[np.int64]  # has one more row: what is left after the last week
    ticket_prices: NDArray[np.float64]
    paid_prices: NDArray[np.float64]
    promotion: NDArray[np.bool_]
    units: NDArray[np.int64]


def trade(
    product: DemoProduct, stores: Sequence[DemoStore], weeks: int, rng: np.random.Generator
) -> Trading:
    """Sell the product for the first `weeks` of its season."""
    ticket, paid, promotion, buyers = prices_and_shoppers(product, stores, weeks, rng)
    wanted = rng.poisson(buyers)

    traffic = np.array([store.traffic for store in stores])
    interest = np.exp(-product.fade_per_week * np.arange(SEASON_WEEKS))
    full_price_share = buying_chance(product.list_price, product.shape, product.scale)
    optimism = rng.lognormal(0.27, 0.28)
    bought = np.ceil(optimism * product.arrival_rate * full_price_share * interest.sum() * traffic)
    wanted_so_far = np.vstack([np.zeros(len(stores)), wanted.cumsum(axis=0)])
    stock = np.maximum(bought - wanted_so_far, 0).astype(np.int64)
    return Trading(stock, ticket, paid, promotion, -np.diff(stock, axis=0))


def prices_and_shoppers(
    product: DemoProduct, stores: Sequence[DemoStore], weeks: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Flags, Floats]:
    """The tickets, the prices paid, the promotions, and the buyers expected; [weeks, stores]."""
    traffic = np.array([store.traffic for store in stores])
    scale = product.scale * np.array([store.affluence for store in stores])
    interest = np.exp(-product.fade_per_week * np.arange(SEASON_WEEKS))
    # The buyer allocates by store size and cannot see local taste, which is what misplaces stock.
    local_taste = rng.lognormal(-0.08, 0.4, len(stores))

    ticket = product.list_price * (1 - _markdowns(stores, rng)[:weeks])
    promotion = (rng.random((weeks, 1)) < _PROMOTION_CHANCE) & (ticket == product.list_price)
    promotion[-1] = False
    paid = np.where(promotion, _PROMOTION_PRICE * ticket, ticket).round(2)

    shoppers = product.arrival_rate * np.outer(interest[:weeks], traffic * local_taste)
    shoppers *= np.where(promotion, _PROMOTION_TRAFFIC, 1.0)
    shoppers *= rng.gamma(_WEEKLY_NOISE_SHAPE, 1 / _WEEKLY_NOISE_SHAPE, shoppers.shape)
    return ticket, paid, promotion, shoppers * buying_chance(paid, product.shape, scale)


def _markdowns(stores: Sequence[DemoStore], rng: np.random.Generator) -> NDArray[np.float64]:
    """Share off the list price, [weeks, stores].

    Timing and depth vary by product and region. Were they all alike, no fit could tell the
    response to a markdown from the fading of interest.
    """
    first_week = rng.integers(5, 12)
    cuts = ((first_week, rng.choice([0.1, 0.2, 0.3])), (first_week + rng.integers(3, 6), 0.2))
    delay = {region: rng.integers(0, 3) for region in sorted({store.region for store in stores})}
    week = np.arange(SEASON_WEEKS)[:, None] - np.array([delay[store.region] for store in stores])
    return np.asarray(sum(depth * (week >= start) for start, depth in cuts))
