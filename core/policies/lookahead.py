"""Lookahead: HEUR1's allocation step, with the Lagrangian programs' values in place of R_i.

Those values know that a store can mark down again and ship again, so the policy cuts later and
moves less. They assume a market at fixed prices, so the programs are also solved for a family of
higher and lower markets, and each review uses the member whose bound is lowest in the state
reached. That is the Lagrangian search made again at every review, at the cost of a look-up.

Among a few stores the market is thin, which fails those values in two ways. One store's markdown
moves the market, so several decisions are tried and each is judged by the state that it leaves. And
a unit may later find no taker at the market's price, so the policy is simulated against one that
counts on no later transfers, and gives way to it where that clearly earns more.
"""

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.bounds.lagrangian import find_market, search_moves
from core.bounds.market_search import MarketPrices
from core.model.problem import Problem
from core.policies.market_family import MarketFamily
from core.policies.stage import Stage
from core.policies.value_policy import Valuation, ValuePolicy
from core.simulation.paths import simulate
from core.store.grid import StockGrid, read
from core.store.ladder import LadderProgram, Market, ladder_means

_MOST_CELLS = 8_000_000
_MOST_FREE_PRICE_POINTS = 300_000
_FEWEST_POINTS = 200
_LOT_SPREAD, _MOST_SPREAD = 0.03, 0.05
_TIE = 1e-10

# Tuned on simulated chains of 2 to 6 stores.
_THIN_STORES = 8
_NEIGHBOURS = np.array([0, -2, 2])
_TRIAL_SEASONS, _TRIAL_SEED = 32, 1997


class LookaheadPolicy(ValuePolicy):
    """Its tables hold a copy of the values for each market of the family and, if any region is
    thin, a last copy for a closed market.
    """

    def __init__(self, problem: Problem, *, most_points: int | None = None) -> None:
        """`most_points` replaces the usual limit on the size of each store's stock grid."""
        super().__init__(problem)
        moves = search_moves(problem) if self.free else self.moves
        means = ladder_means(problem, moves)
        best = find_market(problem, moves, means, self.network)
        self.market_prices = best
        self._thin = self._thin_regions(means)

        reviews, units = len(problem.periods), self._units_to_cover(means)
        rows = reviews * len(units) * self.moves.states
        room = _MOST_CELLS // (rows * min(int(units.max()) + 1, _FEWEST_POINTS))
        price = self.highest_price
        if problem.ladder is None:
            price = max(float(np.median(problem.scales())), float(best.level.max(initial=0)))
        family = MarketFamily.around(best, self.network, self.stock, self._thin, price, room)
        markets = [self._market(member, price) for member in family.members]
        self._members = len(markets)
        if self._thin.any():
            markets.append(Market.closed(reviews, len(units)))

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
        self._closed = np.zeros_like(self._thin)
        if self._thin.any():
            self._close_where_it_pays()

    def _thin_regions(self, means: Floats) -> Flags:
        """[regions]. Stores count by their share of demand, so a few large ones can make a long
        list thin. A continuous price has no step large enough to move a market.
        """
        if self.free or len(self.problem.periods) == 1 or not self.network.regions:
            return np.zeros(self.network.regions, bool)
        demand, totals = means.sum(axis=1).max(axis=1), self.network.totals
        thin = np.append(totals(demand) ** 2 < _THIN_STORES * totals(demand**2), False)
        for zone in self.moves.zones:
            regions = np.unique(self.network.region[zone.stores])
            thin[regions] &= len(regions) == 1  # a shared price cannot be judged region by region
        return thin[:-1]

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
        """A store that can receive again at the next review needs only one period's stock. In a
        thin market it may take the whole season's at once.
        """
        in_thin = self.network.by_store(self._thin)
        demand = np.where(in_thin, means.sum(axis=1).max(axis=1), means.max(axis=(1, 2)))
        needed = np.ceil(demand + 3 * np.sqrt(demand)).astype(np.int64)
        needed += 2 * (self.problem.rules.min_shipment - 1)
        units: Ints = np.clip(needed, self.stock, self.network.within_reach(self.stock))
        return units

    def _close_where_it_pays(self) -> None:
        def earned(closed: Flags) -> Floats:
            self._closed = closed
            opening = self.act(0, self.stock[None], self.opening_state[None], rough=True)
            paths = simulate(self, _TRIAL_SEASONS, np.random.default_rng(_TRIAL_SEED), opening)
            return self.network.totals(paths.revenue)

        gain = earned(self._thin) - earned(np.zeros_like(self._thin))
        error = gain.std(axis=0, ddof=1) / np.sqrt(_TRIAL_SEASONS)
        self._closed = self._thin & (gain.mean(axis=0) > 2 * error)

    def valuation(self, review: int, stock: Ints, state: Ints, rough: bool) -> Valuation:
        if not self.network.regions:
            return self._values_in(review, np.zeros((len(stock), 0), np.int64))
        bounds = self._by_region(self._before[review], state, stock)
        off_centre = np.abs(np.arange(self._members) - self._members // 2)[:, None, None]
        copy = (bounds + _TIE * off_centre * np.abs(bounds)).argmin(axis=0)
        copy[:, self._closed] = self._members
        if (self._thin & ~self._closed).any() and review < len(self.problem.periods) - 1:
            copy = self._best_nearby(review, stock, state, copy)
        return self._values_in(review, copy)

    def _best_nearby(self, review: int, stock: Ints, state: Ints, copy: Ints) -> Ints:
        """Decide in each market near `copy`, and keep the best in each thin region. The state that
        a decision leaves is worth no more than in the market least kind to it.
        """
        near = np.clip(copy + _NEIGHBOURS[:, None, None], 0, self._members - 1)
        copies = np.where(self._thin & ~self._closed, near, copy)
        trials, times = self._values_in(review, np.concatenate(copies)), (len(copies), 1)
        action, _ = self.act_on(trials, np.tile(stock, times), np.tile(state, times), rough=True)

        worth = self._by_region(self._after[review], action.state, action.stock).min(axis=0)
        worth = (worth - self.network.totals(action.costs)).reshape(copies.shape)
        worth[0] += _TIE * np.abs(worth[0])
        best: Ints = np.choose(worth.argmax(axis=0), copies)
        return best

    def _by_region(self, table: Floats, state: Ints, stock: Ints) -> Floats:
        """The stores' values in each market of the family, [members, paths, regions]."""
        first_rows = self.moves.states * np.arange(self._members)[:, None, None]
        return self.network.totals(read(table, self.grid, first_rows + state, stock))

    def _values_in(self, review: int, copy: Ints) -> Valuation:
        """`copy` is [paths, regions]. A store that cannot trade has the same values in each."""
        first_row = self.moves.states * self.network.by_store(copy)
        stage = Stage(review, self._after[review], self.grid, first_row)
        return Valuation(stage, None if self._prices is None else self._prices[review])
