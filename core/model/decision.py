"""What every policy is: something that turns the state of a chain into a decision."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

from core.arrays import Floats, Ints
from core.model.problem import Problem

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


class Action(NamedTuple):
    """The decisions at one review in many states of the chain; the arrays are [paths, stores]."""

    stock: Ints
    state: Ints
    """What the policy remembers of each store, such as its price and its markdowns so far."""
    prices: Floats
    costs: Floats
    """Of changing prices and of the units received."""
    unit_values: Floats
    """Roughly what one more unit would be worth. It serves only to cut a simulation's noise."""


@runtime_checkable
class BatchPolicy(Policy, Protocol):
    """A policy that can decide for many simulated seasons at once."""

    @property
    def opening_state(self) -> Ints: ...

    def act(self, review: int, stock: Ints, state: Ints, *, rough: bool = False) -> Action:
        """`rough` lets a hard allocation stop short of proof, which a simulation cannot afford."""
        ...
