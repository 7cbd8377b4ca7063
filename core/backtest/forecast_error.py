"""How well the fit at a replay's start foretold the sales that were then recorded."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Ints
from core.demand import Demand, History, Sales
from core.demand.data import WEEK
from core.demand.panel import Panel
from core.store.poisson import expected_sales


@dataclass(frozen=True)
class ForecastError:
    """Sums over the replay's periods, forecast from its start.

    Each size of a style has an equal part of the style's.
    """

    periods: float = 0.0  # those with any stock, which `covered` is out of
    units: float = 0.0
    expected: float = 0.0
    missed: float = 0.0  # the absolute errors
    covered: float = 0.0  # outcomes within the 80% interval, as `Distribution` counts them
    missed_in_total: float = 0.0  # the absolute errors of each week's total over the stores


def forecast_error(
    demand: Demand, hindsight: Demand, history: History, first: int, end: int
) -> ForecastError:
    """A size has so few units that most of its sales sell it out. So a style's errors include those
    periods too, with the forecast capped by the stock, and a store's sizes are scored together.
    """
    sales, sizes = history.sales[history.sales.day >= first], len(history.products)
    panel = hindsight.posteriors[history.products[0]].record.panel
    sales = Sales.join([sales, _missing_zeros(sales, np.array(history.products), panel, first)])
    had_stock = (sales.on_hand != 0) | (sales.units > 0)
    sales = sales[(sales.day + sales.days <= end + 1) & (sales.price > 0) & had_stock]
    if not len(sales) or history.products[0] in demand.failures:
        return ForecastError()
    expected, covered = np.empty((2, len(sales)))
    for product in np.unique(sales.product).tolist():
        own = sales[rows := sales.product == product]
        facts = own.store, own.day, own.days, own.price, own.covariates
        forecast = demand.distribution(product, *facts)
        expected[rows], covered[rows] = forecast.mean, forecast.covered(own.units, own.on_hand == 0)
    scored = (sales.on_hand != 0) | (sizes > 1)
    sales, expected = sales[scored], expected[scored]
    units, stock = sales.units, sales.units + sales.on_hand
    if (capped := (stock > 0) & (sizes > 1)).any():
        expected[capped] = expected_sales(expected[capped], stock[capped].round().astype(np.int64))
    period = np.unique([sales.store, sales.day], axis=1, return_inverse=True)[1].ravel()
    missed = np.abs(np.bincount(period, expected - units)).sum()
    in_total = np.abs(np.bincount((sales.day - first) // WEEK, expected - units)).sum()
    sums = len(covered), units.sum(), expected.sum(), missed, covered.sum(), in_total
    return ForecastError(*(float(each) / sizes for each in sums))


def _missing_zeros(sales: Sales, products: Ints, panel: Panel, first: int) -> Sales:
    """A row for each period from `first` that has none, though the product was on sale.

    Many exports list only what sold, and against those rows alone any forecast would seem too low.
    """
    on_sale, stock = panel.size_on_sale, panel.size_stock  # [stores, periods, sizes]
    if len(products) == 1:
        on_sale, stock = panel.on_sale[..., None], panel.closing_stock[..., None]
    store, period, size = cells = np.nonzero(on_sale & (panel.day >= first)[:, None])
    keys = np.array([products[size], panel.stores[store], panel.day[period]])
    listed = set(zip(*np.array([sales.product, sales.store, sales.day]).tolist(), strict=True))
    missing = np.array([key not in listed for key in zip(*keys.tolist(), strict=True)], bool)

    # As in the fit, such a row has the covariates that are typical of the period's other rows.
    same_day, stated = panel.day[:, None] == sales.day, ~np.isnan(sales.covariates)
    counts = same_day @ stated.astype(np.float64)
    typical = same_day @ np.nan_to_num(sales.covariates) / np.where(counts, counts, np.nan)
    figures = np.zeros(len(store)), panel.price[store, period], stock[cells], typical[period]
    return Sales(keys[0], keys[1], keys[2], panel.days[period], *figures)[missing]
