"""What HEUR1, periodic review and lookahead share. They differ only in how they value stock."""

from abc import abstractmethod
from collections import Counter

import numpy as np

from core.arrays import Floats, Ints
from core.model.decision import Decisions
from core.model.free_prices import is_continuous
from core.model.network import network_of
from core.model.policy import BatchPolicy
from core.model.price_notes import price_notes
from core.model.problem import Problem
from core.model.state import ChainState
from core.policies.choice import Choice, Chooser
from core.policies.value_table import ValueTable, level_values, read_choice
from core.store.free_price import FreePricing
from core.store.grid import StockGrid
from core.store.ladder import Market
from core.store.pricing import NO_PRICES, LadderPricing
from core.transfers.shipments import shipments_between
from core.tuning import QUICK, THOROUGH, TableSize

_TIE = 1e-9  # of the highest price, added to the cost of a move so that ties move fewest


class ValuePolicy(BatchPolicy):
    """At each review, take the allowed prices and transfers that maximise a value of stock."""

    def __init__(self, problem: Problem, size: TableSize, *, transfers: bool = True) -> None:
        super().__init__(problem)
        self.free, self.size, self.stock = is_continuous(problem), size, problem.opening_stock()
        self.pricing = FreePricing(problem) if self.free else LadderPricing(problem)
        # Whatever the rules, a store with no stock is given no new tickets.
        self.moves = self.pricing.moves.with_least_stock(problem.rules.min_reprice_units or 1)
        self.network = network_of(problem, transfers=transfers)
        self.notes += price_notes(problem, self.moves)
        cost = problem.transfer_cost + _TIE * self.pricing.highest_price
        least_value = min(problem.salvage, self.pricing.lowest_price)
        lot = problem.rules.min_shipment
        self.chooser = Chooser(self.moves, self.network, cost, least_value, lot)

    @abstractmethod
    def values(self, review: int, stock: Ints, state: Ints, quick: bool) -> ValueTable:
        """The values to maximise, given the stock and the price states, [paths, stores]."""

    def choose(self, table: ValueTable, stock: Ints, state: Ints, quick: bool) -> Choice:
        return self.chooser.choose(table, stock, state, QUICK if quick else THOROUGH)

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        price_state = self.price_state(state)
        table = self.values(state.review, state.stock, price_state, quick)
        allocation, level, _ = self.choose(table, state.stock, price_state, quick)
        stock, shipments = allocation.stock, allocation.shipments
        _, prices, unit_values = read_choice(self.moves.table, table, price_state, level, stock)
        if self.free:
            prices = state.held_where_empty(self.problem, prices, stock)
        if shipments is None and not quick:
            shipments = shipments_between(self.network, state.stock, stock)
        return Decisions(stock, prices, unit_values, shipments)

    def shipment_gains(self) -> list[float]:
        state, made = ChainState.opening(self.problem), self.opening
        shipments = made.first().shipments
        if not shipments:
            return []
        # Each shipment is taken back at both its ends, on paths that change no store twice.
        uses, places = Counter[int](), []
        for source, destination, units in shipments:
            uses.update((source, destination))
            places += [(uses[source], source, units), (uses[destination], destination, -units)]
        path, store, change = np.array(places).T
        stock = made.stock.repeat(path.max() + 1, axis=0)
        stock[path, store] += change
        price_state = self.price_state(state)
        table = self.values(0, state.stock, price_state, quick=False)
        table = table._replace(first_row=table.first_row.repeat(len(stock), axis=0))
        values = level_values(self.moves.table, table, price_state.repeat(len(stock), 0), stock)
        for zone in self.moves.zones:  # its price stays as it was chosen
            other = self.moves.table.prices[zone.stores] != made.prices[0, zone.stores, None]
            values[:, zone.stores] = np.where(other, -np.inf, values[:, zone.stores])
        best = values.max(axis=2)
        gains = (best[0, store] - best[path, store]).reshape(-1, 2).sum(axis=1)
        return [float(gain) for gain in gains - self.problem.transfer_cost * change[::2]]

    def price_state(self, state: ChainState) -> Ints:
        return self.moves.price_state(state)

    def covers(self, state: ChainState) -> bool:
        stock, reach, units = state.stock[0], self.network.within_reach, self.grid.units
        if not (stock <= self.stock).all():
            sized_for = np.where(self.network.may_receive, reach(self.stock), units)
            if (stock > units).any() or (reach(stock) > sized_for).any():
                return False
        return self.moves.can_reach(self.problem, state)

    def _lay_grid(self, units: Ints, rows: int) -> None:
        """Set the grid of stock, up to `units` [stores], for tables with `rows` for each store."""
        size = self.size
        cells = size.free_price_cells if self.free else size.ladder_cells
        points = size.points or max(cells // (rows * len(units)), size.fewest_points)
        self.grid = StockGrid.covering(units, points)
        if not self.grid.is_exact:
            step = self.grid.step.max()
            self.notes.append(f"Stock is deep, so it is valued in steps of up to {step} units.")

    def _solve(self, markets: list[Market], payments: Floats | None, kept: int) -> None:
        """Solve each store's periodic program in each market, into tables [reviews, stores, rows,
        points]. On a ladder, the values before trading are for the first `kept` reviews only.
        """
        reviews, pricing = len(self.problem.periods), self.pricing
        if isinstance(pricing, FreePricing):
            self._after, self._before, self._prices = pricing.periodic(self.grid, markets)
            return
        program = pricing.program(self.grid)
        program = program if payments is None else program.paying(payments)
        self._after = program.table(reviews, len(markets))
        self._before = program.table(kept, len(markets))
        self._prices = NO_PRICES[None].repeat(reviews, axis=0)
        for copy, market in enumerate(markets):
            program.solve(market, self._after, self._before, copy)

    def _solved_values(self, review: int, first_row: Ints) -> ValueTable:
        return ValueTable(review, self._after[review], self.grid, first_row, self._prices[review])
