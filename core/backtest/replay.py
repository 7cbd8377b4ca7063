"""Replaying a season review by review: decide, sell, and learn from the sales.

A strategy is given a `Review` and nothing else. The demand that it can ask for is fitted as a
weekly run would fit it, to the history before the replay and the simulated sales since.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from core.arrays import Floats, Ints
from core.backtest.world import Shoppers, TrueDemand
from core.demand import (
    Catalogue,
    Curves,
    Demand,
    DemandSettings,
    History,
    Sales,
    calendar_date,
    fit_demand,
    pool,
)
from core.demand.data import WEEK
from core.errors import SellthroughError
from core.model.decision import Decision, Decisions
from core.model.policy import BatchPolicy
from core.model.problem import NEVER, Problem
from core.model.state import ChainState
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.position import Position
from core.simulation.simulator import simulate


@dataclass(frozen=True)
class Line:
    """A product in a replay, from its first review to `terms.season_end`."""

    product: int
    first_review: int
    terms: Terms
    opening: Position
    world: TrueDemand
    recorded_prices: Floats  # [stores, periods]
    covariates: Floats  # [stores, periods, covariates] as recorded; they hold under every policy

    def periods(self) -> tuple[Ints, Ints]:
        return review_periods(calendar_date(self.first_review), self.terms.season_end)


@dataclass(frozen=True)
class Season:
    """Products that are replayed together, and share one prior at each refit."""

    catalogue: Catalogue
    outlets: Sequence[Outlet]
    settings: DemandSettings
    start: int
    lines: Sequence[Line]
    past: History  # what was known at the start, of the lines and `prior_products`
    prior_products: tuple[int, ...]  # those that the prior is learned from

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


@dataclass(frozen=True)
class Review:
    """What a planner knows of one product at one review."""

    product: int
    period: int  # counted from the product's first review
    periods_left: int
    position: Position
    recent_units: Callable[[int], Floats]  # over so many past weeks, the weekly sales, [stores]
    state_problem: Callable[[tuple[Floats, Floats, Floats]], Problem]
    fitted_curves: Callable[[], Curves]

    def problem(self) -> Problem:
        """The problem that a weekly run would solve."""
        return self.state_problem(self.fitted_curves())

    def rules_only(self) -> Problem:
        """The same stock, prices and rules with no demand, which needs no fit."""
        return self.state_problem(_no_demand(len(self.position.stores), self.periods_left))


def _no_demand(stores: int, periods: int) -> Curves:
    return Curves(np.zeros((stores, periods)), np.ones(stores), np.ones(stores))


Strategy = Callable[[Review], Decision]


@dataclass
class Ledger:
    """One product's season. The arrays are [periods], summed over the stores."""

    units: Floats
    takings: Floats
    costs: Floats  # of transfers and price changes
    units_moved: Floats
    leftover: int = 0
    salvage: float = 0.0
    faults: list[str] = field(default_factory=list)  # why prices were held at some reviews

    @property
    def revenue(self) -> float:
        return float(self.takings.sum() - self.costs.sum()) + self.salvage


def replay(season: Season, strategy: Strategy, seed: int, number: int) -> list[Ledger]:
    """Run season `number` under one strategy, and give a ledger for each line."""
    worlds = [_Replay(season, index, seed, number) for index in range(len(season.lines))]
    planners = {world: _Planner(strategy, world) for world in worlds}
    for day in range(season.start, max(int(world.days[-1]) for world in worlds) + 1, WEEK):
        on_sale = [world for world in worlds if day in world.days]
        # Taken before anything is sold today, but fitted only if the strategy asks.
        sold = [week for world in worlds for week in world.weeks]
        fit = cache(partial(_refit, season, sold, [world.line.product for world in on_sale], day))
        for world in on_sale:
            world.fit = fit
            simulate(planners[world], world, reviews=1)
    return [world.ledger for world in worlds]


def _refit(season: Season, sold: list[Sales], products: list[int], day: int) -> Demand:
    replayed = {line.product for line in season.lines}
    known = replace(
        season.past,
        sales=Sales.join([season.past.sales, *sold]),
        unrecorded_from={p: season.start for p in season.prior_products if p not in replayed},
    )
    prior = pool(season.catalogue, known.only(season.prior_products), day, season.settings)
    return fit_demand(season.catalogue, known.only(products), prior, day, season.settings)


class _Replay:
    """The world of one line: its true shoppers, its books, and the sales that a fit may see."""

    fit: Callable[[], Demand]  # to all that was known as today's review opened

    def __init__(self, season: Season, index: int, seed: int, number: int) -> None:
        line, self.problem = season.lines[index], season.opening_rules[index]
        self.line, self.season, self.state = line, season, ChainState.opening(self.problem)
        self.days, self.lengths = line.periods()
        product_id = season.catalogue.product_ids[line.product]
        self.shoppers = Shoppers(line.world, seed, number, product_id)
        self.ledger = Ledger(*np.zeros((4, len(self.days))))
        self.weeks: list[Sales] = []

    def trade(self, made: Decisions) -> Ints:
        line, ledger, period = self.line, self.ledger, self.state.review
        stock, prices = made.stock[0], made.prices[0]
        units = self.shoppers.buy(period, prices, stock)
        left, ones = stock - units, np.ones_like(stock)
        ledger.units[period], ledger.takings[period] = units.sum(), units @ prices
        ledger.units_moved[period] = np.maximum(made.stock - self.state.stock, 0).sum()
        # Recorded prices are rounded averages, and a difference of rounding is no change.
        ledger.costs[period] = self.state.costs(self.problem, made, same_price=1e-5).sum()
        ledger.leftover, ledger.salvage = int(left.sum()), float(left.sum() * line.terms.salvage)
        if self.lengths[period] == WEEK:
            keys = line.product * ones, line.opening.stores, self.days[period] * ones, WEEK * ones
            figures = units.astype(float), prices, left.astype(float), line.covariates[:, period]
            self.weeks.append(Sales(*keys, *figures))
        return np.array([left])

    def review(self) -> Review:
        """What a planner may know now."""
        line, state, period, fit = self.line, self.state, self.state.review, self.fit
        day, since = int(self.days[period]), state.reviews_since_markdown[0]
        position = replace(
            line.opening,
            stock=state.stock[0],
            prices=state.prices[0],
            markdowns_taken=state.markdowns_taken[0],
            reviews_since_markdown=since * (since < NEVER),
            units_sold=line.opening.units_sold + int(self.ledger.units.sum()),
        )
        ahead = self.days[period:], self.lengths[period:]
        facts = line.terms, self.season.outlets, position
        return Review(
            product=line.product,
            period=period,
            periods_left=len(self.days) - period,
            position=position,
            recent_units=partial(self._recent_units, day),
            state_problem=partial(build_problem, *facts, as_of=calendar_date(day)),
            fitted_curves=lambda: fit().curves(line.product, position.stores, *ahead),
        )

    def _recent_units(self, day: int, weeks: int) -> Floats:
        stores, period = self.line.opening.stores, (day - self.days[0]) // WEEK
        parts = self.weeks[:period][-weeks:]
        if (recent := self._past.day >= day - weeks * WEEK).any():
            parts.insert(0, self._past[recent])
        if not parts:
            return np.full(len(stores), np.nan)
        store, start, days, units = np.hstack([(n.store, n.day, n.days, n.units) for n in parts])
        sold = np.bincount(np.searchsorted(stores, store), units, len(stores))
        return np.asarray(sold / (((start + days).max() - start.min()) / WEEK))

    @cached_property
    def _past(self) -> Sales:
        past = self.season.past.sales
        past = past[past.product == self.line.product]
        return past[np.isin(past.store, self.line.opening.stores)]


class _Planner(BatchPolicy):
    """A strategy as a policy. Where it refuses, prices hold and the ledger keeps the reason."""

    def __init__(self, strategy: Strategy, world: _Replay) -> None:
        super().__init__(world.problem)
        self._strategy, self._world = strategy, world

    def act(self, state: ChainState, *, quick: bool = False) -> Decisions:
        try:
            if state.stock.any():
                return Decisions.of([self._strategy(self._world.review())], self.problem.salvage)
        except SellthroughError as error:
            self._world.ledger.faults.append(str(error))
        return Decisions(state.stock, state.prices, state.prices, None)
