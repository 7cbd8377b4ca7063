"""Stores that sell a product but cannot be planned, because their stock is not known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.arrays import Floats, Ints
from core.demand.data import Sales, day_number
from core.planning.build_problem import Outlet, Terms
from core.planning.facts import LeftOutStore
from core.planning.position import Position
from core.planning.stock import STOCK


@dataclass(frozen=True)
class LeftOut:
    """Recent sales of one product or of several. Arrays are [the catalogue's stores]."""

    products: Ints
    units: Floats
    all_units: float
    """Those of the planned stores too."""

    @classmethod
    def none(cls, stores: int) -> Self:
        return cls(np.zeros(stores, np.int64), np.zeros(stores), 0.0)

    @classmethod
    def of(cls, as_of: int, sales: Sales, position: Position, outlets: Sequence[Outlet]) -> Self:
        recent = sales.day >= as_of - STOCK.recent_days
        units = np.bincount(sales.store, sales.units * recent, len(outlets)).astype(np.float64)
        all_units = float(units.sum())
        units[position.stores] = 0
        for store in np.flatnonzero(units).tolist():
            closed_on = outlets[store].closed_on
            units[store] *= closed_on is None or day_number(closed_on) > as_of
        return cls((units > 0).astype(np.int64), units, all_units)

    def __add__(self, other: Self) -> Self:
        products, units = self.products + other.products, self.units + other.units
        return type(self)(products, units, self.all_units + other.all_units)

    @property
    def share(self) -> float:
        return float(self.units.sum()) / max(self.all_units, 1)

    def stores(self, outlets: Sequence[Outlet]) -> tuple[LeftOutStore, ...]:
        """The largest first."""
        order = np.argsort(-self.units, kind="stable")[: np.count_nonzero(self.products)]
        return tuple(
            LeftOutStore(
                outlets[s].id, int(self.products[s]), float(self.units[s] / self.all_units)
            )
            for s in order
        )


def held_for_missing_demand(
    outlets: Sequence[Outlet], terms: Terms, position: Position, left_out: LeftOut
) -> Sequence[Outlet]:
    """The outlets, all held if a warehouse's stock may be meant for stores that are left out.

    A plan that saw that stock without most of its demand would clear it through the other stores.
    """
    stocked = {outlets[store].id for store in position.stores[position.stock > 0]}
    if left_out.share <= 0.5 or stocked.isdisjoint(terms.rules.warehouses):
        return outlets
    reason = "most of this product's sales are in stores that have no stock figure"
    return [replace(outlet, hold_reason=outlet.hold_reason or reason) for outlet in outlets]
