"""HEUR1 (Bitran and Mondschein, section 3), for any number of stores.

At each review, R_i(I) is the most that store i expects from I units at one allowed price held to
the season's end, salvage included. The stock is shared out to maximise the sum of the R_i less the
cost of the moves, and each store takes its maximising price.
"""

import numpy as np

from core.arrays import Ints
from core.model.problem import Problem
from core.policies.value_policy import ValuePolicy
from core.policies.value_table import ValueTable
from core.store.grid import StockGrid
from core.store.poisson import demand_ceiling
from core.tuning import HEUR1_TABLES, TableSize


class Heur1Policy(ValuePolicy):
    def __init__(self, problem: Problem, size: TableSize = HEUR1_TABLES) -> None:
        super().__init__(problem, size)
        self._lay_grid(np.maximum(self.stock, self._worth_receiving()), self.moves.levels)
        coarse = StockGrid.covering(self.grid.units, size.fewest_points)
        self._quick_grid = coarse if self.grid.width > size.fewest_points + 1 else self.grid
        self._latest: ValueTable | None = None
        self._latest_is_quick = False

    def _worth_receiving(self) -> Ints:
        """Past this a unit is too unlikely to sell to repay its move, [stores]."""
        chooser, salvage = self.chooser, self.problem.salvage
        reach = self.network.within_reach(self.stock)
        hurdle = chooser.cost - (salvage - chooser.least_value)
        if hurdle <= 0:
            return reach
        chance = 1e-12 if self.free else hurdle / max(self.pricing.highest_price - salvage, hurdle)
        most_demand = self.pricing.means.sum(axis=1).max(axis=1)
        useful = demand_ceiling(most_demand, chance) + chooser.min_shipment
        return np.minimum(reach, np.maximum(useful, self.moves.least_stock))

    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        # A quick decision may fill a store to the top of the coarser grid, which lies higher.
        grid = self._quick_grid if quick or (stock > self.grid.units).any() else self.grid
        table, first_row = self._latest, np.zeros(stock.shape, np.int64)
        is_current = table and table.review == review and table.grid is grid
        if table is None or not is_current or self._latest_is_quick != quick:
            table = self._latest = None  # so that the new table can reuse its memory
            values, prices = self.pricing.held(review, grid, quick)
            self._latest_is_quick = quick
            table = self._latest = ValueTable(review, values, grid, first_row, prices)
        return table._replace(first_row=first_row)
