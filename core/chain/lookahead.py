"""Lookahead: HEUR1's allocation step, with the Lagrangian programs' values in place of R_i.

Those values know that a store can mark down again and ship again, so the policy cuts later and
moves less. They assume a market at fixed prices, whereas in a small chain a good or bad week moves
the worth of a unit. So the programs are also solved for a family of higher and lower markets, and
each review uses the member whose bound is lowest in the state reached. That is the Lagrangian
search made again at every review, at the cost of a look-up.
"""

import numpy as np

from core.chain.lagrangian import find_market, search_moves
from core.chain.market_search import MarketPrices, read
from core.chain.stage import Stage
from core.chain.value_policy import Valuation, ValuePolicy
from core.problem import Floats, Ints, Problem
from core.store.grid import StockGrid
from core.store.ladder import LadderProgram, Market, ladder_means

_MOST_PASSES, _TOLERANCE = 30, 2e-5
_MOST_CELLS = 8_000_000
_MOST_FREE_PRICE_POINTS = 300_000
_FEWEST_POINTS = 200
_MOST_SHIFTS = 10
_THIN_MARKET = {2: 0.01, 3: 0.004}
"""By a region's number of stores, a spread in shares of the price: a trade may find no partner."""


class LookaheadPolicy(ValuePolicy):
    def __init__(self, problem: Problem, *, most_points: int | None = None) -> None:
        """`most_points` replaces the usual limit on the size of each store's stock grid."""
        super().__init__(problem)
        moves = search_moves(problem) if self.free else self.moves
        means = ladder_means(problem, moves)
        self.market_prices = find_market(
            problem, moves, means, self.network, _MOST_PASSES, _TOLERANCE
        )
        busiest = means.max(axis=(1, 2))
        needed = (
            np.ceil(busiest + 3 * np.sqrt(busiest)).astype(np.int64) + problem.rules.min_shipment
        )
        units = np.maximum(self.stock, np.minimum(needed, self.network.within_reach(self.stock)))

        reviews, stores = len(problem.periods), len(self.stock)
        rows = reviews * stores * self.moves.states
        markets = self._family(_MOST_CELLS // (rows * min(int(units.max()) + 1, _FEWEST_POINTS)))
        cells = _MOST_FREE_PRICE_POINTS if self.free else _MOST_CELLS
        points = most_points or max(cells // (rows * len(markets)), _FEWEST_POINTS)
        self.grid = StockGrid.covering(units, points)
        self._first_rows = self.moves.states * np.arange(len(markets))
        self._prices: Floats | None = None
        if self.free:
            solved = [self.free.periodic(self.grid, market) for market in markets]
            self._after, self._before, self._prices = (
                np.stack(tables, axis=2) for tables in zip(*solved, strict=True)
            )
        else:
            program = LadderProgram.build(means, moves, self.grid, problem.salvage)
            self._after, self._before = (program.table(reviews, len(markets)) for _ in range(2))
            for copy, market in enumerate(markets):
                program.solve(market, self._after, self._before, copy)

    def _family(self, room: int) -> list[Market]:
        """The best market first. The fewer the units, the further its level can stray."""
        best, network, problem = self.market_prices, self.network, self.problem
        if not network.regions:
            return [best.market(problem, network)]
        sizes = np.diff(network.bounds)
        count = int(np.clip(min(150 // sizes.mean(), (room - 1) // 2), 1, _MOST_SHIFTS))
        price = max(float(np.median(problem.scales())), float(best.level.max()))
        price = price if self.free or problem.ladder is None else self.highest_price
        units = np.bincount(network.region, self.stock)[: network.regions]
        widest = price * np.minimum(0.02 + count * 0.6 / np.sqrt(units + 1), 0.4)
        shares = (np.arange(1, count + 1) / count) ** 1.5
        spread = np.array([*(_THIN_MARKET.get(size, 0.0) for size in sizes), 0.0])[network.region]
        return [
            MarketPrices(np.maximum(best.level + share * widest, 0.0), best.fade).market(
                problem, network, price * spread
            )
            for share in (0.0, *shares, *-shares)
        ]

    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        rows, network = self._first_rows, self.network
        first = np.zeros_like(stock)
        if network.regions:
            values = read(self._before[review], self.grid, state + rows[:, None, None], stock)
            bounds = np.add.reduceat(values[:, :, network.members], network.bounds[:-1], axis=2)
            member = (bounds + 1e-10 * np.abs(bounds) * (rows > 0)[:, None, None]).argmin(axis=0)
            first[:, network.members] = rows[member][:, network.region[network.members]]
        stage = Stage(review, self._after[review], self.grid, first)
        return Valuation(stage, None if self._prices is None else self._prices[review])
