"""What is decided at a review: prices, and the shipments that move the stock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints


class Shipment(NamedTuple):
    """Units sent from one store to another, by their positions in `Problem.stores`."""

    source: int
    destination: int
    units: int


@dataclass(frozen=True)
class Decision:
    """Each store's stock after transfers, and its price for the coming period."""

    stock: list[int]
    prices: list[float]
    shipments: list[Shipment] = field(default_factory=list)


class Decisions(NamedTuple):
    """A `Decision` for each path of a `ChainState`, as arrays [paths, stores]."""

    stock: Ints
    prices: Floats
    unit_values: Floats
    """Roughly what one more unit would be worth. It serves only to cut a simulation's noise."""
    shipments: Ints | None
    """[paths, rows, 3]: rows of `Shipment`, padded with zeros. A quick decision may have None."""

    @classmethod
    def of(cls, made: Sequence[Decision], salvage: float) -> "Decisions":
        """A path for each decision. A unit is valued halfway between its price and `salvage`."""
        prices = np.array([decision.prices for decision in made], np.float64)
        shipments = np.zeros((len(made), max(len(each.shipments) for each in made), 3), np.int64)
        for rows, decision in zip(shipments, made, strict=True):
            rows[: len(decision.shipments)] = decision.shipments or 0
        stock = np.array([decision.stock for decision in made], np.int64)
        return cls(stock, prices, (prices + salvage) / 2, shipments)

    def take(self, paths: Ints | slice) -> "Decisions":
        shipments = None if self.shipments is None else self.shipments[paths]
        return Decisions(self.stock[paths], self.prices[paths], self.unit_values[paths], shipments)

    def first(self) -> Decision:
        """The first path's decision, which must not be a quick one."""
        assert self.shipments is not None
        shipments = sorted(Shipment(*row) for row in self.shipments[0].tolist() if row[2])
        return Decision(self.stock[0].tolist(), self.prices[0].tolist(), shipments)
