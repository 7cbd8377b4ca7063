"""Prices and quantities that no demand explains, such as a barcode keyed as the number sold.

Log demand is linear in the price's depth, and the negative binomial's tail is light. So one such
figure would bend the fit, and through the prior every other product's. Tables are
[stores, periods].
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.arrays import Flags, Floats, Ints
from core.demand.assumptions import Parameters, Positive
from core.demand.data import WEEK, Sales


class Outlier(NamedTuple):
    """A figure that was left out of the fit. `column` is "price" or "units"."""

    store: int
    day: int
    column: str
    value: float
    taken_as: float | None = None  # what took its place; without one, the whole row is left out


class Screening(Parameters):
    """How far out a figure must be. No real row of the public data sets should be caught often."""

    dearer: Positive = 3.0
    """Times the price in the weeks around, for a price that is also well above the regular one."""
    well_above: Positive = 1.5
    cheaper: Positive = 6.0
    """The same, as a divisor, for a price that did not hold or that one store alone charged."""
    most_share: Positive = 8.0
    least_share: Positive = 0.03
    """Of the regular price. Outside these, a price is never believed."""
    weeks_around: int = 3
    near: Positive = 0.1
    """In logs: how near a price of the product a figure must come, once its point is moved."""

    times_next_best: Positive = 8.0
    """Times the store's second best period, once price, promotion and other stores are allowed."""
    slack_units: Positive = 3.0
    fewest_periods: int = 4
    steepest_elasticity: Positive = 5.0
    most_from_promotion: Positive = 4.0


SCREENING = Screening()


def regular_price(prices: Floats, list_price: float, limits: Screening = SCREENING) -> float:
    """The list price, unless it is far from the prices charged, as one for a whole case is."""
    prices = prices[prices > 0]
    if not len(prices):
        return list_price
    near = (prices > 0.15 * list_price) & (prices < 3 * list_price)
    if near.mean() >= 0.3:
        dear = 1.25 * list_price
        high = float(np.quantile(prices[near], 0.75)) if prices.max() > dear else list_price
        return high if high > dear else list_price
    return float(np.quantile(prices, 0.5, method="higher"))


def odd_prices(sales: Sales, regular: float, limits: Screening = SCREENING) -> Flags:
    """Which of one product's rows have a price that cannot be believed."""
    share = np.where(sales.price > 0, sales.price / regular, np.nan)
    odd: Flags = (share > limits.most_share) | (share < limits.least_share)
    share[odd] = np.nan
    if np.isnan(share).all() or np.nanmax(share) < limits.dearer * np.nanmin(share):
        return odd
    week: Ints = np.unique(sales.day // WEEK, return_inverse=True)[1]
    weekly = _median_by(week, share)
    padded = np.pad(weekly, limits.weeks_around, constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * limits.weeks_around + 1).copy()
    windows[:, limits.weeks_around] = np.nan
    rows = np.arange(len(weekly)).repeat(windows.shape[1])
    around = np.nan_to_num(_median_by(rows, windows.ravel()), nan=1.0)[week]
    odd |= (share > limits.dearer * around) & (share > limits.well_above)
    # A deep cut is believed if the other stores made it too, and it held or is the latest price.
    later = np.append(weekly[1:], weekly[-1])
    backing = np.fmax(weekly, np.fmin(later, np.append(1.0, weekly[:-1])))[week]
    return np.asarray(odd | (limits.cheaper * share < backing))


def with_decimals_mended(
    sales: Sales, regular: float, limits: Screening = SCREENING
) -> tuple[Sales, list[Outlier], Flags]:
    """Move the decimal point of each odd price that then becomes one of the product's own.

    Also gives the prices that were mended, and the rows whose price is still odd.
    """
    odd = odd_prices(sales, regular, limits)
    if not odd.any():
        return sales, [], odd
    believed = np.log10(np.unique(sales.price[~odd & (sales.price > 0)]))
    prices, mended = sales.price.copy(), []
    for row in np.flatnonzero(odd) if len(believed) else ():
        apart = np.log10(prices[row]) - believed
        nearest = np.abs(apart - apart.round()).argmin()
        places, error = round(apart[nearest]), abs(apart[nearest] - round(apart[nearest]))
        if places and error * np.log(10) < limits.near:
            prices[row] /= 10.0**places
            figures = float(sales.price[row]), float(prices[row])
            mended.append(Outlier(int(sales.store[row]), int(sales.day[row]), "price", *figures))
    sales = replace(sales, price=prices)
    # A mended price changes what its neighbours are judged against.
    return sales, mended, odd_prices(sales, regular, limits) if mended else odd


def odd_quantities(
    units: Floats, price: Floats, on_sale: Flags, promoted: Flags, limits: Screening = SCREENING
) -> Flags:
    """The cells that dwarf their store's next best, with no cut, promotion or rush to say why."""
    found = np.zeros(units.shape, dtype=bool)
    if units.shape[1] < limits.fewest_periods:
        return found
    units = units * on_sale
    next_best = np.partition(units, -2, axis=1)[:, -2] + limits.slack_units
    excess = units / next_best[:, None]
    for store, period in np.argwhere(excess > limits.times_next_best):
        if on_sale[store].sum() < limits.fewest_periods:
            continue
        cheaper = max(np.median(price[store, on_sale[store]]) / price[store, period], 1)
        elsewhere = np.delete(excess[:, period], store).max(initial=1)
        explained = cheaper**limits.steepest_elasticity * elsewhere
        explained *= limits.most_from_promotion ** promoted[store, period]
        found[store, period] = excess[store, period] > limits.times_next_best * explained
    return found


def _median_by(group: Ints, values: Floats) -> Floats:
    """The upper median of each group's known values, NaN if it has none. No group is empty."""
    ranked = values[np.lexsort((values, group))]
    sizes, known = np.bincount(group), np.bincount(group, ~np.isnan(values)).astype(np.int64)
    return np.asarray(ranked[np.cumsum(sizes) - sizes + known // 2])
