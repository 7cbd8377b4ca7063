"""A cut that sells more at first than later."""

import numpy as np
import pytest

from core.backtest.world import Shoppers, Stress, fitted_world
from core.model.problem import Problem, Store
from tests.core.demand.known_chain import AS_OF, LIST_PRICE, known_chain, lift, planned_units

STORES, WEEKS = np.arange(10), np.arange(6)
SHARE = 0.6


def fitted(extra):
    """Products are cut in different weeks, but for product 0. `extra` is by week of the cut."""
    cut_in = np.array([99, *np.tile(np.arange(3, 14), 2)])[:, None, None]
    since = np.arange(20) - cut_in + np.zeros((1, len(STORES), 1), int)
    shares = np.where(since >= 0, SHARE, 1.0)
    return known_chain(10 * lift(shares) * np.where(since >= 0, extra(since), 1), shares).fit()


def fading(since):
    return 2.0 ** (0.7 ** np.maximum(since, 0))


@pytest.fixture(scope="module")
def demand():
    return fitted(fading)


def test_the_burst_is_learned_and_reaches_the_solvers(demand):
    found = planned_units(demand, 0, SHARE, WEEKS).mean(axis=0)
    np.testing.assert_allclose(found, 10 * lift(SHARE) * fading(WEEKS), rtol=0.1)
    np.testing.assert_allclose(planned_units(demand, 0, 1.0, WEEKS).mean(axis=0), 10, rtol=0.1)


def test_the_promise_is_told_of_a_burst_that_the_sales_show(demand):
    stores = [
        Store(id=str(n), stock=9, price=LIST_PRICE, arrival_rate=9, shape=2, scale=50)
        for n in STORES
    ]
    errors = demand.uncertainty(0, STORES, Problem(periods=[1] * 4, stores=stores), seed=0)
    whole = demand.burst(0, STORES, AS_OF).strength.sum()
    assert 0.5 * whole < sum(errors.bursts.strength) <= whole


def test_an_earlier_cut_has_no_second_burst(demand):
    found = planned_units(demand, 1, SHARE, WEEKS).mean(axis=0)
    np.testing.assert_allclose(found, 10 * lift(SHARE), rtol=0.1)


def test_without_one_in_the_sales_it_is_nil():
    scale = fitted(np.ones_like).curves(0, STORES, AS_OF + 7 * WEEKS, 7 + 0 * WEEKS).scale
    assert (scale == scale[:, :1]).all()


def forecast_path(demand, shares):
    store, week = np.indices((len(STORES), len(WEEKS))).reshape(2, -1)
    rows = AS_OF + 7 * week, 7 + 0 * week, LIST_PRICE * shares[week]
    found = demand.forecast(0, store, *rows, np.full((len(week), 1), np.nan))
    return found.expected.reshape(len(STORES), -1)


def test_a_forecast_of_a_held_cut_is_what_the_solvers_are_given(demand):
    held = forecast_path(demand, np.full(len(WEEKS), SHARE))
    np.testing.assert_allclose(held, planned_units(demand, 0, SHARE, WEEKS))


def test_a_backtest_s_shoppers_give_a_later_cut_its_burst_as_a_forecast_does(demand, monkeypatch):
    shares, days = np.array([1, 1, 0.8, 0.8, 0.6, 0.6]), 7 + 0 * WEEKS
    prices = LIST_PRICE * shares * np.ones((len(STORES), 1))
    curves = demand.curves(0, STORES, AS_OF + 7 * WEEKS, days, burst=False)
    world = fitted_world(curves, days, 0.0, prices, Stress(), demand.burst(0, STORES, AS_OF))
    monkeypatch.setattr("core.backtest.world.sell", lambda means, *_: [means])
    shoppers = Shoppers(world, 0, 0, "P00")
    means = np.column_stack([shoppers.buy(week, prices[:, week], None) for week in WEEKS])
    np.testing.assert_allclose(means, forecast_path(demand, shares), rtol=1e-3)
    assert means[:, 4].mean() > 1.05 * means[:, 5].mean()
