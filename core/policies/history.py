"""What a caller tells `decide`, checked, and turned into a price state or a shorter problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Prices, Stock
from core.model.moves import Moves
from core.model.price_states import SAME_PRICE
from core.model.problem import Problem

Counts = Sequence[int] | Ints
Gaps = Sequence[int | None] | Ints
_LONG_AGO = 10**6


@dataclass(frozen=True)
class Situation:
    """A chain as a review opens. The arrays are [stores]."""

    problem: Problem
    review: int
    stock: Ints
    prices: Floats
    markdowns_taken: Ints
    reviews_since_markdown: Ints

    @classmethod
    def checked(
        cls,
        problem: Problem,
        review: int,
        stock: Stock,
        prices: Prices | None,
        markdowns_taken: Counts | None = None,
        reviews_since_markdown: Gaps | None = None,
    ) -> "Situation":
        """Without a history, a price below the opening one counts as one markdown, made at the
        first review.
        """
        stores = problem.stores
        if review not in range(len(problem.periods)):
            raise SellthroughError(f"review is {review}. Expected 0 to {len(problem.periods) - 1}.")
        units = _by_store("stock", stock, len(stores))
        if not (np.isfinite(units) & (units >= 0) & (units == np.floor(units))).all():
            raise SellthroughError(f"stock is {units.tolist()}. Expected whole numbers, 0 or more.")
        opening = problem.opening_prices()
        now = opening if prices is None else _by_store("prices", prices, len(stores))
        if ((now < 0) | np.isinf(now)).any():
            raise SellthroughError(f"prices is {now.tolist()}. Expected positive numbers or None.")
        now = np.where(now == 0, np.nan, now)

        taken, since = _opening_history(problem)
        if review:
            cut = now < opening * (1 - SAME_PRICE)
            taken, since = taken + cut, np.where(cut, review, since + review)
        if markdowns_taken is not None:
            taken = _by_store("markdowns_taken", markdowns_taken, len(stores)).astype(np.int64)
        if reviews_since_markdown is not None:
            given = _by_store("reviews_since_markdown", reviews_since_markdown, len(stores))
            since = np.nan_to_num(given, nan=_LONG_AGO).astype(np.int64)
        return cls(problem, int(review), units.astype(np.int64), now, taken, since)

    def state_in(self, moves: Moves) -> Ints | None:
        """The stores' price states, or None if the problem as stated cannot lead here."""
        problem, rules = self.problem, self.problem.rules
        if self.review == 0:
            taken, since = _opening_history(problem)
            opening = problem.opening_prices()
            same = (
                ((opening == self.prices) | (np.isnan(opening) & np.isnan(self.prices)))
                & (taken == self.markdowns_taken)
                & (since == self.reviews_since_markdown)
            ).all()
            return moves.start if same else None
        reviews = len(problem.periods)
        left = None
        if rules.max_markdowns is not None:
            # The counter starts no higher than the number of reviews, and falls from there.
            before = np.array([store.markdowns_taken for store in problem.stores])
            unusable = np.maximum(rules.max_markdowns - before - reviews, 0)
            left = np.maximum(rules.max_markdowns - self.markdowns_taken - unusable, 0)
        wait = np.maximum((rules.min_reviews_between or 1) - self.reviews_since_markdown, 0)
        return moves.state_at(self.review, self.prices, left, wait)

    def rest_of_season(self) -> Problem:
        """The problem whose first review is this one."""
        problem, review = self.problem, self.review
        stores = [
            store.model_copy(
                update={
                    "stock": int(self.stock[index]),
                    "price": None if np.isnan(self.prices[index]) else float(self.prices[index]),
                    "arrival_rate": _from(review, store.arrival_rate),
                    "scale": _from(review, store.scale),
                    "markdowns_taken": int(self.markdowns_taken[index]),
                    "reviews_since_markdown": max(int(self.reviews_since_markdown[index]), 1),
                    "fixed_price": None if review else store.fixed_price,
                    "hold_reason": None if review else store.hold_reason,
                    "zone": _zone(store.zone, store.required_price) if review else store.zone,
                }
            )
            for index, store in enumerate(problem.stores)
        ]
        frozen = [index - review for index in problem.rules.frozen_reviews if index >= review]
        rules = problem.rules.model_copy(update={"frozen_reviews": frozen})
        return problem.model_copy(
            update={"periods": problem.periods[review:], "stores": stores, "rules": rules}
        )


def _opening_history(problem: Problem) -> tuple[Ints, Ints]:
    taken = [store.markdowns_taken for store in problem.stores]
    since = [store.reviews_since_markdown or _LONG_AGO for store in problem.stores]
    return np.array(taken), np.array(since)


def _by_store(name: str, figures: Prices | Stock | Gaps, stores: int) -> Floats:
    array = np.array(figures, dtype=np.float64)
    if array.shape != (stores,):
        raise SellthroughError(
            f"{name} has {array.size} figures. Give one for each of the {stores} stores."
        )
    return array


def _from(review: int, figure: float | list[float]) -> float | list[float]:
    return figure[review:] if isinstance(figure, list) else figure


def _zone(zone: str | None, fixed_price: float | None) -> str | None:
    """A store that an override took out of its zone stays out."""
    return zone if zone is None or fixed_price is None else f"{zone} at {fixed_price:g}"
