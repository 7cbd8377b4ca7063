"""Periodic review (Bitran and Mondschein, section 2.2) as a chain's policy: no transfers.

It is optimal for each store on its own. The stores of a zone take the price that is best for their
values summed, with side payments to align their plans, which is an approximation.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.bounds.lagrangian import find_market
from core.model.problem import Problem
from core.policies.stage import Stage
from core.policies.value_policy import Valuation, ValuePolicy
from core.store.grid import StockGrid
from core.store.ladder import LadderProgram, Market, ladder_means

_MOST_CELLS = 25_000_000
_MOST_FREE_PRICE_POINTS = 200_000
_FEWEST_POINTS = 256


@dataclass(frozen=True)
class PriceTable:
    """[reviews, stores, stock], from no stock to the most that any store opens with.

    A store's entries are NaN above its own opening stock. Where the last price limits the next,
    the table is for a store that has held its opening price.
    """

    prices: Floats
    values: Floats
    """The net revenue expected from that review on."""


class PeriodicPolicy(ValuePolicy):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, transfers=False)
        reviews, stores = len(problem.periods), len(self.stock)
        market = Market.closed(reviews, stores)
        cells = _MOST_FREE_PRICE_POINTS if self.free else _MOST_CELLS // self.moves.states
        self.grid = StockGrid.covering(self.stock, max(cells // (reviews * stores), _FEWEST_POINTS))
        self._prices = None
        if self.free:
            tables = self.free.periodic(self.grid, market)
            self._after, self._before, self._prices = (
                table.reshape(reviews, stores, 1, -1) for table in tables
            )
        else:
            means = ladder_means(problem, self.moves)
            program = LadderProgram.build(means, self.moves, self.grid, problem.salvage)
            if self.moves.zones:
                payments = find_market(problem, self.moves, means, self.network).payments
                program = program.paying(payments)
            self._after, self._before = program.table(reviews), program.table(1)
            program.solve(market, self._after, self._before)

    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        stage = Stage(review, self._after[review], self.grid, np.zeros_like(stock))
        return Valuation(stage, None if self._prices is None else self._prices[review])

    def exact_value(self) -> float | None:
        """The program's own value, where the policy is exactly the program's."""
        if self.moves.zones or not self.grid.is_exact:
            return None
        values = self._before[0, np.arange(len(self.stock)), self.opening_state, self.stock]
        return float(values.sum() - self.moves.override_fees.sum())

    def price_table(self) -> PriceTable:
        """The price and the value at every review and level of stock."""
        reviews, stores = len(self.problem.periods), len(self.stock)
        units = np.arange(self.stock.max() + 1)
        stock = np.minimum(units[:, None], self.stock)
        prices, values = np.full((2, reviews, stores, len(units)), np.nan)
        held = self.opening_state
        for review in range(reviews):
            action = self.act(review, stock, np.tile(held, (len(units), 1)))
            upper = -(-stock // self.grid.step)
            worth = self._after[review, np.arange(stores), action.state, upper] - action.costs
            worth -= action.unit_values * (upper * self.grid.step - stock)
            prices[review], values[review] = action.prices.T, worth.T
            held = self._after_holding(review, held)
        above = units > self.stock[:, None]
        prices[:, above] = values[:, above] = np.nan
        return PriceTable(prices, values)

    def _after_holding(self, review: int, state: Ints) -> Ints:
        """A store that cannot hold, as it has no price yet, takes its highest rung."""
        table, stores = self.moves.table, np.arange(len(state))
        options = table.successor[table.frozen[review], stores, state]
        held = options[stores, state % self.moves.levels]
        highest = options[stores, (options >= 0).argmax(axis=1)]
        following: Ints = np.where(held >= 0, held, highest).astype(np.int64)
        return following
