"""Telling a store that has not reported from one that sold nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK

Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(gt=0, le=1)]


class ReportingParameters(BaseModel):
    """Judgements, checked on the public weekly sales of benchmarks/facts.py."""

    model_config = ConfigDict(frozen=True)

    chance: Share = 0.01
    """A silence less likely than this is a missing report."""
    usual_weeks: Count = 4
    """The weeks before a silence that show what the store usually sells."""
    window_weeks: Count = 10
    """The weeks of sales that are looked at. A store silent for longer is taken to be closed."""
    dispersion: tuple[float, float] = (0.3, 3.0)
    """The limits on a period's variance over its mean. A trend would pass for more."""
    periods_for_dispersion: Count = 6
    """With fewer, sales are taken to vary at least as Poisson counts do."""
    slowest_trade: Share = 0.25
    """The most that a quiet week elsewhere in the chain lowers what a store should have sold."""
    stray_share: Share = 0.1
    stray_from_rows: Count = 20
    """A period with this share of the store's usual rows, if those are so many, is not a report."""
    wide_range: Count = 5
    """A store that sold this many products does not run out of them all at once."""
    idle_days: Count = 14
    """A store without stock is named once it has sold nothing for so long."""
    gap_days: Count = 7
    """A shorter gap between a store's sales may be a holiday."""
    gap_chance: Share = 0.0001
    """Stricter than `chance`, since every week of every store could be a gap."""


REPORTING = ReportingParameters()


@dataclass(frozen=True)
class StoreTotals:
    """The sales of all products by store and period. Arrays are [rows]."""

    store: Ints
    day: Ints
    days: Ints
    rows: Floats
    """Products with a row, not counting rows of returns alone."""
    units: Floats


@dataclass(frozen=True)
class Silence:
    """A store with no sales from the day `since` on, though it usually has some."""

    store: int
    since: int
    surprise: float
    """Minus the log of the chance that it would sell nothing for so long."""

    def is_implausible(self, share_in_stock: float = 1.0) -> bool:
        """`share_in_stock` is the share of its usual sales that it still had the stock for."""
        return bool(self.surprise * share_in_stock >= -np.log(REPORTING.chance))


@dataclass(frozen=True)
class Reporting:
    until: int | None
    """The day after the chain's last day of sales."""
    silences: tuple[Silence, ...]
    """The implausible ones."""
    sales_share: Floats
    """Each store's usual share of the chain's units, [stores]; 0 once it is long silent."""
    gaps: tuple[tuple[int, int, int], ...] = ()
    """The store, first day and last day of each implausible silence that has ended."""

    @property
    def recent_gaps(self) -> list[tuple[int, int, int]]:
        """Those still worth a warning: they ended within `usual_weeks`."""
        since = (self.until or 0) - REPORTING.usual_weeks * WEEK
        return [(store, first, last) for store, first, last in self.gaps if last >= since]


def who_reported(totals: StoreTotals, closes: Floats) -> Reporting:
    """`closes`, [stores], is the day from which each store is closed, or inf."""
    stores = len(closes)
    if not len(totals.day):
        return Reporting(None, (), np.zeros(stores))
    first = int(totals.day.min())
    rows, units, step = _by_day(totals, stores, first)
    usual = _usual_rows(rows)
    reporting = rows > 0
    pace = np.minimum((rows.sum(axis=0) + 1) / ((usual * reporting).sum(axis=0) + 1), 1)
    pace[~reporting.any(axis=0)] = 1
    stray = (usual * pace >= REPORTING.stray_from_rows) & (
        rows <= REPORTING.stray_share * usual * pace
    )
    reporting &= ~stray
    width = int(np.flatnonzero(reporting.any(axis=0))[-1]) + 1

    silences, gaps, weekly = [], [], np.zeros(stores)
    for store in np.flatnonzero(reporting.any(axis=1)).tolist():
        start, stop = np.flatnonzero(reporting[store])[[0, -1]] + [0, 1]
        period = int(step[store, stop - 1])
        sold = units[store, max(start, stop - REPORTING.window_weeks * WEEK) : stop]
        by_weekday = _weekday_means(sold[-REPORTING.usual_weeks * WEEK :])
        if width - stop < REPORTING.window_weeks * WEEK and closes[store] >= first + width:
            weekly[store] = by_weekday.sum()
        # Only whole periods are overdue: the store's week may end later than the others'.
        overdue = max(int(min(width, closes[store] - first)) - stop, 0) // period * period
        trade = np.maximum(pace[stop : stop + overdue], REPORTING.slowest_trade)
        expected = float(by_weekday[np.arange(overdue) % WEEK] @ trade)
        # The usual rate is itself estimated from few units, which makes a silence likelier.
        basis = max(float(sold[-REPORTING.usual_weeks * WEEK :].sum()), 1.0)
        surprise = basis * np.log1p(expected / basis) * _surprise_per_unit(sold, period)
        silence = Silence(store, first + int(stop), surprise)
        if silence.is_implausible():
            silences.append(silence)
        for begins, ends in _gaps(rows[store, :width] > 0, units[store], period):
            gaps.append((store, first + begins, first + ends - 1))
    return Reporting(first + width, tuple(silences), weekly / max(weekly.sum(), 1e-9), tuple(gaps))


def _gaps(has_rows: Flags, units: Floats, period: int) -> Iterator[tuple[int, int]]:
    """Where one store's gaps begin and end, if it sold too well on both sides for chance."""
    days, usual = np.flatnonzero(has_rows), REPORTING.usual_weeks * WEEK
    for at in np.flatnonzero(np.diff(days) > REPORTING.gap_days).tolist():
        begins, ends = int(days[at]) + 1, int(days[at + 1])
        before, after = units[max(days[0], begins - usual) : begins], units[ends : days[-1] + 1]
        if len(before) >= REPORTING.gap_days:
            expected = min(before.mean(), after.mean()) * (ends - begins)
            basis = max(float(before.sum()), 1.0)
            surprise = basis * np.log1p(expected / basis) * _surprise_per_unit(before, period)
            if surprise >= -np.log(REPORTING.gap_chance):
                yield begins, ends


def _by_day(totals: StoreTotals, stores: int, first: int) -> tuple[Floats, Floats, Floats]:
    """The rows and length of the period that each day is in, and its units; [stores, days]."""
    tables = np.zeros((3, stores, int((totals.day + totals.days).max()) - first))
    for offset in range(int(totals.days.max())):
        on = totals.days > offset
        cells = totals.store[on], totals.day[on] + offset - first
        np.add.at(tables[0], cells, totals.rows[on])
        np.add.at(tables[1], cells, totals.units[on] / totals.days[on])
        np.maximum.at(tables[2], cells, totals.days[on])
    return tables[0], tables[1], tables[2]


def _usual_rows(rows: Floats) -> Floats:
    """The mean of the same weekday over the weeks before, [stores, days]."""
    total = np.zeros(rows.shape)
    for lag in WEEK * np.arange(1, REPORTING.usual_weeks + 1):
        total[:, lag:] += rows[:, :-lag]
    return total / REPORTING.usual_weeks


def _weekday_means(sold: Floats) -> Floats:
    """[7], beginning with the weekday that follows the last of `sold`."""
    weekday = np.arange(-len(sold), 0) % WEEK
    return np.bincount(weekday, sold, WEEK) / np.maximum(np.bincount(weekday, minlength=WEEK), 1)


def _surprise_per_unit(sold: Floats, period: int) -> float:
    """A negative binomial count with mean m and variance d * m is 0 with chance exp(-m * this)."""
    totals = sold[len(sold) % period :].reshape(-1, period).sum(axis=1)
    least, most = REPORTING.dispersion
    least = least if len(totals) >= REPORTING.periods_for_dispersion else 1.0
    ratio = totals.var(ddof=1) / totals.mean() if len(totals) > 1 and totals.any() else 1.0
    ratio = float(np.clip(ratio, least, most))
    return 1.0 if abs(ratio - 1) < 1e-9 else float(np.log(ratio) / (ratio - 1))
