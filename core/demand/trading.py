"""How the chain trades: facts that no single product's rows can show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.availability import IMPLAUSIBLE
from core.demand.data import WEEK, Catalogue, Sales
from core.demand.prices import sale_end_days

_UNITS_BEFORE_WEEKDAYS_COUNT = 5.0


@dataclass(frozen=True)
class Trading:
    first_day: int
    until: int  # the day after the last recorded period
    period_days: int  # what the latest rows cover: 1 or 7
    opened: Floats  # [stores] -inf if open all along, +inf if never seen to sell
    closed: Floats  # [stores] the day from which a store's silence is not zero sales, or +inf
    gaps: tuple[tuple[int, int, int], ...]  # as `Catalogue.reporting_gaps`
    sale_ends: Ints  # the days on which chain-wide sales ended
    weeks_of_stock: int  # those in which sales rows carry a stock figure
    depletion: float  # the share of units sold that deliveries have not made good
    weekday_shares: Floats  # [7] indexed by day number modulo 7
    covariates: Ints  # the columns that were ever recorded
    usual: Floats  # [covariates] the value on an ordinary day
    unit: Floats  # [covariates] a typical departure from it

    @classmethod
    def learn(cls, sales: Sales, catalogue: Catalogue) -> Self:
        stores, reported_until = len(catalogue.store_ids), catalogue.reported_until
        first_day, until = int(sales.day.min()), int((sales.day + sales.days).max())
        recorded = np.flatnonzero(~np.isnan(sales.covariates).all(axis=0))
        scales = np.array([_usual_and_unit(sales.covariates[:, c]) for c in recorded]).reshape(
            -1, 2
        )
        ends = sales.day + sales.days
        # Closing is opening, with time run backwards.
        closed = -_opening_days(sales.store, -ends, stores, -until, -first_day)
        closed[closed == -np.inf] = np.inf
        return cls(
            first_day=first_day,
            until=until,
            period_days=int(sales.days[sales.day.argmax()]),
            opened=_opening_days(sales.store, sales.day, stores, first_day, until),
            closed=closed if reported_until is None else reported_until,
            gaps=catalogue.reporting_gaps,
            sale_ends=sale_end_days(_by_style(sales, catalogue), catalogue.list_price),
            weeks_of_stock=len(np.unique(sales.day[~np.isnan(sales.on_hand)] // WEEK)),
            depletion=_depletion(sales),
            weekday_shares=_weekday_shares(
                sales.day[sales.days == 1], sales.units[sales.days == 1]
            ),
            covariates=recorded,
            usual=scales[:, 0],
            unit=scales[:, 1],
        )

    def weeks_of_trade(self, day: Ints, days: Ints) -> Floats:
        """How many weeks' shoppers come in each period."""
        running, start = self._running_trade, day % WEEK
        return np.asarray(days // WEEK + running[start + days % WEEK] - running[start])

    @cached_property
    def _running_trade(self) -> Floats:
        """Before each day of two weeks."""
        return np.concatenate([[0.0], np.cumsum(np.tile(self.weekday_shares, 2))])

    def in_gaps(self, stores: Ints, day: Ints, days: Ints) -> Flags:
        """The periods that touch a gap in a store's reports, [stores, periods]."""
        found = np.zeros((len(stores), len(day)), bool)
        for store, first, last in self.gaps:
            found[stores == store] |= (day <= last) & (day + days > first)
        return found

    def sale_ends_in(self, day: Ints, days: Ints) -> Flags:
        """Which periods hold the end of a chain-wide sale."""
        return np.searchsorted(self.sale_ends, day) < np.searchsorted(self.sale_ends, day + days)

    @property
    def effects(self) -> int:
        """How many columns `with_overlap` gives."""
        return len(self.with_overlap(self.usual))

    def with_overlap(self, standardised: Floats) -> Floats:
        """Add a column for promotions that run together, which seldom add up in full."""
        if np.count_nonzero(self.usual == 0) < 2:
            return standardised
        flags = standardised[..., self.usual == 0]
        pairs = (flags.sum(axis=-1) ** 2 - (flags**2).sum(axis=-1)) / 2
        return np.concatenate([standardised, pairs[..., None]], axis=-1)

    def promoted(self, standardised: Floats) -> Flags:
        """Where any covariate that is usually absent was present."""
        return np.asarray((standardised[..., np.flatnonzero(self.usual == 0)] > 0).any(axis=-1))

    def standardise(self, covariates: Floats) -> Floats:
        """[..., all covariates] as [..., recorded covariates], with 0 for usual or unknown."""
        departure = (covariates[..., self.covariates] - self.usual) / self.unit
        return np.clip(np.where(np.isnan(departure), 0, departure), -10, 10)


def _by_style(sales: Sales, catalogue: Catalogue) -> Sales:
    """The rows of each style under its first size."""
    first = np.array([style[0] for style in catalogue.styles])
    return replace(sales, product=first[catalogue.style_of[sales.product]])


def _usual_and_unit(column: Floats) -> tuple[float, float]:
    """A flag or an amount of promotion is usually 0; a temperature is usually its mean."""
    values = column[~np.isnan(column)]
    present = np.abs(values[values != 0])
    if not len(present):
        return 0.0, 1.0
    if len(present) < 0.9 * len(values) or (values.min() >= 0 and values.max() == 1):
        return 0.0, float(present.mean())
    return float(values.mean()), 2 * float(values.std()) or 1.0


def _opening_days(store: Ints, day: Ints, stores: int, first_day: int, until: int) -> Floats:
    first = np.full(stores, np.iinfo(np.int64).max)
    np.minimum.at(first, store, day)
    rows = np.bincount(store, minlength=stores)
    opened = np.where(rows > 0, first, np.inf)
    seen = np.flatnonzero(rows)
    rows_missed = rows[seen] * (opened[seen] - first_day) / (until - opened[seen])
    opened[seen[rows_missed < IMPLAUSIBLE]] = -np.inf
    return opened


def _depletion(sales: Sales) -> float:
    sales = sales[~np.isnan(sales.on_hand)]
    sales = sales[np.lexsort((sales.day, sales.store, sales.product))]
    follows = (np.diff(sales.product) == 0) & (np.diff(sales.store) == 0)
    fall, sold = -np.diff(sales.on_hand)[follows], sales.units[1:][follows]
    return float((np.clip(fall, 0, sold).sum() + 1) / (sold.sum() + 1))


def _weekday_shares(day: Ints, units: Floats) -> Floats:
    if not len(day):
        return np.full(WEEK, 1 / WEEK)
    # Counting the days of weeks with trade lets a weekday on which stores shut show as empty.
    weeks = np.unique(day // WEEK)
    traded = (weeks[:, None] * WEEK + np.arange(WEEK)).ravel()
    traded = traded[(traded >= day.min()) & (traded <= day.max())]
    times = np.bincount(traded % WEEK, minlength=WEEK)
    sold = np.bincount(day % WEEK, units, minlength=WEEK)
    daily = max(units.sum(), 1.0) / len(traded)
    index = (sold + _UNITS_BEFORE_WEEKDAYS_COUNT) / (daily * times + _UNITS_BEFORE_WEEKDAYS_COUNT)
    return np.asarray(index / index.sum())
