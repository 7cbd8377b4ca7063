"""When a product could be bought, judged from rows that are there and rows that are not.

Arrays are [stores, periods], with the periods consecutive.
"""

import numpy as np

from core.arrays import Flags, Floats, Ints
from core.demand.data import WEEK, StockCounts

# A silence is taken for absence, not for slow sales, once its chance is under exp(-7), 1 in 1,000.
IMPLAUSIBLE = 7.0
# Silences are judged before any fit, so generously: a slow week is never mistaken for absence.
_ASSUMED_DISPERSION = 0.3
_STEEPEST_ELASTICITY = 5.0


def latest(known: Flags) -> Ints:
    """The last period, up to each, in which something is known; -1 if there is none."""
    periods = np.where(known, np.arange(known.shape[1]), -1)
    return np.asarray(np.maximum.accumulate(periods, axis=1))


def earliest(known: Flags) -> Ints:
    """The first period, from each on, in which something is known; past the end if none."""
    return np.asarray(known.shape[1] - 1 - latest(known[:, ::-1])[:, ::-1])


def pick(values: Floats, periods: Ints) -> Floats:
    """Each store's values in the given periods; NaN for a period outside the table."""
    stores, width = values.shape
    inside = (periods >= 0) & (periods < width)
    cells = np.where(inside, periods, 0) + width * np.arange(stores)[:, None]
    return np.where(inside, values.ravel()[cells], np.nan)


def carried(values: Floats) -> Floats:
    """Fill the gaps of [..., periods] with the last known value, or before any with the first."""
    if not values.size or not np.isnan(values).any():
        return values
    rows = values.reshape(-1, values.shape[-1])
    known = ~np.isnan(rows)
    before = latest(known)
    source = np.where(before >= 0, before, known.argmax(axis=1)[:, None])
    return np.take_along_axis(rows, source, axis=1).reshape(values.shape)


def stock_figures(
    stores: Ints, counts: StockCounts, on_hand: Floats, first: int, step: int
) -> Floats:
    """Stock before the first period and at each close, [stores, 1 + periods]."""
    figures = np.full((len(stores), on_hand.shape[1] + 1), np.nan)
    counts = counts[np.argsort(counts.day, kind="stable")]
    # A count within a period stands for its close. One made long after the season says nothing.
    column = np.maximum(-((first - counts.day) // step), 0)
    column[(column >= figures.shape[1]) & (counts.day < first + on_hand.shape[1] * step + WEEK)] = (
        figures.shape[1] - 1
    )
    kept = column < figures.shape[1]
    figures[np.searchsorted(stores, counts.store[kept]), column[kept]] = counts.on_hand[kept]
    np.copyto(figures[:, 1:], on_hand, where=~np.isnan(on_hand))
    return figures


def closing_stock(units: Floats, figures: Floats) -> Floats:
    """Stock at each period's close, NaN where it cannot be told.

    `figures` has one more column than `units`: the first is the stock before the first period.
    A figure carries forward, less sales, until sales show that more arrived. It carries back only
    to the last sale before it, since deliveries and transfers are not on record.
    """
    known = ~np.isnan(figures)
    if known[:, 1:].all() or not known.any():
        return figures[:, 1:]
    sold = np.zeros(figures.shape)
    np.cumsum(units, axis=1, out=sold[:, 1:])
    before, after = latest(known), earliest(known)
    forward = pick(figures + sold, before) - sold
    backward = np.where(pick(sold, after) == sold, pick(figures, after), np.nan)
    closing = np.where(forward >= 0, forward, backward)
    # Stock that vanishes without a sale left at an unknown time, so the silence says nothing.
    closing[(backward == 0) & (forward > 0) & (np.diff(sold, prepend=0) == 0) & ~known] = 0
    return closing[:, 1:]


def absent_zeros(
    units: Floats, recorded: Flags, possible: Flags, closing: Floats, trade: Floats, price: Floats
) -> Flags:
    """The periods without a row in which the product was on sale and sold nothing.

    Where the stock is known, it decides. Otherwise a run of absent rows is restored unless, at the
    pace of the store and the weeks, so long a silence is implausible: then the product was not on
    the shelf. A run in which a brisk product is absent everywhere is a gap in the feed.
    `trade` is the weeks of trade in each period.
    """
    absent: Flags = possible & ~recorded & (closing != 0)
    if not absent.any():
        return absent
    expected = _rough_mean(units, recorded, absent, trade) * _price_allowance(price, recorded)
    surprise = _surprise(expected) * absent
    anywhere = np.atleast_2d(recorded.any(axis=0))
    everywhere = (surprise * (latest(recorded) >= 0)).sum(axis=0, keepdims=True)
    # Judged period by period, so that stock which has stopped selling does count against the rate.
    feed_gap = ~anywhere & (everywhere > 2 * IMPLAUSIBLE)
    plausible = _run_totals(surprise, recorded) < IMPLAUSIBLE
    plausible &= anywhere | (_run_totals(everywhere, anywhere) < IMPLAUSIBLE)
    return np.asarray(absent & ~feed_gap & (plausible | (closing > 0)))


def implausible_silences(expected: Floats, silent: Flags) -> Flags:
    """The runs of silent periods in which too many sales were `expected` for it to be chance."""
    return np.asarray(silent & (_run_totals(_surprise(expected) * silent, ~silent) >= IMPLAUSIBLE))


def _surprise(expected: Floats) -> Floats:
    """Minus the log of the chance that nothing sells."""
    return np.log1p(_ASSUMED_DISPERSION * expected) / _ASSUMED_DISPERSION


def _price_allowance(price: Floats, recorded: Flags) -> Floats:
    """How far sales may have fallen, in a silence at a higher price than the sales around it."""
    around = np.fmin(pick(price, latest(recorded)), pick(price, earliest(recorded)))
    return np.asarray(np.fmin(around / price, 1) ** _STEEPEST_ELASTICITY)


def _rough_mean(units: Floats, recorded: Flags, absent: Flags, trade: Floats) -> Floats:
    """Each store's share of the product's pace in each period."""
    started = latest(recorded) >= 0
    counted = recorded | (absent & started)
    pace = units.sum(axis=0) / np.maximum(counted.sum(axis=0), 1) / trade
    # A silent period takes the slower pace of the periods on either side.
    selling = np.atleast_2d(recorded.any(axis=0))
    around = np.fmin(pick(pace[None], latest(selling)), pick(pace[None], earliest(selling)))
    usual = np.nan_to_num(around[0]) * trade
    between = recorded | (counted & (earliest(recorded) < units.shape[1]))
    share = (units.sum(axis=1) + 1) / (between @ usual + 1)
    # A trial in a few stores, or a slow roll-out, says little of what the others would have sold.
    average = units.sum() / max(float(counted.sum(axis=0) @ trade), 1e-9) * trade
    return np.asarray(share[:, None] * np.where(started, usual, np.maximum(usual, average)))


def _run_totals(values: Floats, breaks: Flags) -> Floats:
    """For each cell, the sum of `values` over its run between two breaks."""
    run = np.cumsum(breaks, axis=1) + (breaks.shape[1] + 1) * np.arange(len(breaks))[:, None]
    return np.asarray(np.bincount(run.ravel(), values.ravel())[run], dtype=np.float64)
