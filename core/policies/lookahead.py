"""Lookahead: HEUR1's allocation step, with the Lagrangian programs' values in place of R_i.

Those values know that a store can mark down again and ship again, so the policy cuts later and
moves less. They assume a market at fixed prices, so the programs are also solved for a family of
higher and lower markets, and each review uses the member whose bound is lowest in the state
reached. That is the Lagrangian search made again at every review, at the cost of a look-up.

Among a few stores the market is thin, and those values err in two ways. One store's markdown moves
the market, so several decisions are tried and each is judged by the state that it leaves. And a
unit may later find no taker at the market's price, so the policy is simulated against one that
counts on no later transfers, which takes over where it clearly earns more.

A least shipment makes such a market thinner still: a store's stock may be stranded unless another
first sends it enough to fill a shipment. No price of a unit shows that, so two stores get the exact
program wherever it is quick.

A cut cannot be undone, and a week at today's price shows how much demand there is. So given a
`level_error`, the first review takes the mean of the values in two scenarios, that much above and
below the stated demand, each solved for its own future. A cut is then charged for the scenario that
would regret it, and waiting only for the week's delay. The response to price has no scenarios,
since waiting would not reveal it.
"""

from contextlib import suppress

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.bounds.lagrangian import find_market, search_ladder
from core.bounds.market_search import MarketPrices
from core.errors import SellthroughError
from core.model.decision import Decisions
from core.model.free_prices import is_continuous
from core.model.network import Network, network_of
from core.model.policy import BatchPolicy
from core.model.problem import Problem
from core.model.state import ChainState, costs_of
from core.policies.exact import TwoStorePolicy
from core.policies.market_family import MarketFamily
from core.policies.value_policy import ValuePolicy
from core.policies.value_table import ValueTable, read_choice
from core.simulation.simulator import simulate
from core.simulation.worlds import RandomSeasons, paths_for
from core.store.grid import read
from core.store.ladder import Market
from core.store.pricing import LadderPricing
from core.tuning import (
    DEEP_MARKET,
    LOOKAHEAD,
    LOOKAHEAD_TABLES,
    POLICY_MARKET,
    QUICK_EXACT,
    TableSize,
)

_TIE = 1e-10
_TRIAL_SEED = 1997  # any fixed seed keeps the policy a function of its problem alone


def lookahead_policy(problem: Problem) -> BatchPolicy:
    if len(problem.stores) == 2 and problem.rules.min_shipment > 1 and network_of(problem).regions:
        with suppress(SellthroughError):  # it is too large
            return TwoStorePolicy(problem, QUICK_EXACT)
    return LookaheadPolicy(problem)


def _with_demand(problem: Problem, multiple: float) -> Problem:
    """The problem with every arrival rate multiplied, and known for certain."""
    stores = [
        store.model_copy(
            update={"arrival_rate": np.multiply(store.arrival_rate, multiple).tolist()}
        )
        for store in problem.stores
    ]
    return problem.model_copy(update={"stores": stores, "level_error": 0.0})


def is_deep(ladder: LadderPricing, network: Network) -> bool:
    """Whether every region has so many stores, each pricing alone, that its bound is smooth."""
    has_many = (np.diff(network.bounds) >= LOOKAHEAD.deep_stores).all()
    return bool(has_many and not ladder.moves.zones and not _thin_regions(ladder, network).any())


def _thin_regions(ladder: LadderPricing, network: Network) -> Flags:
    """[regions]. Stores count by their share of demand, so a few large ones can make a long list
    thin. A continuous price has no step large enough to move a market.
    """
    if is_continuous(ladder.problem) or len(ladder.problem.periods) == 1 or not network.regions:
        return np.zeros(network.regions, bool)
    demand, totals = ladder.means.sum(axis=1).max(axis=1), network.totals
    thin = np.append(totals(demand) ** 2 < LOOKAHEAD.thin_stores * totals(demand**2), False)
    for zone in ladder.moves.zones:
        regions = np.unique(network.region[zone.stores])
        thin[regions] &= len(regions) == 1  # a shared price cannot be judged region by region
    return thin[:-1]


def units_to_cover(policy: ValuePolicy, demand: Floats) -> Ints:
    """How far the stores' tables must reach if each may stock up for this demand, [stores]."""
    needed = np.ceil(demand + 3 * np.sqrt(demand)).astype(np.int64)
    needed += 2 * (policy.problem.rules.min_shipment - 1)
    needed = np.maximum(needed, policy.moves.least_stock)
    units: Ints = np.clip(needed, policy.stock, policy.network.within_reach(policy.stock))
    return units


class LookaheadPolicy(ValuePolicy):
    """Its tables hold a copy of the values for each market of the family and, if any region is
    thin, a last copy for a closed market.
    """

    def __init__(
        self,
        problem: Problem,
        size: TableSize = LOOKAHEAD_TABLES,
        scenario_of: "LookaheadPolicy | None" = None,
    ) -> None:
        """A scenario takes that policy's grid of stock, and closes the markets that it has."""
        super().__init__(problem, size)
        self._scenarios: list[LookaheadPolicy] = []
        ladder = self.pricing
        if not isinstance(ladder, LadderPricing):
            ladder = search_ladder(problem, POLICY_MARKET)
        thin = scenario_of._thin if scenario_of else _thin_regions(ladder, self.network)
        self._thin: Flags = thin
        is_smooth = not (self.free or thin.any()) and is_deep(ladder, self.network)
        search = DEEP_MARKET if is_smooth else POLICY_MARKET
        best = self.market_prices = find_market(ladder, self.network, search)
        self._closed: Flags = np.zeros_like(self._thin)

        reviews = len(problem.periods)
        units = scenario_of.grid.units if scenario_of else self._units_to_cover(ladder.means)
        rows = reviews * self.moves.states
        most = size.ladder_cells // (rows * len(units) * min(units.max() + 1, size.fewest_points))
        price = self.pricing.highest_price
        if problem.ladder is None:
            price = max(float(np.median(problem.scales())), float(best.margin.max(initial=0)))
        family = MarketFamily.around(best, self.network, self.stock, self._thin, price, most)
        markets = [self._market(member, price) for member in family.members]
        self._members = len(markets)
        if self._thin.any():
            markets.append(Market.closed(reviews, len(units)))

        if scenario_of:
            self.grid, self._closed = scenario_of.grid, scenario_of._closed
        else:
            self._lay_grid(units, rows * len(markets))
        self._solve(markets, best.payments, kept=reviews)
        if not self.free:
            family.smooth(self._after, self.moves.table.reachable, self.network, self.grid.top)
        if self._thin.any() and not scenario_of:
            self._close_where_it_pays()
        if problem.level_error and reviews > 1 and not self.free:
            error = min(problem.level_error, LOOKAHEAD.most_level_error)
            others = _with_demand(problem, 1 - error), _with_demand(problem, 1 + error)
            self._scenarios = [LookaheadPolicy(other, size, self) for other in others]

    def _market(self, prices: MarketPrices, price: float) -> Market:
        """A least shipment near a store's whole stock will seldom find a sender later in the
        season, so the market is then made dearer on both sides.
        """
        least = self.problem.rules.min_shipment
        share = (least - 1) / max(self.stock.mean(), 1.0)
        spread = price * min(LOOKAHEAD.lot_spread * share**2, LOOKAHEAD.most_lot_spread)
        sell, buy, _ = prices.market(self.problem, self.network)
        return Market(sell - spread, buy + spread, least)

    def _units_to_cover(self, means: Floats) -> Ints:
        """A store that can receive again at the next review needs only one period's stock. In a
        thin market it may take the whole season's at once.
        """
        season, period = means.sum(axis=1).max(axis=1), means.max(axis=(1, 2))
        return units_to_cover(self, np.where(self.network.by_store(self._thin), season, period))

    def _close_where_it_pays(self) -> None:
        """Count on no later transfers in the thin regions where simulation says that earns more.

        The market has the benefit of the doubt, but not under a least shipment.
        """
        paths, doubt = LOOKAHEAD.trial_paths, 2
        if self.problem.rules.min_shipment > 1:
            paths, doubt = max(paths, paths_for(self.problem)), 0

        def earned(closed: Flags) -> Floats:
            self._closed = closed
            opening = self.act(ChainState.opening(self.problem), quick=True)
            seasons = RandomSeasons(self.problem, paths, _TRIAL_SEED)
            return self.network.totals(simulate(self, seasons, opening=opening).revenue)

        gain = earned(self._thin) - earned(np.zeros_like(self._thin))
        error = gain.std(axis=0, ddof=1) / np.sqrt(paths)
        self._closed = self._thin & (gain.mean(axis=0) > doubt * error)

    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        if review == 0 and self._scenarios:
            return self._mean_of([each.values(0, stock, state, quick) for each in self._scenarios])
        if not self.network.regions:
            return self._values_in(review, np.zeros((len(stock), 0), np.int64))
        bounds = self._by_region(self._before[review], state, stock)
        off_centre = np.abs(np.arange(self._members) - self._members // 2)[:, None, None]
        copy = (bounds + _TIE * off_centre * np.abs(bounds)).argmin(axis=0)
        copy[:, self._closed] = self._members
        if (self._thin & ~self._closed).any() and review < len(self.problem.periods) - 1:
            copy = self._best_nearby(review, stock, state, copy)
        return self._values_in(review, copy)

    def _mean_of(self, tables: list[ValueTable]) -> ValueTable:
        """With a copy for each path, since each table may use another market on each."""
        (paths, stores), states = tables[0].first_row.shape, np.arange(self.moves.states)
        store = np.arange(stores)[:, None, None]
        # A table has no figure for a state that cannot be reached, or past a store's last point.
        filled = np.arange(self.grid.width) <= self.grid.top[:, None, None, None]
        filled = filled & self.moves.table.reachable[1, :, None, :, None]
        copies = [table.values[store, table.first_row.T[..., None] + states] for table in tables]
        values = np.where(filled, copies, 0.0).mean(axis=0)
        first_row = np.repeat(len(states) * np.arange(paths)[:, None], stores, axis=1)
        values = np.ascontiguousarray(values.reshape(stores, paths * len(states), -1))
        return tables[0]._replace(values=values, first_row=first_row)

    def _best_nearby(self, review: int, stock: Ints, state: Ints, copy: Ints) -> Ints:
        """Decide in each market near `copy`, and keep the best in each thin region. The state that
        a decision leaves is judged by its lowest value over the family's markets.
        """
        near = np.clip(np.add.outer(LOOKAHEAD.nearby_shifts, copy), 0, self._members - 1)
        copies = np.where(self._thin & ~self._closed, near, copy)
        table = self._values_in(review, np.concatenate(copies))
        stock, state = np.tile(stock, (len(copies), 1)), np.tile(state, (len(copies), 1))
        (after, *_), level, _ = self.choose(table, stock, state, quick=True)
        following, prices, unit_values = read_choice(self.moves.table, table, state, level, after)
        made = Decisions(after, prices, unit_values, None)
        costs = costs_of(self.problem, stock, self.moves.price_in(state), made)

        worth = self._by_region(self._after[review], following, after).min(axis=0)
        worth = (worth - self.network.totals(costs)).reshape(copies.shape)
        worth[0] += _TIE * np.abs(worth[0])
        best: Ints = np.choose(worth.argmax(axis=0), copies)
        return best

    def _by_region(self, table: Floats, state: Ints, stock: Ints) -> Floats:
        """The stores' values in each market of the family, [members, paths, regions]."""
        first_rows = self.moves.states * np.arange(self._members)[:, None, None]
        return self.network.totals(read(table, self.grid, first_rows + state, stock))

    def _values_in(self, review: int, copy: Ints) -> ValueTable:
        """`copy` is [paths, regions]. A store that cannot trade has the same values in each."""
        return self._solved_values(review, self.moves.states * self.network.by_store(copy))
