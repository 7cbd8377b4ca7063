"""What HEUR1, periodic review and lookahead share. They differ only in how they value stock."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Action, Decision, Prices, Stock
from core.model.free_prices import is_continuous
from core.model.moves import allowed_moves, no_price_state
from core.model.network import network_of
from core.model.problem import Problem
from core.policies.history import Counts, Gaps, Situation
from core.policies.review import ROUGH, THOROUGH, Reviewer
from core.policies.stage import Stage
from core.store.free_price import FreePrices
from core.store.grid import StockGrid
from core.transfers.allocation import Allocation
from core.transfers.shipments import as_shipments, shipments_between

_TIE = 1e-9


class Valuation(NamedTuple):
    stage: Stage
    prices: Floats | None = None
    """Where prices are optimised continuously, the best one; shaped as `stage.values`."""


class ValuePolicy(ABC):
    """At each review, take the allowed prices and transfers that maximise a value of stock."""

    grid: StockGrid
    """Set by each policy. A store can hold no more than its grid covers."""

    def __init__(self, problem: Problem, *, transfers: bool = True) -> None:
        self.problem = problem
        self.stock = problem.opening_stock()
        self.free = FreePrices(problem) if is_continuous(problem) else None
        self.moves = no_price_state(problem) if self.free else allowed_moves(problem)
        self.network = network_of(problem, transfers=transfers)
        prices = self.free.lowest if self.free else self.moves.table.prices
        self.highest_price = float(np.fmax.reduce(prices, axis=None))
        self.reviewer = Reviewer(
            self.moves,
            self.network,
            cost=problem.transfer_cost + _TIE * self.highest_price,
            least_value=min(problem.salvage, float(np.fmin.reduce(prices, axis=None))),
            min_shipment=problem.rules.min_shipment,
        )

    @abstractmethod
    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        """The values to maximise in these states of the chain."""

    @property
    def opening_state(self) -> Ints:
        return self.moves.start

    @property
    def notes(self) -> list[str]:
        """Remarks for whoever reads the plan."""
        if self.grid.is_exact:
            return self.moves.notes
        coarse = f"Stock is deep, so it is valued in steps of up to {self.grid.step.max()} units."
        return [*self.moves.notes, coarse]

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        return self.act_in_full(review, stock, state, rough)[0]

    def act_in_full(
        self, review: int, stock: Ints, state: Ints, rough: bool = False
    ) -> tuple[Action, Allocation]:
        """`act`, and the allocation behind it with its duality gap."""
        return self.act_on(self.valuation(review, stock, state, rough), stock, state, rough)

    def act_on(
        self, valuation: Valuation, stock: Ints, state: Ints, rough: bool
    ) -> tuple[Action, Allocation]:
        stage, free_prices = valuation
        review = stage.review
        allocation, level, _ = self.reviewer.choose(
            stage, stock, state, ROUGH if rough else THOROUGH
        )
        table, stores, levels = self.moves.table, self._stores, self.moves.levels
        after = table.successor[table.frozen[review], stores, state, level].astype(np.int64)
        row = level if stage.values.shape[1] == levels else after
        at = stores, stage.first_row + row
        step = stage.grid.step
        upper = np.maximum(-(-allocation.stock // step), 1)
        slope = (stage.values[(*at, upper)] - stage.values[(*at, upper - 1)]) / step
        if free_prices is None:
            prices = table.prices[stores, level]
        else:
            high, low = free_prices[(*at, upper)], free_prices[(*at, upper - 1)]
            prices = high + (low - high) * (upper - allocation.stock / step)

        costs = self.problem.transfer_cost * np.maximum(allocation.stock - stock, 0.0)
        if self.problem.rules.price_change_cost:
            costs += table.fee[stores, state % levels] * (level != state % levels)
            costs += self.moves.override_fees * (review == 0)
        return Action(allocation.stock, after, prices, costs, slope), allocation

    def decide(
        self,
        review: int,
        stock: Stock,
        prices: Prices | None = None,
        markdowns_taken: Counts | None = None,
        reviews_since_markdown: Gaps | None = None,
    ) -> Decision:
        """The last two arguments matter only under `max_markdowns` and `min_reviews_between`."""
        now = Situation.checked(
            self.problem, review, stock, prices, markdowns_taken, reviews_since_markdown
        )
        state = self.opening_state if self.free else now.state_in(self.moves)
        if state is not None and self._covers(now.stock):
            return self.decide_in(review, now.stock, state)
        rest = self.solved_for(now.rest_of_season())
        return rest.decide_in(0, now.stock, rest.opening_state)

    def decide_in(self, review: int, stock: Ints, state: Ints) -> Decision:
        action, allocation = self.act_in_full(review, stock[None], state[None])
        if allocation.lanes is None:
            shipments = shipments_between(self.network, stock, action.stock[0])
        else:
            shipments = as_shipments(allocation.lanes[0])
        return Decision(action.stock[0].tolist(), action.prices[0].tolist(), shipments)

    def solved_for(self, problem: Problem) -> Self:
        return type(self)(problem)

    def _covers(self, stock: Ints) -> bool:
        if (stock <= self.stock).all():
            return True
        reach = self.network.within_reach
        sized_for = np.where(self.network.may_receive, reach(self.stock), self.grid.units)
        return bool((stock <= self.grid.units).all() and (reach(stock) <= sized_for).all())

    @cached_property
    def _stores(self) -> Ints:
        return np.arange(len(self.stock))
