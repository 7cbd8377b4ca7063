"""Simulated trading for a style that comes in sizes. All the figures here are assumed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Ints
from core.model.reservation import buying_chance
from core.model.sizes import most_popular, range_is_broken
from sellthrough.demo.catalogue import SEASON_WEEKS, DemoProduct, DemoStore
from sellthrough.demo.trading import Trading, prices_and_shoppers

_LETTERS = ("XS", "S", "M", "L", "XL")
_SIZES = {"Dresses": ("8", "10", "12", "14", "16"), "Trousers": ("28", "30", "32", "34", "36")}


@dataclass(frozen=True)
class SizeAssumptions:
    shares: tuple[float, ...] = (0.10, 0.22, 0.33, 0.23, 0.12)
    tilt: float = 0.2
    """How much more each next size sells in the store with the largest shoppers."""
    broken_range_loss: float = 0.35
    volume: float = 0.4
    """Shoppers, against the chain without sizes: about 20 units of a style are bought a store."""
    reorder_chance: float = 0.15
    reorder_share: float = 0.25
    """A style that is bought again gets this share of its first buy, in a week from 4 to 9."""


ASSUMED = SizeAssumptions()


def size_names(product: DemoProduct) -> tuple[str, ...]:
    return _SIZES.get(product.category, _LETTERS)


def trade_sizes(
    product: DemoProduct, stores: Sequence[DemoStore], weeks: int, rng: np.random.Generator
) -> tuple[list[Trading], Ints]:
    """Each size's first `weeks`, and the season's deliveries [weeks, stores, sizes].

    The buyer sends every store the chain's mix of sizes, whatever its own shoppers wear.
    """
    ticket, paid, promotion, buyers = prices_and_shoppers(product, stores, weeks, rng)
    ticket = np.where(ticket < product.list_price, ticket.round() - 0.01, ticket)
    paid = np.where(promotion, paid, ticket).round(2)
    usual = np.array(ASSUMED.shares)
    tilts = ASSUMED.tilt * np.cos(2.4 * np.arange(len(stores)))  # spreads any number of stores
    shares = usual * np.exp(np.outer(tilts, np.arange(len(usual))))
    shares /= shares.sum(axis=1, keepdims=True)

    interest = np.exp(-product.fade_per_week * np.arange(SEASON_WEEKS)).sum()
    full_price_share = buying_chance(product.list_price, product.shape, product.scale)
    guess = rng.lognormal(0.2, 0.25) * product.arrival_rate * full_price_share * interest
    bought = ASSUMED.volume * guess * np.outer([store.traffic for store in stores], usual)
    delivered = np.zeros((SEASON_WEEKS, *bought.shape), np.int64)
    if rng.random() < ASSUMED.reorder_chance:
        delivered[rng.integers(4, 10)] = np.round(ASSUMED.reorder_share * bought)

    stock, units = [np.ceil(bought).astype(np.int64)], []
    for week in range(weeks):
        shelf = stock[-1] + delivered[week]
        shown = 1 - ASSUMED.broken_range_loss * range_is_broken(shelf, most_popular(usual))
        wanted = rng.poisson(ASSUMED.volume * (buyers[week] * shown)[:, None] * shares)
        units.append(np.minimum(wanted, shelf))
        stock.append(shelf - units[-1])
    by_size = zip(
        np.moveaxis(np.array(stock), 2, 0), np.moveaxis(np.array(units), 2, 0), strict=True
    )
    return [Trading(held, ticket, paid, promotion, sold) for held, sold in by_size], delivered
