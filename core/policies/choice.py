"""One review's decision, given values by price and stock: where the stock goes, and the prices.

A store that prices alone takes its best allowed price for each level of stock, so the allocation
is a knapsack and is exact. Zones couple the stores a second way. Their prices are found by a
search in which each trial has an exact allocation; with one zone the search is exhaustive.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.moves import Moves
from core.model.network import Network
from core.model.zones import ZoneOptions
from core.policies.value_table import ANY_LEVEL, ValueTable, level_values, value_curves
from core.transfers.allocation import Allocation, allocate
from core.transfers.shipments import allocate_in_lots
from core.tuning import Effort

Zones = list[ZoneOptions]


class Choice(NamedTuple):
    allocation: Allocation
    level: Ints
    """[paths, stores]"""
    worth: Floats
    """[paths]; worked out only where there are zones."""

    def arrays(self) -> list[Floats | Ints]:
        return [part for part in (*self.allocation, self.level, self.worth) if part is not None]


class Chooser(NamedTuple):
    moves: Moves
    network: Network
    cost: float
    """Of moving a unit."""
    least_value: float
    """No store gives up a unit for less than this."""
    min_shipment: int

    def choose(self, table: ValueTable, stock: Ints, state: Ints, effort: Effort) -> Choice:
        """The best choice found on each path, from its stock and price states, [paths, stores]."""
        zones, level = self.moves.zone_options(table.review, state), np.empty(stock.shape, np.int64)
        level.fill(ANY_LEVEL)
        if not (zones and self.network.regions):
            return self._trial(table, stock, state, level, zones, effort)
        self._price_zones(level, level_values(self.moves.table, table, state, stock), stock, zones)
        alone, paths = level[0] == ANY_LEVEL, np.arange(len(stock))
        best = self._trial(table, stock, state, level, zones, effort)

        # Change one zone's price at a time, the most promising first, while any could still gain.
        gains = self._possible_gains(table, stock, state, best, zones)
        for _ in range(effort.zone_trials):
            paths = paths[gains[paths].max(axis=(1, 2)) > 0]
            if not len(paths):
                break
            flat = gains[paths].reshape(len(paths), -1).argmax(axis=1)
            changed, to = np.divmod(flat, self.moves.levels)
            gains[paths, changed, to] = 0
            level, left = np.where(alone, ANY_LEVEL, best.level[paths]), []
            for number, zone in enumerate(zones):
                left.append(zone.take(paths))
                here = changed == number
                level[np.ix_(here, zone.stores)] = left[-1].levels_of(to)[here]
            arguments = table._replace(first_row=table.first_row[paths]), stock[paths], state[paths]
            trial = self._trial(*arguments, level, left, effort)
            better = trial.worth > best.worth[paths] + 1e-11 * np.abs(trial.worth)
            if better.any():
                for kept, tried in zip(best.arrays(), trial.arrays(), strict=True):
                    kept[paths[better]] = tried[better]
                gains[paths[better]] = self._possible_gains(*arguments, trial, left)[better]
        return best

    def _trial(
        self, table: ValueTable, stock: Ints, state: Ints, level: Ints, zones: Zones, effort: Effort
    ) -> Choice:
        """Allocate with the zones at the given levels, then take the best prices for that stock."""
        moves, least = self.moves.table, self.min_shipment
        if self.network.regions:
            curves = value_curves(moves, table, state, level, self.least_value + self.cost)
            arguments = curves, table.grid, self.network, stock, self.cost, effort.knapsack_steps
            allocation = allocate_in_lots(*arguments, least) if least > 1 else allocate(*arguments)
        else:
            allocation = Allocation(stock.copy(), np.zeros((len(stock), 1)), np.zeros(len(stock)))
        values = level_values(moves, table, state, allocation.stock)
        best = values.argmax(axis=2)
        if not zones:
            return Choice(allocation, best, np.zeros(len(stock)))
        self._price_zones(best, values, allocation.stock, zones)
        worth = np.take_along_axis(values, best[:, :, None], axis=2).sum(axis=(1, 2))
        moved = np.maximum(allocation.stock - stock, 0).sum(axis=1)
        return Choice(allocation, best, worth - self.cost * moved)

    def _price_zones(self, level: Ints, values: Floats, stock: Ints, zones: Zones) -> None:
        """Write each zone's best option into `level`, from `values` [paths, stores, levels]."""
        for zone in zones:
            allowed = zone.worth_tickets(stock, self.moves.least_stock)
            totals = np.where(allowed, zone.by_option(values).sum(axis=1), -np.inf)
            level[:, zone.stores] = zone.levels_of(totals.argmax(axis=1))

    def _possible_gains(
        self, table: ValueTable, stock: Ints, state: Ints, choice: Choice, zones: Zones
    ) -> Floats:
        """The most that moving each zone to each option could add, [paths, zones, options].

        Trading freely at the present value of a unit bounds it, so most changes need no trial.
        """
        network = self.network
        unit_value = choice.allocation.unit_value[:, network.region]
        sell = np.where(network.may_send, unit_value, -np.inf)
        buy = np.where(network.may_receive, unit_value + self.cost, np.inf)
        values = level_values(self.moves.table, table, state, stock, np.array([sell, buy]))
        taken = np.take_along_axis(values, choice.level[:, :, None], axis=2)
        alone = values.max(axis=2, keepdims=True)
        for zone in zones:
            alone[:, zone.stores] = taken[:, zone.stores]
        slack = alone.sum(axis=1) - choice.worth[:, None] * (1 + 1e-10)
        values -= taken
        return np.stack([zone.by_option(values).sum(axis=1) + slack for zone in zones], axis=1)
