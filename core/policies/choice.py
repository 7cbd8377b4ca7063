"""One review's decision, given values by price and stock: where the stock goes, and the prices.

A store that prices alone takes its best allowed price for each level of stock, so the allocation
is a knapsack and is exact. Zones couple the stores a second way. Their prices are found by a
search in which each trial has an exact allocation; with one zone the search is exhaustive.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.model.moves import Moves
from core.model.network import Network
from core.policies.value_table import ANY_LEVEL, ValueTable, level_values, value_curves
from core.transfers.allocation import Allocation, allocate
from core.transfers.shipments import allocate_in_lots
from core.tuning import Effort

Zones = list[Ints]  # the stores of each zone whose price may change


class Choice(NamedTuple):
    allocation: Allocation
    level: Ints
    """[paths, stores]"""
    worth: Floats
    """[paths]; worked out only where there are zones."""

    def arrays(self) -> list[Floats | Ints]:
        return [part for part in (*self.allocation, self.level, self.worth) if part is not None]


@dataclass(frozen=True)
class Chooser:
    moves: Moves
    network: Network
    cost: float
    """Of moving a unit."""
    least_value: float
    """No store gives up a unit for less than this."""
    min_shipment: int

    def choose(self, table: ValueTable, stock: Ints, state: Ints, effort: Effort) -> Choice:
        """The best choice found on each path, from its stock and price states, [paths, stores]."""
        frozen = self.moves.table.frozen[table.review]
        zones = [zone.stores for zone in self.moves.zones if not frozen[zone.stores[0]]]
        level = np.full(stock.shape, ANY_LEVEL)
        if not (zones and self.network.regions):
            return self._trial(table, stock, state, level, zones, effort)
        totals = level_values(self.moves.table, table, state, stock)
        zone_of = np.full(stock.shape[1], -1)
        for number, zone in enumerate(zones):
            level[:, zone] = totals[:, zone].sum(axis=1).argmax(axis=1)[:, None]
            zone_of[zone] = number
        best, paths = self._trial(table, stock, state, level, zones, effort), np.arange(len(stock))

        # Change one zone's price at a time, the most promising first, while any could still gain.
        gains = self._possible_gains(table, stock, state, best, zones)
        for _ in range(effort.zone_trials):
            paths = paths[gains[paths].max(axis=(1, 2)) > 0]
            if not len(paths):
                break
            flat = gains[paths].reshape(len(paths), -1).argmax(axis=1)
            changed, to = np.divmod(flat, self.moves.levels)
            gains[paths, changed, to] = 0
            level = np.where(zone_of == changed[:, None], to[:, None], best.level[paths])
            level[:, zone_of < 0] = ANY_LEVEL
            arguments = table._replace(first_row=table.first_row[paths]), stock[paths], state[paths]
            trial = self._trial(*arguments, level, zones, effort)
            better = trial.worth > best.worth[paths] + 1e-11 * np.abs(trial.worth)
            if better.any():
                for kept, tried in zip(best.arrays(), trial.arrays(), strict=True):
                    kept[paths[better]] = tried[better]
                gains[paths[better]] = self._possible_gains(*arguments, trial, zones)[better]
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
        for zone in zones:
            values[:, zone] = values[:, zone].mean(axis=1, keepdims=True)
        best = values.argmax(axis=2)
        if not zones:
            return Choice(allocation, best, np.zeros(len(stock)))
        moved = np.maximum(allocation.stock - stock, 0).sum(axis=1)
        return Choice(allocation, best, values.max(axis=2).sum(axis=1) - self.cost * moved)

    def _possible_gains(
        self, table: ValueTable, stock: Ints, state: Ints, choice: Choice, zones: Zones
    ) -> Floats:
        """The most that moving each zone to each level could add, [paths, zones, levels].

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
            alone[:, zone] = taken[:, zone]
        slack = alone.sum(axis=1) - choice.worth[:, None] * (1 + 1e-10)
        return np.stack([(values - taken)[:, zone].sum(axis=1) + slack for zone in zones], axis=1)
