"""Periodic review (Bitran and Mondschein, section 2.2) as a chain's policy: no transfers.

It is optimal for each store on its own. The stores of a zone take the price that is best for their
values summed, with side payments to align their plans, which is an approximation.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.bounds.lagrangian import find_market
from core.model.problem import Problem
from core.policies.value_policy import ValuePolicy
from core.policies.value_table import ValueTable, read_choice
from core.store.grid import read
from core.store.ladder import Market
from core.store.pricing import LadderPricing
from core.tuning import PERIODIC_TABLES, POLICY_MARKET, TableSize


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
    def __init__(self, problem: Problem, size: TableSize = PERIODIC_TABLES) -> None:
        super().__init__(problem, size, transfers=False)
        reviews, payments = len(problem.periods), None
        self._lay_grid(self.stock, reviews * self.moves.states)
        if self.moves.zones and isinstance(self.pricing, LadderPricing):
            payments = find_market(self.pricing, self.network, POLICY_MARKET).payments
        self._solve([Market.closed(reviews, len(self.stock))], payments, kept=1)

    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        return self._solved_values(review, np.zeros(stock.shape, np.int64))

    def exact_value(self) -> float | None:
        if self.moves.zones or not self.grid.is_exact:
            return None
        values = self._before[0, np.arange(len(self.stock)), self.moves.start, self.stock]
        return float(values.sum() - self.moves.override_fees.sum())

    def price_table(self) -> PriceTable:
        """The price and the value at every review and level of stock."""
        reviews, stores, moves = len(self.problem.periods), np.arange(len(self.stock)), self.moves
        units = np.arange(self.stock.max() + 1)
        stock, held = np.minimum(units[:, None], self.stock), moves.start
        prices, values = np.full((2, reviews, len(stores), len(units)), np.nan)
        for review in range(reviews):
            state = np.tile(held, (len(units), 1))
            table = self.values(review, stock, state, quick=False)
            level = self.choose(table, stock, state, quick=False).level
            following, charged, _ = read_choice(moves.table, table, state, level, stock)
            worth = read(table.values, self.grid, following, stock)
            prices[review] = charged.T
            values[review] = (worth - moves.fees(review, state, following)).T
            # A store that cannot hold, as it has no price yet, takes its highest rung.
            options = moves.options(review, held)
            held = options[stores, held % moves.levels]
            held = np.where(held >= 0, held, options[stores, (options >= 0).argmax(axis=1)])
        above = units > self.stock[:, None]
        prices[:, above] = values[:, above] = np.nan
        return PriceTable(prices, values)
