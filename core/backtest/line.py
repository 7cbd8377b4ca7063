"""What is replayed, what a strategy is told at each review, and the books that result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from core.arrays import Floats, Ints
from core.backtest.world import TrueDemand
from core.demand import (
    Catalogue,
    Curves,
    DemandSettings,
    History,
    Prior,
    Sales,
    SizeCurve,
    calendar_date,
    pool,
)
from core.model.decision import Decision, SizeShipment
from core.model.problem import Problem
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.position import Position
from core.transfers.parcels import Dispatch


@dataclass(frozen=True)
class Line:
    """A product or a style in a replay, from its first review to `terms.season_end`."""

    product: int  # a style's first size
    first_review: int
    terms: Terms
    opening: Position  # with every delivery that it is to get
    world: TrueDemand
    recorded_prices: Floats  # [stores, periods]
    covariates: Floats  # [stores, periods, covariates] as recorded; they hold under every policy
    recorded_transfers: Mapping[int, Sequence[SizeShipment]] = field(default_factory=dict)
    """By the period in which they really left."""
    drawn_worlds: Sequence[TrueDemand] = ()
    """If given, `Season.numbered` puts one of these in the place of `world`."""

    @property
    def products(self) -> tuple[int, ...]:
        return self.opening.sizes.products if self.opening.sizes else (self.product,)

    def periods(self) -> tuple[Ints, Ints]:
        return review_periods(calendar_date(self.first_review), self.terms.season_end)


@dataclass(frozen=True)
class Season:
    """Lines that are replayed together. They share parcels, and one prior at each refit."""

    catalogue: Catalogue
    outlets: Sequence[Outlet]
    settings: DemandSettings
    start: int
    lines: Sequence[Line]
    past: History  # what was known at the start, of the lines and `prior_products`
    prior_products: tuple[int, ...]  # those that the prior is learned from
    prior_at_start: Prior | None = None  # if it has been learned already

    def numbered(self, number: int) -> "Season":
        """The season in which each line meets that one of its drawn worlds, if it has any."""
        lines = [
            replace(n, world=n.drawn_worlds[number], drawn_worlds=()) if n.drawn_worlds else n
            for n in self.lines
        ]
        return replace(self, lines=lines)

    @cached_property
    def opening_rules(self) -> list[Problem]:
        """Each line's problem at its first review, with no demand."""
        return [
            build_problem(
                line.terms,
                self.outlets,
                line.opening,
                _no_demand(*line.recorded_prices.shape),
                calendar_date(line.first_review),
            )
            for line in self.lines
        ]

    def known_after(self, sold: Sequence[Sales]) -> History:
        """What was known at the start, and the sales simulated since."""
        replayed = {product for line in self.lines for product in line.products}
        return replace(
            self.past,
            sales=Sales.join([self.past.sales, *sold]),
            unrecorded_from={p: self.start for p in self.prior_products if p not in replayed},
        )

    def prior_from(self, known: History, day: int) -> Prior:
        return pool(self.catalogue, known.only(self.prior_products), day, self.settings)

    @cached_property
    def opening_prior(self) -> Prior:
        """Nothing has been simulated yet, so every replay of the season shares it."""
        return self.prior_at_start or self.prior_from(self.known_after([]), self.start)


@dataclass(frozen=True)
class Review:
    """What a planner knows of one line at one review."""

    product: int
    period: int  # counted from the line's first review
    periods_left: int
    position: Position
    given_transfers: list[SizeShipment]
    """Those that go ahead unless a strategy makes its own: this period's recorded ones, as far as
    the senders have the units."""
    recent_units: Callable[[int], Floats]  # the weekly sales of so many past weeks, [stores, sizes]
    state_problem: Callable[[Curves, SizeCurve | None], Problem]
    fitted_curves: Callable[[], Curves]
    level_error: Callable[[], float]  # of the fit, as `Problem` has it
    fitted_sizes: Callable[[], SizeCurve | None]
    dispatch: Callable[[str], Dispatch | None]  # its part in a policy's parcels for the chain
    transfers_by_rule: Callable[[], list[SizeShipment]]  # its part in the merchants' parcels

    def problem(self) -> Problem:
        """The problem that a weekly run would solve."""
        return self._problem

    def rules_only(self) -> Problem:
        """The same stock, prices and rules with no demand, which needs no fit."""
        return self._rules_only

    @cached_property
    def _rules_only(self) -> Problem:
        return self.state_problem(_no_demand(len(self.position.stores), self.periods_left), None)

    @cached_property
    def _problem(self) -> Problem:
        return self.state_problem(self.fitted_curves(), self.fitted_sizes())


def _no_demand(stores: int, periods: int) -> Curves:
    return Curves(np.zeros((stores, periods)), np.ones(stores), np.ones(stores))


Strategy = Callable[[Review], Decision]


@dataclass
class Ledger:
    """The season of one product, or one size. The arrays are [periods], summed over the stores."""

    units: Floats
    takings: Floats
    costs: Floats  # of transfers, parcels and price changes
    units_moved: Floats
    leftover: int = 0
    salvage: float = 0.0
    faults: list[str] = field(default_factory=list)  # why prices were held at some reviews

    @property
    def revenue(self) -> float:
        return float(self.takings.sum() - self.costs.sum()) + self.salvage
