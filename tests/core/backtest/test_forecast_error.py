from dataclasses import astuple, replace

import numpy as np
import pytest

from core.backtest.forecast_error import ForecastError, forecast_error
from core.demand import Catalogue, DemandSettings, History, Sales, fit_demand, pool
from core.demand.data import WEEK, StockCounts
from core.planning.style_position import by_style

SETTINGS = DemandSettings()
PRODUCTS, STORES, WEEKS, LAUNCH = 6, 20, 16, 20_003
START, END = LAUNCH + 10 * WEEK, LAUNCH + WEEKS * WEEK - 1


def slow_sellers(sizes):
    """Each sells 0.3 units a week in each store, and has a row for every week."""
    names, each = tuple(f"P{n}" for n in range(PRODUCTS)), np.ones(PRODUCTS)
    catalogue = Catalogue(
        product_ids=names,
        store_ids=tuple(f"S{n:02}" for n in range(STORES)),
        category=(None,) * PRODUCTS,
        list_price=50 * each,
        season_start=LAUNCH * each,
        season_end=END * each,
        style_ids=tuple(names[n - n % sizes] for n in range(PRODUCTS)),
    )
    units = np.random.default_rng(0).poisson(0.3, (PRODUCTS, STORES, WEEKS)).astype(float)
    product, store, week = np.indices(units.shape).reshape(3, -1)
    ones, left = np.ones_like(week), 40 - units.cumsum(axis=2).ravel()
    keys, promoted = (product, store, LAUNCH + WEEK * week), np.zeros((len(week), 1))
    sales = Sales(*keys, WEEK * ones, units.ravel(), 50.0 * ones, left, promoted)
    counts = StockCounts(*keys, 40.0 * ones, 50.0 * ones)[week == 0]
    return catalogue, History(tuple(range(PRODUCTS)), sales, counts)


def error_of(catalogue, history):
    fits = [
        fit_demand(catalogue, history, pool(catalogue, history, day, SETTINGS), day, SETTINGS)
        for day in (START, END + 1)
    ]
    errors = [forecast_error(*fits, style, START, END) for style in by_style(catalogue, history)]
    return ForecastError(*np.sum([astuple(error) for error in errors], axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [1, 3])
def test_slow_sellers_score_the_same_whether_or_not_the_export_lists_weeks_of_no_sale(sizes):
    catalogue, history = slow_sellers(sizes)
    listed = error_of(catalogue, history)
    assert listed.periods * sizes == pytest.approx(PRODUCTS * STORES * 6)
    assert listed.covered / listed.periods == pytest.approx(0.8, abs=0.03)

    unlisted = error_of(catalogue, replace(history, sales=history.sales[history.sales.units > 0]))
    assert astuple(unlisted) == pytest.approx(astuple(listed), rel=0.02)
