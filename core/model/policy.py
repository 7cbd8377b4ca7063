"""What a policy is: something that turns the state of a chain into a decision."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from core.arrays import Floats, Ints
from core.errors import SellthroughError
from core.model.decision import Decision, Decisions
from core.model.problem import NEVER, SAME_PRICE, Problem, markdown_history
from core.model.sizes import SizedStock, key_sizes
from core.model.state import ChainState

Counts = Sequence[int] | Ints
Prices = Sequence[float | None] | Floats
Gaps = Sequence[int | None] | Ints


class Policy(Protocol):
    """A rule for running one problem."""

    @property
    def problem(self) -> Problem: ...

    def decide(self, review: int, stock: Counts, prices: Prices) -> Decision:
        """Decide at a review (0 is the first), given each store's stock and current price."""
        ...


class BatchPolicy(ABC):
    """A `Policy` that decides on many paths at once. A subclass needs only `act`, and plans,
    simulations and backtests use nothing that is not declared here.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem  # with the demand that the policy believes
        self.notes: list[str] = []  # remarks for whoever reads the plan

    @abstractmethod
    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        """Decide in a state that the policy `covers`. A `quick` decision, made for a simulation,
        keeps every rule but may stop its search early and need not list its shipments.
        """

    def price_state(self, state: ChainState) -> Ints:
        """A number for all that the policy reads of a store's price and history, [paths, stores].
        Paths with the same numbers and stock get the same decisions from here on.
        """
        read = np.stack([state.prices, state.markdowns_taken, state.reviews_since_markdown], -1)
        numbers = np.unique(read.reshape(-1, 3), axis=0, return_inverse=True)[1]
        return numbers.reshape(state.stock.shape)

    def exact_value(self) -> float | None:
        """The net revenue expected under `problem`, if solving it gave that exactly."""
        return None

    def shipment_gains(self) -> list[float] | None:
        """What the policy's values would lose without each of the first review's shipments, net of
        the cost of its units. None if it cannot say.
        """
        return None

    def parcel_costs(self) -> Floats | None:
        """Where parcels are shared with other styles, what this one pays for each route: now and
        at later reviews, [2, stores, stores].
        """
        return None

    def covers(self, state: ChainState) -> bool:
        """Whether `act` can decide in a state of one path, which may be any that a caller gives."""
        return True

    def solved_for(self, problem: Problem) -> "BatchPolicy":
        """The same kind of policy for another problem."""
        return type(self)(problem)

    @cached_property
    def opening(self) -> Decisions:
        """The decision at the problem's first review."""
        return self.act(ChainState.opening(self.problem))

    def decide(
        self,
        review: int,
        stock: Counts | Sequence[Counts],
        prices: Prices | None = None,
        markdowns_taken: Counts | None = None,
        reviews_since_markdown: Gaps | None = None,
        earlier: Sequence[Decision] = (),
    ) -> Decision:
        """Decide at a review (0 is the first). The next four have a figure for each store.

        The last two of them matter only under rules that count markdowns or space them out. Without
        them, a price below the opening one counts as one markdown, made at the first review.

        With sizes, each store's `stock` is a list by size. It leaves out what is due now or later:
        the problem's deliveries, and the shipments of the `earlier` reviews' decisions, in order.
        """
        problem, history = self.problem, (markdowns_taken, reviews_since_markdown)
        if review not in range(len(problem.periods)):
            raise SellthroughError(f"review is {review}. Expected 0 to {len(problem.periods) - 1}.")
        is_first = review == 0 and markdowns_taken is None and reviews_since_markdown is None
        if is_first and problem.is_plain and _is_as_stated(problem, stock, prices):
            return self.opening.first()
        if problem.is_plain:
            state = _checked(problem, review, cast(Counts, stock), prices, *history)
        else:
            sized = SizedStock.at_review(problem, review, stock, earlier)
            state = _checked(problem, review, sized.on_hand[0].sum(axis=1), prices, *history)
            state = state._replace(sized=sized)
        if self.covers(state):
            return self.act(state).first()
        return self.solved_for(_rest_of_season(problem, state)).opening.first()


def _is_as_stated(problem: Problem, stock: object, prices: object) -> bool:
    """Whether these are the problem's own figures, which need no checks."""
    return (
        isinstance(stock, list)
        and all(isinstance(units, int) for units in stock)
        and stock == [store.stock for store in problem.stores]
        and isinstance(prices, list | None)
        and prices in (None, [store.price for store in problem.stores])
    )


def _checked(
    problem: Problem,
    review: int,
    stock: Counts,
    prices: Prices | None,
    markdowns_taken: Counts | None,
    reviews_since_markdown: Gaps | None,
) -> ChainState:
    def by_store(name: str, figures: Prices | Counts | Gaps) -> Floats:
        array, stores = np.array(figures, dtype=np.float64), len(problem.stores)
        if array.shape != (stores,):
            raise SellthroughError(
                f"{name} has {array.size} figures. Give one for each of the {stores} stores."
            )
        return array

    units = by_store("stock", stock)
    if not (np.isfinite(units) & (units >= 0) & (units == np.floor(units))).all():
        raise SellthroughError(f"stock is {units.tolist()}. Expected whole numbers, 0 or more.")
    opening = problem.opening_prices()
    now = opening if prices is None else by_store("prices", prices)
    if ((now < 0) | np.isinf(now)).any():
        raise SellthroughError(f"prices is {now.tolist()}. Expected positive numbers or None.")
    now = np.where(now == 0, np.nan, now)

    taken, since = markdown_history(problem)
    if review:
        cut = now < opening * (1 - SAME_PRICE)
        taken, since = taken + cut, np.where(cut, review, since + review)
    if markdowns_taken is not None:
        taken = by_store("markdowns_taken", markdowns_taken).astype(np.int64)
    if reviews_since_markdown is not None:
        given = by_store("reviews_since_markdown", reviews_since_markdown)
        since = np.nan_to_num(given, nan=NEVER).astype(np.int64)
    whole = units.astype(np.int64)
    return ChainState(int(review), whole[None], now[None], taken[None], since[None])


def _rest_of_season(problem: Problem, state: ChainState) -> Problem:
    """The problem whose first review is this state's."""
    review, stores = state.review, []
    stated = state.sized and state.sized.as_fields(problem, review)
    for i, store in enumerate(problem.stores):
        changes: dict[str, object] = {
            "stock": int(state.stock[0, i]),
            "price": None if np.isnan(state.prices[0, i]) else float(state.prices[0, i]),
            "markdowns_taken": int(state.markdowns_taken[0, i]),
            "reviews_since_markdown": max(int(state.reviews_since_markdown[0, i]), 1),
            **(stated[i] if stated else {}),
        }
        for name, figure in (("arrival_rate", store.arrival_rate), ("scale", store.scale)):
            changes[name] = figure[review:] if isinstance(figure, list) else figure
        if review:  # an override is for the first review only
            changes |= {"fixed_price": None, "hold_reason": None}
        stores.append(store.model_copy(update=changes))
    frozen = [index - review for index in problem.rules.frozen_reviews if index >= review]
    rules = problem.rules.model_copy(update={"frozen_reviews": frozen})
    changes = {"periods": problem.periods[review:], "stores": stores, "rules": rules}
    if problem.sizes:
        changes["key_sizes"] = [problem.sizes[at] for at in key_sizes(problem)]
    elif stated:  # it stays sized, though its last delivery may have come
        changes["sizes"] = ["one size"]
    return problem.model_copy(update=changes)
