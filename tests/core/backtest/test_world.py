import numpy as np
import pytest

from core.backtest.world import FORMS, Shoppers, Stress, fitted_world, in_form
from core.demand import Curves

STORES = 4000
PLENTY = np.full(STORES, 10**6)


def world(**stress):
    """Weeks of 7 and 3 days, with 70 shoppers a week, of whom exp(-1) buy at the recorded 10."""
    curves = Curves(np.full((STORES, 2), 70.0), np.full(STORES, 2.0), np.full(STORES, 10.0))
    return fitted_world(curves, np.array([7, 3]), 0.2, np.full((STORES, 2), 10.0), Stress(**stress))


def at(price):
    return np.full(STORES, price)


def test_sales_have_the_stated_mean_and_overdispersion():
    units, mean = Shoppers(world(), 0, 0, "A").buy(1, at(10.0), PLENTY), 30 / np.e
    assert units.mean() == pytest.approx(mean, rel=0.03)
    assert units.var() == pytest.approx(mean + 0.2 * mean**2, rel=0.08)


def test_whoever_buys_at_one_price_buys_at_a_lower_one_while_stock_lasts():
    shoppers = Shoppers(world(), 0, 0, "A")
    dear, cheap = (shoppers.buy(0, at(price), PLENTY) for price in (10.0, 9.9))
    assert (cheap >= dear).all()
    assert (shoppers.buy(0, at(10.0), at(20)) == np.minimum(dear, 20)).all()


def test_stress_scales_traffic_and_turns_the_curve_about_the_recorded_price():
    stressed = world(elasticity=-0.3, traffic=0.5)
    here, above = (stressed.mean_demand(0, at(price))[0] for price in (10.0, 10.001))
    assert here == pytest.approx(1.5 * 70 / np.e)
    assert np.log(here / above) / np.log(1.0001) == pytest.approx(0.7 * 2, rel=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_another_form_keeps_the_recorded_sales_and_the_lift_at_40_percent_off(form):
    usual, recorded = world(), np.tile([10.0, 9.0], (STORES, 1))
    other = in_form(usual, form, 12.0, recorded)

    def lift(demand, price):
        return demand.mean_demand(0, at(price))[0] / demand.mean_demand(0, at(12.0))[0]

    for period, prices in enumerate(recorded.T):
        np.testing.assert_allclose(*(each.mean_demand(period, prices) for each in (usual, other)))
    assert lift(other, 7.2) == pytest.approx(lift(usual, 7.2))
    assert (np.diff([lift(other, price) for price in np.linspace(1.3, 20, 30)]) < 0).all()
    deep = lift(other, 3.6) / lift(usual, 3.6)
    assert deep < 0.9 if form == "logistic" else deep > 2


def test_each_period_can_have_its_own_scale():
    curves = Curves(np.full((1, 2), 70.0), np.array([2.0]), np.array([[10.0, 5.0]]))
    fading = fitted_world(curves, np.array([7, 7]), 0.0, np.full((1, 2), 10.0), Stress())
    means = [fading.mean_demand(period, np.array([10.0]))[0] for period in (0, 1)]
    assert means == pytest.approx([70 * np.exp(-1), 70 * np.exp(-4)])
