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
from core.policies.stage import (
    ANY_LEVEL,
    Stage,
    level_values,
    level_values_with_trade,
    value_curves,
)
from core.transfers.allocation import Allocation, allocate
from core.transfers.shipments import allocate_in_lots


class Effort(NamedTuple):
    knapsack_steps: int
    zone_trials: int


THOROUGH = Effort(knapsack_steps=300_000_000, zone_trials=400)
ROUGH = Effort(knapsack_steps=100_000, zone_trials=8)


class Choice(NamedTuple):
    allocation: Allocation
    level: Ints
    """[paths, stores]"""
    worth: Floats
    """[paths]"""


@dataclass(frozen=True)
class Reviewer:
    moves: Moves
    network: Network
    cost: float
    """Of moving a unit, raised by a hair so that ties move fewest."""
    least_value: float
    """No store gives up a unit for less than this."""
    min_shipment: int

    def choose(self, stage: Stage, stock: Ints, state: Ints, effort: Effort) -> Choice:
        zones = [
            zone.stores
            for zone in self.moves.zones
            if not self.moves.table.frozen[stage.review, zone.stores[0]]
        ]
        level = np.full(stock.shape, ANY_LEVEL)
        if not (zones and self.network.regions):
            return self._try(stage, stock, state, level, zones, effort)
        totals = level_values(self.moves.table, stage, state, stock)
        for zone in zones:
            level[:, zone] = totals[:, zone].sum(axis=1).argmax(axis=1)[:, None]
        return self._search(stage, stock, state, level, zones, effort)

    def _try(
        self, stage: Stage, stock: Ints, state: Ints, level: Ints, zones: list[Ints], effort: Effort
    ) -> Choice:
        """Allocate with the zones at the given levels, then take the best prices for that stock."""
        allocation = self._allocate(stage, stock, state, level, effort)
        values = level_values(self.moves.table, stage, state, allocation.stock)
        for zone in zones:
            values[:, zone] = values[:, zone].mean(axis=1, keepdims=True)
        best = values.argmax(axis=2)
        if not zones:
            return Choice(allocation, best, np.zeros(len(stock)))
        moved = np.maximum(allocation.stock - stock, 0).sum(axis=1)
        return Choice(allocation, best, values.max(axis=2).sum(axis=1) - self.cost * moved)

    def _allocate(
        self, stage: Stage, stock: Ints, state: Ints, level: Ints, effort: Effort
    ) -> Allocation:
        if not self.network.regions:
            return Allocation(stock.copy(), np.zeros((len(stock), 1)), np.zeros(len(stock)))
        curves = value_curves(self.moves.table, stage, state, level, self.least_value + self.cost)
        question = curves, stage.grid, self.network, stock, self.cost, effort.knapsack_steps
        if self.min_shipment > 1:
            return allocate_in_lots(*question, self.min_shipment)
        return allocate(*question)

    def _search(
        self, stage: Stage, stock: Ints, state: Ints, level: Ints, zones: list[Ints], effort: Effort
    ) -> Choice:
        """Try the changes of one zone's price that look best at the current value of a unit.

        Trading freely at that value bounds what a change can gain, so most need no trial.
        """
        best = self._try(stage, stock, state, level, zones, effort)
        zone_of = np.full(stock.shape[1], -1)
        for number, zone in enumerate(zones):
            zone_of[zone] = number
        paths = np.arange(len(stock))
        promise = self._promise(stage, stock, state, best, zones)
        for _ in range(effort.zone_trials):
            paths = paths[promise[paths].max(axis=(1, 2)) > 0]
            if not len(paths):
                break
            flat = promise[paths].reshape(len(paths), -1).argmax(axis=1)
            changed, to = np.divmod(flat, self.moves.levels)
            promise[paths, changed, to] = 0
            level = np.where(zone_of == changed[:, None], to[:, None], best.level[paths])
            level[:, zone_of < 0] = ANY_LEVEL
            asked = stage.on_paths(paths), stock[paths], state[paths]
            trial = self._try(*asked, level, zones, effort)
            better = trial.worth > best.worth[paths] + 1e-11 * np.abs(trial.worth)
            if better.any():
                for kept, tried in zip(_arrays(best), _arrays(trial), strict=True):
                    kept[paths[better]] = tried[better]
                promise[paths[better]] = self._promise(*asked, trial, zones)[better]
        return best

    def _promise(
        self, stage: Stage, stock: Ints, state: Ints, choice: Choice, zones: list[Ints]
    ) -> Floats:
        """The most that moving each zone to each level could add, [paths, zones, levels]."""
        network = self.network
        unit_value = choice.allocation.unit_value[:, network.region]
        sell = np.ascontiguousarray(np.where(network.may_send, unit_value, -np.inf))
        buy = np.ascontiguousarray(np.where(network.may_receive, unit_value + self.cost, np.inf))
        values = level_values_with_trade(self.moves.table, stage, state, stock, sell, buy)
        taken = np.take_along_axis(values, choice.level[:, :, None], axis=2)
        alone = values.max(axis=2, keepdims=True)
        for zone in zones:
            alone[:, zone] = taken[:, zone]
        slack = alone.sum(axis=1) - choice.worth[:, None] * (1 + 1e-10)
        return np.stack([(values - taken)[:, zone].sum(axis=1) + slack for zone in zones], axis=1)


def _arrays(choice: Choice) -> list[Floats | Ints]:
    return [
        array for array in (*choice.allocation, choice.level, choice.worth) if array is not None
    ]
