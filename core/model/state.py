"""The state of a chain as a review opens, and how a decision changes it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.problem import SAME_PRICE, Problem, markdown_history
from core.model.sizes import SizedStock
from core.model.zones import todays_prices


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
    sized: SizedStock | None = None
    """Stock by size and in transit. None for a plain problem."""

    @classmethod
    def opening(cls, problem: Problem) -> "ChainState":
        """The problem's first review, on one path."""
        prices, (taken, since) = todays_prices(problem), markdown_history(problem)
        sized = None if problem.is_plain else SizedStock.opening(problem)
        return cls(0, problem.opening_stock()[None], prices[None], taken[None], since[None], sized)

    @property
    def by_store(self) -> tuple[Ints, Floats, Ints, Ints]:
        return self.stock, self.prices, self.markdowns_taken, self.reviews_since_markdown

    @classmethod
    def join(cls, states: Sequence["ChainState"]) -> "ChainState":
        """The paths of several states at one review, end to end."""
        if len(states) == 1:
            return states[0]
        columns = zip(*(state.by_store for state in states), strict=True)
        parts = [state.sized for state in states if state.sized]
        sized = SizedStock._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None
        return cls._make([states[0].review, *map(np.concatenate, columns), sized])

    def take(self, paths: Ints) -> "ChainState":
        parts = (np.take(part, paths, axis=0) for part in self.by_store)
        sized = self.sized and SizedStock._make(part[paths] for part in self.sized)
        return ChainState._make([self.review, *parts, sized])

    def after(self, prices: Floats, stock: Ints | SizedStock) -> "ChainState":
        """The next review's state, once these prices have been charged and this stock is left."""
        cut = prices < self.prices * (1 - SAME_PRICE)
        since = self.reviews_since_markdown * ~cut + 1
        history = prices, self.markdowns_taken + cut, since
        if isinstance(stock, SizedStock):
            return ChainState(self.review + 1, stock.on_hand.sum(axis=2), *history, stock)
        return ChainState(self.review + 1, stock, *history)

    def held_where_empty(self, problem: Problem, prices: Floats, stock: Ints) -> Floats:
        """Continuous `prices`, but for the stores that have a price to keep and no `stock`."""
        keeps = (stock == 0) & ~np.isnan(self.prices)
        if self.review == 0:
            keeps &= np.isnan(problem.required_prices())
        return np.where(keeps, self.prices, prices)

    def costs(self, problem: Problem, made: Decisions, same_price: float = SAME_PRICE) -> Floats:
        """What each store pays for the units that it receives and for a change of price."""
        return costs_of(problem, self.stock, self.prices, made, same_price)


def costs_of(
    problem: Problem, stock: Ints, prices: Floats, made: Decisions, same_price: float = SAME_PRICE
) -> Floats:
    """`ChainState.costs`, from the stock and prices before the decision, [paths, stores]."""
    costs: Floats = problem.transfer_cost * np.maximum(made.stock - stock, 0.0)
    if fee := problem.rules.price_change_cost:
        costs += fee * (np.abs(made.prices - prices) > same_price * prices)
    return costs
