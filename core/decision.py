"""What every policy is: something that turns the state of a chain into a decision."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from core.problem import Floats, Ints, Problem

Stock = Sequence[int] | Ints
Prices = Sequence[float | None] | Floats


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


class Policy(Protocol):
    """A rule for running one problem."""

    @property
    def problem(self) -> Problem: ...

    def decide(self, review: int, stock: Stock, prices: Prices) -> Decision:
        """Decide at a review (0 is the first), given each store's stock and current price."""
        ...
