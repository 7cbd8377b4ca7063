"""How the chain trades: facts that no single product's rows can show."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, Sales

# A silence is taken for absence, not for slow sales, once its chance is under exp(-7), 1 in 1,000.
IMPLAUSIBLE = 7.0
_UNITS_BEFORE_WEEKDAYS_COUNT = 5.0


@dataclass(frozen=True)
class Trading:
    first_day: int
    until: int  # the day after the last recorded period
    period_days: int  # what the latest rows cover: 1 or 7
    opened: Floats  # [stores] -inf if open all along, +inf if never seen to sell
    weekday_shares: Floats  # [7] indexed by day number modulo 7
    covariates: Ints  # the columns that were ever recorded
    usual: Floats  # [covariates] the value on an ordinary day
    unit: Floats  # [covariates] a typical departure from it

    @classmethod
    def learn(cls, sales: Sales, stores: int) -> Self:
        first_day, until = int(sales.day.min()), int((sales.day + sales.days).max())
        recorded = np.flatnonzero(~np.isnan(sales.covariates).all(axis=0))
        scales = np.array([_usual_and_unit(sales.covariates[:, c]) for c in recorded]).reshape(
            -1, 2
        )
        return cls(
            first_day=first_day,
            until=until,
            period_days=int(sales.days[sales.day.argmax()]),
            opened=_opening_days(sales, stores, first_day, until),
            weekday_shares=_weekday_shares(
                sales.day[sales.days == 1], sales.units[sales.days == 1]
            ),
            covariates=recorded,
            usual=scales[:, 0],
            unit=scales[:, 1],
        )

    def weeks_of_trade(self, day: Ints, days: Ints) -> Floats:
        """How many weeks' shoppers come in each period."""
        running = np.concatenate([[0.0], np.cumsum(np.tile(self.weekday_shares, 2))])
        start = day % WEEK
        return np.asarray(days // WEEK + running[start + days % WEEK] - running[start])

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
        return np.asarray((standardised[..., self.usual == 0] > 0).any(axis=-1))

    def standardise(self, covariates: Floats) -> Floats:
        """[..., all covariates] as [..., recorded covariates], with 0 for usual or unknown."""
        departure = (covariates[..., self.covariates] - self.usual) / self.unit
        return np.clip(np.where(np.isnan(departure), 0, departure), -10, 10)


def _usual_and_unit(column: Floats) -> tuple[float, float]:
    """A flag or an amount of promotion is usually 0; a temperature is usually its mean."""
    values = column[~np.isnan(column)]
    present = np.abs(values[values != 0])
    if not len(present):
        return 0.0, 1.0
    if len(present) < 0.9 * len(values) or (values.min() >= 0 and values.max() == 1):
        return 0.0, float(present.mean())
    return float(values.mean()), 2 * float(values.std()) or 1.0


def _opening_days(sales: Sales, stores: int, first_day: int, until: int) -> Floats:
    first = np.full(stores, np.iinfo(np.int64).max)
    np.minimum.at(first, sales.store, sales.day)
    rows = np.bincount(sales.store, minlength=stores)
    opened = np.where(rows > 0, first, np.inf)
    seen = np.flatnonzero(rows)
    rows_missed = rows[seen] * (opened[seen] - first_day) / (until - opened[seen])
    opened[seen[rows_missed < IMPLAUSIBLE]] = -np.inf
    return opened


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
