"""Replaying a season review by review: decide, sell, and learn from the sales.

A strategy is given a `Review` and nothing else. The demand that it can ask for is fitted as a
weekly run would fit it, to the history before the replay and the simulated sales since.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from core.arrays import Floats, Ints
from core.backtest.world import Shoppers, World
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
from core.model.decision import Decision
from core.model.problem import Problem
from core.planning.build_problem import Outlet, Terms, build_problem, review_periods
from core.planning.position import Position


@dataclass(frozen=True)
class Line:
    """A product in a replay, from its first review to `terms.season_end`."""

    product: int
    first_review: int
    terms: Terms
    opening: Position
    world: World
    recorded_prices: Floats  # [stores, periods]
    covariates: Floats  # [stores, periods, covariates] as recorded; they hold under every policy

    def periods(self) -> tuple[Ints, Ints]:
        return review_periods(calendar_date(self.first_review), self.terms.season_end)


@dataclass(frozen=True)
class Season:
    catalogue: Catalogue
    outlets: Sequence[Outlet]
    settings: DemandSettings
    start: int
    lines: Sequence[Line]
    past: History  # what was known at the start, of the lines and the teachers
    teachers: tuple[int, ...]  # the products that the prior is learned from


@dataclass(frozen=True)
class Review:
    """What a planner knows of one product at one review."""

    product: int
    period: int  # counted from the product's first review
    position: Position
    recent_units: Floats  # [stores] sold a week, lately
    state_problem: Callable[[tuple[Floats, Floats, Floats]], Problem]
    fitted_curves: Callable[[], Curves]
    periods_left: int

    def problem(self) -> Problem:
        """The problem that a weekly run would solve."""
        return self.state_problem(self.fitted_curves())

    def rules_only(self) -> Problem:
        """The same stock, prices and rules with no demand, which needs no fit."""
        ones = np.ones(len(self.position.stores))
        return self.state_problem((np.zeros((len(ones), self.periods_left)), ones, ones))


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


RECENT_WEEKS = 3


def replay(season: Season, strategy: Strategy, seed: int, number: int) -> list[Ledger]:
    """Run season `number` under one strategy, and give a ledger for each line."""
    traders = [_Trader(season, line, seed, number) for line in season.lines]
    last_day = max(int(trader.days[-1]) for trader in traders)
    for day in range(season.start, last_day + 1, WEEK):
        on_sale = [trader for trader in traders if day in trader.days]
        # Taken before anything is sold today, but fitted only if the strategy asks.
        sold = [week for trader in traders for week in trader.weeks]
        products = [trader.line.product for trader in on_sale]
        demand = cache(partial(_refit, season, sold, products, day))
        for trader in on_sale:
            trader.trade(strategy, day, demand)
    return [trader.close() for trader in traders]


def _refit(season: Season, sold: list[Sales], products: list[int], day: int) -> Demand:
    replayed = {line.product for line in season.lines}
    known = replace(
        season.past,
        sales=Sales.join([season.past.sales, *sold]),
        unrecorded_from={p: season.start for p in season.teachers if p not in replayed},
    )
    prior = pool(season.catalogue, known.only(season.teachers), day, season.settings)
    return fit_demand(season.catalogue, known.only(products), prior, day, season.settings)


class _Trader:
    """One line's stock, prices and books as the season runs."""

    def __init__(self, season: Season, line: Line, seed: int, number: int) -> None:
        self.line, self.outlets, self.position = line, season.outlets, line.opening
        self.days, self.lengths = line.periods()
        product_id = season.catalogue.product_ids[line.product]
        self.shoppers = Shoppers(line.world, seed, number, product_id)
        self.ledger = Ledger(*np.zeros((4, len(self.days))))
        self.weeks: list[Sales] = []
        past = season.past.sales
        self.past = past[(past.product == line.product) & np.isin(past.store, line.opening.stores)]

    def trade(self, strategy: Strategy, day: int, demand: Callable[[], Demand]) -> None:
        line, before, period = self.line, self.position, (day - self.line.first_review) // WEEK
        ahead = self.days[period:], self.lengths[period:]
        review = Review(
            product=line.product,
            period=period,
            position=before,
            recent_units=self._recent_units(day),
            state_problem=partial(
                build_problem, line.terms, self.outlets, before, as_of=calendar_date(day)
            ),
            fitted_curves=lambda: demand().curves(line.product, before.stores, *ahead),
            periods_left=len(self.days) - period,
        )
        stock, prices = before.stock, before.prices
        try:
            if stock.any():
                decision = strategy(review)
                stock, prices = np.array(decision.stock), np.array(decision.prices)
        except SellthroughError as error:
            self.ledger.faults.append(str(error))
        units = self.shoppers.buy(period, prices, stock)
        self._book(review, stock, prices, units)

    def _book(self, review: Review, stock: Ints, prices: Floats, units: Ints) -> None:
        line, ledger, before, period = self.line, self.ledger, self.position, review.period
        moved, changed = (
            np.maximum(stock - before.stock, 0).sum(),
            ~np.isclose(prices, before.prices),
        )
        ledger.units[period], ledger.takings[period] = units.sum(), units @ prices
        ledger.units_moved[period] = moved
        ledger.costs[period] = changed.sum() * line.terms.rules.price_change_cost
        if moved:
            ledger.costs[period] += moved * review.rules_only().transfer_cost
        cut, since = changed & (prices < before.prices), before.reviews_since_markdown
        self.position = Position(
            stores=before.stores,
            stock=stock - units,
            prices=prices,
            markdowns_taken=before.markdowns_taken + cut,
            reviews_since_markdown=np.where(cut, 1, since + (since > 0)),
            units_sold=before.units_sold + int(units.sum()),
        )
        if self.lengths[period] == WEEK:
            ones = np.ones_like(stock)
            week = Sales(
                product=line.product * ones,
                store=before.stores,
                day=self.days[period] * ones,
                days=WEEK * ones,
                units=units.astype(np.float64),
                price=prices,
                on_hand=self.position.stock.astype(np.float64),
                covariates=line.covariates[:, period],
            )
            self.weeks.append(week)

    def _recent_units(self, day: int) -> Floats:
        stores = self.position.stores
        self.past = self.past[self.past.day >= day - RECENT_WEEKS * WEEK]
        sales = Sales.join([self.past, *self.weeks[-RECENT_WEEKS:]])
        if not len(sales):
            return np.full(len(stores), np.nan)
        weeks = ((sales.day + sales.days).max() - sales.day.min()) / WEEK
        return np.asarray(
            np.bincount(np.searchsorted(stores, sales.store), sales.units, len(stores)) / weeks
        )

    def close(self) -> Ledger:
        self.ledger.leftover = int(self.position.stock.sum())
        self.ledger.salvage = self.ledger.leftover * self.line.terms.salvage
        return self.ledger
