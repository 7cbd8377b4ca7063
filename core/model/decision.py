"""What is decided at a review: prices, and the shipments that move the stock."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints


class Shipment(NamedTuple):
    """Units sent from one store to another, by their positions in `Problem.stores`."""

    source: int
    destination: int
    units: int


class SizeShipment(NamedTuple):
    """The part of a `Shipment` that is of one size, by its position in `Problem.sizes`."""

    source: int
    destination: int
    units: int
    size: int


def as_rows(shipments: Sequence[SizeShipment]) -> Ints:
    """[shipments, 4]. NumPy by itself is slow to read named tuples."""
    return np.fromiter(chain.from_iterable(shipments), np.int64).reshape(-1, 4)


def _units_by_route(shipments: Iterable[SizeShipment]) -> dict[tuple[int, int], int]:
    """In the order of the routes."""
    totals: dict[tuple[int, int], int] = {}
    for source, destination, units, _ in sorted(shipments):
        totals[source, destination] = totals.get((source, destination), 0) + units
    return totals


def summed_over_sizes(shipments: Iterable[SizeShipment]) -> list[Shipment]:
    return [Shipment(*route, units) for route, units in _units_by_route(shipments).items()]


def shared_by_units(amounts: Sequence[float], shipments: Sequence[SizeShipment]) -> list[float]:
    """Share out among the shipments an amount for each of `summed_over_sizes(shipments)`."""
    routes = zip(_units_by_route(shipments).items(), amounts, strict=True)
    a_unit = {route: amount / units for (route, units), amount in routes}
    return [a_unit[source, destination] * units for source, destination, units, _ in shipments]


@dataclass(frozen=True)
class Decision:
    """Each store's stock after transfers, and its price for the coming period. Units in transit
    are in no store's stock.
    """

    stock: list[int]
    prices: list[float]
    shipments: list[Shipment] = field(default_factory=list)
    size_shipments: list[SizeShipment] = field(default_factory=list)
    """The shipments by size. Empty for a plain problem."""


class Decisions(NamedTuple):
    """A `Decision` for each path of a `ChainState`, as arrays [paths, stores]."""

    stock: Ints
    prices: Floats
    unit_values: Floats
    """Roughly what one more unit would be worth. It serves only to cut a simulation's noise."""
    shipments: Ints | None
    """[paths, rows, 3]: rows of `Shipment`, padded with zeros. A quick decision may have None.
    A sized problem always has them, as rows of `SizeShipment`."""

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
        stock, prices = self.stock[0].tolist(), self.prices[0].tolist()
        rows = sorted(row for row in self.shipments[0].tolist() if row[2] > 0)
        if self.shipments.shape[2] == len(Shipment._fields):
            return Decision(stock, prices, [Shipment(*row) for row in rows])
        by_size = [SizeShipment(*row) for row in rows]
        return Decision(stock, prices, summed_over_sizes(by_size), by_size)
