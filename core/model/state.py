"""The state of a chain as a review opens, and how a decision changes it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.problem import SAME_PRICE, Problem, markdown_history
from core.model.zones import with_zone_prices, zones_of


class ChainState(NamedTuple):
    """The arrays are [paths, stores]. A path is one way that the season has gone: a simulation
    has many, and a real chain has one.
    """

    review: int
    stock: Ints
    prices: Floats
    """NaN where a store has no price yet."""
    markdowns_taken: Ints
    reviews_since_markdown: Ints
    """`NEVER` or more where there has been none."""

    @classmethod
    def opening(cls, problem: Problem) -> "ChainState":
        """The problem's first review, on one path."""
        prices = problem.opening_prices()
        if np.isnan(prices).any():
            zones = zones_of(problem)
            free = np.isnan(problem.required_prices())
            prices = np.where(free, with_zone_prices(prices, zones), prices)
        taken, since = markdown_history(problem)
        return cls(0, problem.opening_stock()[None], prices[None], taken[None], since[None])

    @classmethod
    def join(cls, states: Sequence["ChainState"]) -> "ChainState":
        """The paths of several states at one review, end to end."""
        if len(states) == 1:
            return states[0]
        columns = zip(*(state[1:] for state in states), strict=True)
        return cls._make([states[0].review, *map(np.concatenate, columns)])

    def take(self, paths: Ints) -> "ChainState":
        return ChainState._make([self.review, *(np.take(part, paths, axis=0) for part in self[1:])])

    def after(self, prices: Floats, stock: Ints) -> "ChainState":
        """The next review's state, once these prices have been charged and this stock is left."""
        cut = prices < self.prices * (1 - SAME_PRICE)
        since = self.reviews_since_markdown * ~cut + 1
        return ChainState(self.review + 1, stock, prices, self.markdowns_taken + cut, since)

    def costs(self, problem: Problem, made: Decisions, same_price: float = SAME_PRICE) -> Floats:
        """What each store pays for the units that it receives and for a change of price."""
        costs: Floats = problem.transfer_cost * np.maximum(made.stock - self.stock, 0.0)
        if fee := problem.rules.price_change_cost:
            costs += fee * (np.abs(made.prices - self.prices) > same_price * self.prices)
        return costs
