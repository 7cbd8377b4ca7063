"""HEUR1 (Bitran and Mondschein, section 3), for any number of stores.

At each review, R_i(I) is the most that store i expects from I units at one allowed price held to
the season's end, salvage included. The stock is shared out to maximise the sum of the R_i less the
cost of the moves, and each store takes its maximising price.
"""

import numpy as np

from core.arrays import Floats, Ints
from core.model.problem import Problem
from core.policies.stage import Stage
from core.policies.value_policy import Valuation, ValuePolicy
from core.store.grid import StockGrid
from core.store.held import held_values
from core.store.ladder import ladder_means
from core.store.poisson import demand_ceiling

_MOST_CELLS = 12_000_000
_MOST_FREE_PRICE_POINTS = 100_000
_ROUGH_POINTS = 400


class Heur1Policy(ValuePolicy):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.free:
            most, points = self.free.most_demand().sum(axis=1), _MOST_FREE_PRICE_POINTS
        else:
            means = ladder_means(problem, self.moves)
            self._means_to_end = means[:, ::-1].cumsum(axis=1)[:, ::-1]
            most, points = self._means_to_end[:, 0].max(axis=1), _MOST_CELLS // self.moves.levels
        units = np.maximum(self.stock, self._worth_receiving(most))
        self.grid = StockGrid.covering(units, max(points // len(units), _ROUGH_POINTS))
        rough = StockGrid.covering(self.grid.units, _ROUGH_POINTS)
        self._rough_grid = rough if self.grid.width > _ROUGH_POINTS + 1 else self.grid
        self._latest: tuple[int, StockGrid, Floats, Floats | None] | None = None

    def _worth_receiving(self, most_demand: Floats) -> Ints:
        """Past this a unit is too unlikely to sell to repay its move."""
        reviewer, salvage = self.reviewer, self.problem.salvage
        reach = self.network.within_reach(self.stock)
        hurdle = reviewer.cost - (salvage - reviewer.least_value)
        if hurdle <= 0:
            return reach
        chance = 1e-12 if self.free else hurdle / max(self.highest_price - salvage, hurdle)
        return np.minimum(reach, demand_ceiling(most_demand, chance) + reviewer.min_shipment)

    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        # A rough review may fill a store to the top of the coarser grid, which lies higher.
        grid = self._rough_grid if rough or (stock > self.grid.units).any() else self.grid
        latest = self._latest
        if latest is None or latest[0] != review or latest[1] is not grid:
            latest = self._latest = review, grid, *self._held(review, grid)
        return Valuation(Stage(review, latest[2], grid, np.zeros_like(stock)), latest[3])

    def _held(self, review: int, grid: StockGrid) -> tuple[Floats, Floats | None]:
        if self.free:
            values, prices = self.free.held(review, grid)
            return values.reshape(len(values), 1, -1), prices.reshape(len(values), 1, -1)
        table, means = self.moves.table, self._means_to_end[:, review].copy()
        wanted = table.reachable[review + 1].reshape(len(means), -1, self.moves.levels).any(axis=1)
        return held_values(table.prices, means, wanted, grid, self.problem.salvage), None
