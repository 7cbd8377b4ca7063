"""Lookahead: HEUR1's allocation step, with the Lagrangian programs' values in place of R_i.

Those values know that a store can mark down again and ship again, so the policy cuts later and
moves less. They assume a market at fixed prices, so the programs are also solved for a family of
higher and lower markets, and each review uses the member whose bound is lowest in the state
reached. That is the Lagrangian search made again at every review, at the cost of a look-up.
"""

import numpy as np

from core.chain.lagrangian import find_market, search_moves
from core.chain.market_family import MarketFamily
from core.chain.market_search import MarketPrices
from core.chain.stage import Stage
from core.chain.value_policy import Valuation, ValuePolicy
from core.problem import Floats, Ints, Problem
from core.store.grid import StockGrid, read
from core.store.ladder import LadderProgram, Market, ladder_means

_MOST_CELLS = 8_000_000
_MOST_FREE_PRICE_POINTS = 300_000
_FEWEST_POINTS = 200
_LOT_SPREAD, _MOST_SPREAD = 0.03, 0.05


class LookaheadPolicy(ValuePolicy):
    def __init__(self, problem: Problem, *, most_points: int | None = None) -> None:
        """`most_points` replaces the usual limit on the size of each store's stock grid."""
        super().__init__(problem)
        moves = search_moves(problem) if self.free else self.moves
        means = ladder_means(problem, moves)
        best = find_market(problem, moves, means, self.network)
        self.market_prices = best

        reviews, units = len(problem.periods), self._units_to_cover(means)
        rows = reviews * len(units) * self.moves.states
        room = _MOST_CELLS // (rows * min(int(units.max()) + 1, _FEWEST_POINTS))
        price = self.highest_price
        if problem.ladder is None:
            price = max(float(np.median(problem.scales())), float(best.level.max(initial=0)))
        family = MarketFamily.around(best, self.network, self.stock, price, room)
        markets = [self._market(member, price) for member in family.members]
        self._first_rows = self.moves.states * np.arange(len(markets))

        cells = _MOST_FREE_PRICE_POINTS if self.free else _MOST_CELLS
        points = most_points or max(cells // (rows * len(markets)), _FEWEST_POINTS)
        self.grid = StockGrid.covering(units, points)
        self._prices: Floats | None = None
        if self.free:
            solved = [self.free.periodic(self.grid, market) for market in markets]
            self._after, self._before, self._prices = (
                np.stack(tables, axis=2) for tables in zip(*solved, strict=True)
            )
        else:
            program = LadderProgram.build(means, moves, self.grid, problem.salvage)
            program = program.paying(best.payments)
            self._after, self._before = (program.table(reviews, len(markets)) for _ in range(2))
            for copy, market in enumerate(markets):
                program.solve(market, self._after, self._before, copy)
            family.hedge(self._after, moves.table.reachable, self.network, self.grid.top)

    def _market(self, prices: MarketPrices, price: float) -> Market:
        """A least shipment near a store's whole stock will seldom find a sender later in the
        season, so the market is then made dearer on both sides.
        """
        least = self.problem.rules.min_shipment
        share = (least - 1) / max(self.stock.mean(), 1.0)
        spread = price * min(_LOT_SPREAD * share**2, _MOST_SPREAD)
        sell, buy, _ = prices.market(self.problem, self.network)
        return Market(sell - spread, buy + spread, least)

    def _units_to_cover(self, means: Floats) -> Ints:
        """A store that can receive again at the next review needs only one period's stock."""
        busiest = means.max(axis=(1, 2))
        needed = np.ceil(busiest + 3 * np.sqrt(busiest)).astype(np.int64)
        needed += 2 * (self.problem.rules.min_shipment - 1)
        units: Ints = np.clip(needed, self.stock, self.network.within_reach(self.stock))
        return units

    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        rows, network = self._first_rows, self.network
        first = np.zeros_like(stock)
        if network.regions:
            values = read(self._before[review], self.grid, state + rows[:, None, None], stock)
            bounds = np.add.reduceat(values[:, :, network.members], network.bounds[:-1], axis=2)
            bounds[1:] += 1e-10 * np.abs(bounds[1:])
            member = bounds.argmin(axis=0)[:, network.region[network.members]]
            first[:, network.members] = rows[member]
        stage = Stage(review, self._after[review], self.grid, first)
        return Valuation(stage, None if self._prices is None else self._prices[review])
