"""A quick lookahead, for judging another policy's plan where every region has many stores.

There a week's luck hardly moves the worth of a unit, so the best market alone serves almost as well
as lookahead's family of them. One table then does three jobs: the search's last pass, the values
to decide by, and the bound. `benchmarks.policies appraisal` measures what that gives up.
"""

import numpy as np

from core.arrays import Ints
from core.bounds.lagrangian import bound_at, find_market, net_bound, tail_beyond
from core.bounds.market_search import search_market
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.policies.lookahead import is_deep, units_to_cover
from core.policies.value_policy import ValuePolicy
from core.policies.value_table import ValueTable
from core.store.pricing import NO_PRICES, LadderPricing
from core.tuning import APPRAISAL_MARKET, LOOKAHEAD_TABLES


def has_one_market(planned: BatchPolicy) -> bool:
    """Whether `OneMarketPolicy` can stand in for lookahead beside this policy."""
    if not (isinstance(planned, ValuePolicy) and isinstance(planned.pricing, LadderPricing)):
        return False
    problem = planned.problem
    if problem.ladder is None or problem.rules.min_shipment > 1 or problem.level_error:
        return False
    network = network_of(problem)
    return network.regions > 0 and is_deep(planned.pricing, network)


class OneMarketPolicy(ValuePolicy):
    pricing: LadderPricing

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, LOOKAHEAD_TABLES)
        ladder, network, reviews = self.pricing, self.network, len(problem.periods)
        units = units_to_cover(self, ladder.means.max(axis=(1, 2)))
        self._lay_grid(units, reviews * self.moves.states)
        program = ladder.program(self.grid)
        tables = self._after, before = program.table(reviews), program.table(1)
        if self.grid.top.mean() <= APPRAISAL_MARKET.search_points:
            self.market_prices = search_market(ladder, network, program, APPRAISAL_MARKET, tables)
        else:
            self.market_prices = find_market(ladder, network, APPRAISAL_MARKET)  # on a coarser grid
            program.solve(self.market_prices.market(problem, network), *tables)
        self._value = program.value(before, self.stock)

    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        first_row = np.zeros(stock.shape, np.int64)
        return ValueTable(review, self._after[review], self.grid, first_row, NO_PRICES)

    def bound(self) -> float:
        """No policy can expect more."""
        if self.grid.is_exact:
            tail = tail_beyond(self.pricing, self.network, self.grid.top, self.market_prices)
            if tail <= APPRAISAL_MARKET.most_tail * abs(self._value):
                return net_bound(self._value + tail, self.moves)
        return bound_at(self.problem, self.market_prices)
