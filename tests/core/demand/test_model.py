"""The estimator against chains whose demand is known."""

from dataclasses import replace

import numpy as np
import pytest

from core.demand import DemandSettings, History, Sales, fit_demand
from core.demand.settings import Event, OwnParameters
from core.errors import SellthroughError
from tests.core.demand.known_chain import (
    AS_OF,
    ELASTICITY,
    LIST_PRICE,
    SHAPE,
    USUAL,
    diagnosed,
    forecast_of,
    known_chain,
    lift,
    planned_units,
    steady_chain,
    varied_prices,
)

SIZE = 6, 6, 12
WEEK = np.arange(SIZE[2])


def by_store(demand, share=1.0):
    return np.mean([planned_units(demand, product, share) for product in demand.posteriors], 0)


def mean_units(demand, share=1.0):
    return by_store(demand, share).mean()


def mean_elasticity(demand, share=1.0):
    return np.mean([diagnosed(demand, product, share).elasticity for product in demand.posteriors])


def test_the_weibull_curve_is_recovered():
    demand = steady_chain(level=200).fit()
    rate, shape, scale = demand.curves(0, [0], [AS_OF], [7])
    assert shape[0] == pytest.approx(SHAPE, rel=0.1)
    assert scale[0, 0] == pytest.approx(LIST_PRICE * (SHAPE / ELASTICITY) ** (1 / SHAPE), rel=0.1)
    assert rate[0, 0] == pytest.approx(200 * np.exp(ELASTICITY / SHAPE), rel=0.2)
    for share in 1.0, 0.7, 0.5:
        assert mean_units(demand, share) == pytest.approx(200 * lift(share), rel=0.03)


def test_stores_differ_in_traffic_and_in_willingness_to_pay():
    traffic, elasticity = np.geomspace(10, 80, 6), np.array([2, 4, 3, 2, 4, 3])
    shares = varied_prices((6, 6, 50))
    demand = known_chain(traffic[:, None] * lift(shares, elasticity[:, None]), shares).fit()
    np.testing.assert_allclose(by_store(demand)[:, 0], traffic, rtol=0.12)
    found = diagnosed(demand, 1, 0.75).elasticity
    np.testing.assert_allclose(found, elasticity * 0.75**SHAPE, rtol=0.15)


def test_a_store_whose_sales_rise_with_price_is_still_given_a_falling_curve():
    shares, elasticity = varied_prices(SIZE), np.array([-1, 3, 3, 3, 3, 3])
    demand = known_chain(200 * lift(shares, elasticity[:, None]), shares).fit()
    found = diagnosed(demand, 0).elasticity
    assert 0 < found[0] < 0.5
    np.testing.assert_allclose(found[1:], 3, rtol=0.15)


def test_the_strength_of_pooling_is_learned():
    shares = varied_prices((12, 6, 12))
    alike = known_chain(20 * lift(shares), shares).fit()
    apart = known_chain(20 * lift(shares, np.geomspace(1, 5, 12)[:, None, None]), shares).fit()
    assert apart.prior.variances.product[0] > 5 * alike.prior.variances.product[0]
    assert diagnosed(apart, 6).borrowed.mean() < diagnosed(alike, 6).borrowed.mean()


def test_sell_outs_do_not_lower_the_estimate():
    chain = steady_chain((6, 12, 20), stock=45, dispersion=0.1)
    assert (chain.sales.on_hand == 0).mean() > 0.3
    assert mean_units(chain.fit(), 0.55) == pytest.approx(20 * lift(0.55), rel=0.08)
    blind = chain.with_sales(on_hand=chain.sales.on_hand * np.nan)
    assert mean_units(blind.fit(), 0.55) < 0.75 * 20 * lift(0.55)


def test_leaving_out_zero_rows_does_not_inflate_slow_sellers():
    chain = known_chain(np.full((6, 10, 20), 0.4))
    exported = chain.keeping(chain.sales.units > 0)
    assert exported.sales.units.mean() > 1
    assert mean_units(exported.fit()) == pytest.approx(mean_units(chain.fit()), rel=0.03)


@pytest.fixture(scope="module")
def two_categories():
    """Products 0 and 1 are of a steep category and a flat one, and sold only at full price."""
    shares = varied_prices((10, 6, 12))
    shares[:2] = 1
    elasticity = np.tile([4.0, 1.5], 5)[:, None, None]
    chain = known_chain(20 * lift(shares, elasticity), shares)
    return chain.with_catalogue(category=("steep", "flat") * 5)


def test_a_product_sold_only_at_full_price_takes_its_category_s_response(two_categories):
    demand = two_categories.fit()
    steep, flat, tested = (diagnosed(demand, product) for product in range(3))
    np.testing.assert_allclose(steep.elasticity, 4.0, rtol=0.15)
    np.testing.assert_allclose(flat.elasticity, 1.5, rtol=0.15)
    assert steep.borrowed.min() > 0.99 > 0.6 > tested.borrowed.max()
    assert (steep.elasticity_high - steep.elasticity_low).min() > (
        tested.elasticity_high - tested.elasticity_low
    ).max()


def test_each_week_s_sales_move_a_new_product_from_its_prior_to_the_truth():
    shares = varied_prices(SIZE)
    level = np.array([4, 1, 1.3, 0.8, 1, 0.7])[:, None, None]
    chain = known_chain(level * lift(shares), shares)
    found = []
    for weeks in 0, 1, 8:
        launch = np.array([AS_OF - 7.0 * weeks, *chain.catalogue.season_start[1:]])
        young = chain.keeping(chain.sales.day >= launch[chain.sales.product])
        found.append(planned_units(young.with_catalogue(season_start=launch).fit(), 0).mean())
    assert found[0] == pytest.approx(1, rel=0.35)
    assert found[1] > 2.5
    assert found[2] == pytest.approx(4, rel=0.15)


def test_a_store_new_to_a_product_has_its_own_traffic_and_a_new_store_the_chain_s():
    shares, traffic = varied_prices(SIZE), np.array([60, 20, 20, 20, 20, 20])
    chain = known_chain(traffic[:, None] * lift(shares), shares)
    sales = chain.sales
    demand = chain.keeping((sales.store != 5) & ((sales.store > 0) | (sales.product > 0))).fit()
    units = planned_units(demand, 0)[:, 0]
    assert units[0] == pytest.approx(60, rel=0.15)
    assert 20 < units[5] < 35
    _, low, high = forecast_of(demand, 0, replace(sales, price=0 * sales.price + LIST_PRICE))
    assert (high - low)[sales.store == 5].min() > 1.5 * (high - low)[sales.store == 4].max()


def test_fading_is_not_blamed_on_late_markdowns_and_reaches_the_plan():
    shares = np.where(np.arange(4, 10)[:, None, None] <= WEEK, 0.7, 1.0) * np.ones(SIZE)
    chain = known_chain(60 * np.exp(-0.08 * WEEK) * lift(shares), shares)
    demand = chain.fit()
    assert mean_elasticity(demand, 0.85) == pytest.approx(ELASTICITY * 0.85**SHAPE, rel=0.1)
    ahead = np.mean([planned_units(demand, p, 0.7, weeks=[0, 6]) for p in range(6)], axis=(0, 1))
    np.testing.assert_allclose(ahead, 60 * np.exp(-0.08 * np.array([12, 18])) * lift(0.7), 0.15)


def test_two_years_show_the_seasons_and_a_holiday():
    def index(week):
        return np.exp(0.5 * np.sin(2 * np.pi * week / 52.18)) * np.where(week % 52 == 5, 1.6, 1)

    chain = known_chain(np.full((5, 4, 1), 40) * index(np.arange(-104, 0)))
    demand = chain.with_catalogue(season_start=np.full(5, np.nan)).fit()
    weeks = np.array([0, 4, 5, 13, 39])
    found = planned_units(demand, 0, weeks=weeks).mean(axis=0)
    np.testing.assert_allclose(found, 40 * index(weeks), rtol=0.15)


def test_a_staple_s_forecast_follows_a_shift_in_its_level():
    means = np.full((6, 6, 40), 20.0)
    means[0, :, -8:] = 40
    demand = known_chain(means).with_catalogue(season_start=np.full(6, np.nan)).fit()
    assert planned_units(demand, 0).mean() > 33
    assert planned_units(demand, 1).mean() == pytest.approx(20, rel=0.1)


def test_promotions_are_not_taken_for_price_and_planned_ones_reach_the_plan():
    shares = varied_prices(SIZE)
    promoted = (shares < 0.8) & (np.random.default_rng(0).random(SIZE) < 0.6)
    chain = known_chain(20 * lift(shares) * 2.0**promoted, shares, covariate=promoted)
    week_two = Event(AS_OF + 7, AS_OF + 13, {"promotion": 1}, products=frozenset({"P02"}))
    demand = chain.fit(DemandSettings(events=(week_two,)))
    assert mean_elasticity(demand) == pytest.approx(ELASTICITY, rel=0.1)
    for product, expected in (2, [1, 2, 1]), (1, [1, 1, 1]):
        found = planned_units(demand, product, weeks=range(3)).mean(axis=0)
        np.testing.assert_allclose(found / found[0], expected, rtol=0.1)


def test_a_covariate_such_as_temperature_is_planned_at_its_usual_value():
    warmth = np.random.default_rng(0).normal(18, 5, SIZE)
    chain = known_chain(30 * np.exp(0.05 * (warmth - 18)), covariate=warmth)
    demand = chain.fit(DemandSettings(covariates=("temperature",)))
    assert mean_units(demand) == pytest.approx(30, rel=0.05)
    hot = replace(chain.sales[:1], day=np.array([AS_OF]), covariates=np.array([[28.0]]))
    gain = forecast_of(demand, 0, hot).expected[0] / planned_units(demand, 0)[0, 0]
    assert gain == pytest.approx(np.exp(0.5), rel=0.1)


@pytest.mark.parametrize("dispersion", [0.0, 0.3])
def test_intervals_cover_four_outcomes_in_five_however_noisy_sales_are(dispersion):
    chain = steady_chain((6, 10, 44), dispersion=dispersion)
    as_of = AS_OF - 7 * 4
    demand, covered = chain.fit(as_of=as_of), []
    assert np.mean([*map(demand.weekly_dispersion, range(6))]) == pytest.approx(
        dispersion, abs=0.04
    )
    for product, sales in enumerate(chain.sales[chain.sales.day >= as_of].split(range(6))):
        _, low, high = forecast_of(demand, product, sales)
        covered.append((np.sign(sales.units - low) + np.sign(high - sales.units)) / 2)
    assert 0.75 < np.mean(covered) < 0.86


def test_daily_rows_give_weekly_rates_and_the_weekdays_pattern():
    shares = varied_prices((4, 4, 8)).repeat(7, axis=2)
    weekday = np.array([1, 1, 1, 1, 2, 4, 0]) / 10
    chain = known_chain(50 * np.tile(weekday, 8) * lift(shares), shares, days=1)
    demand = chain.keeping(chain.sales.units > 0).fit()
    assert mean_units(demand) == pytest.approx(50, rel=0.06)
    assert mean_elasticity(demand) == pytest.approx(ELASTICITY, rel=0.12)
    week = replace(chain.sales[:7], day=AS_OF + np.arange(7), price=np.full(7, LIST_PRICE))
    by_day = forecast_of(demand, 0, week).expected
    np.testing.assert_allclose(by_day / by_day.sum(), weekday, atol=0.01)
    assert by_day.sum() == pytest.approx(planned_units(demand, 0)[0, 0])


def test_a_forecast_is_what_the_solvers_are_given():
    chain = steady_chain()
    demand, stores = chain.fit(), np.arange(6)
    for week, share in (0, 1.0), (5, 0.4):
        row = np.full(6, AS_OF + 7 * week), np.full(6, 7), np.full(6, share * LIST_PRICE)
        expected = demand.forecast(2, stores, *row, np.full((6, 1), np.nan)).expected
        np.testing.assert_allclose(expected, planned_units(demand, 2, share, [week])[:, 0])


def test_nothing_from_the_as_of_date_on_is_seen_not_even_a_week_that_straddles_it():
    chain, as_of = steady_chain(), AS_OF - 10
    unknown = chain.sales.day + 7 > as_of
    altered = chain.with_sales(units=np.where(unknown, 999, chain.sales.units))
    fits = [c.fit(as_of=as_of) for c in (chain, altered, chain.keeping(~unknown))]
    assert len({planned_units(demand, 0, 0.7).tobytes() for demand in fits}) == 1


def test_a_product_s_fit_does_not_depend_on_its_batch_or_the_order_of_rows():
    chain = steady_chain()
    together = chain.fit()
    own = chain.sales[chain.sales.product == 3]
    alone = fit_demand(chain.catalogue, History((3,), own[::-1]), together.prior, AS_OF, USUAL)
    np.testing.assert_array_equal(planned_units(alone, 3), planned_units(together, 3))


def test_an_analyst_s_response_is_kept_and_the_level_is_still_fitted():
    own = {
        "P00": OwnParameters(shape=2.5, elasticity=1.2),
        "P01": OwnParameters(shape=3.0, scale=70.0, arrival_rate=9.0),
    }
    demand = known_chain(np.full(SIZE, 20)).fit(DemandSettings(own=own))
    np.testing.assert_allclose(diagnosed(demand, 0).elasticity, 1.2)
    assert planned_units(demand, 0).mean() == pytest.approx(20, rel=0.15)
    curves = demand.curves(1, [0, 4], [AS_OF, AS_OF + 70], [7, 7])
    for found, given in zip(curves, (9, 3, 70), strict=True):
        np.testing.assert_allclose(found, given)


def test_a_product_that_cannot_be_fitted_says_why_and_spares_the_others():
    chain = steady_chain()
    chain = chain.with_sales(price=np.where(chain.sales.product == 0, np.nan, chain.sales.price))
    demand = chain.fit(DemandSettings(own={"P01": OwnParameters(shape=4, scale=0.5)}))
    assert set(demand.posteriors) == {2, 3, 4, 5}
    with pytest.raises(SellthroughError, match="None of its sales has a price"):
        planned_units(demand, 0)
    with pytest.raises(SellthroughError, match="nobody would buy at the list price"):
        planned_units(demand, 1)


def test_no_sales_at_all_is_an_error():
    with pytest.raises(SellthroughError, match="no sales in the 104 weeks before"):
        steady_chain().fit(as_of=AS_OF - 7 * 12)


@pytest.mark.parametrize("size", [(1, 1, 1), (1, 1, 20), (1, 8, 2), (8, 1, 2), (3, 3, 2)])
@pytest.mark.parametrize("level", [3, 30, 100_000])
def test_the_least_of_histories_gives_about_what_was_sold(size, level):
    chain = known_chain(np.full(size, level))
    demand = chain.fit()
    assert mean_units(demand) == pytest.approx(chain.sales.units.mean(), rel=0.3)
    assert 1.2 < mean_units(demand, 0.7) / mean_units(demand) < 3
    ahead = planned_units(demand, 0, weeks=[0, 12]).mean(axis=0)
    assert 0.4 < ahead[1] / ahead[0] < 1.6


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_currency_does_not_matter(unit):
    chain = steady_chain()
    other = chain.with_sales(price=unit * chain.sales.price)
    other = other.with_catalogue(list_price=unit * chain.catalogue.list_price)
    np.testing.assert_allclose(*(planned_units(c.fit(), 0, 0.6) for c in (chain, other)), 1e-6)


@pytest.mark.parametrize(("column", "value"), [("units", 5e4), ("price", 5e3), ("price", 0.01)])
def test_one_mistyped_figure_does_not_spoil_the_fit(column, value):
    chain = steady_chain(dispersion=0.05)
    figures = getattr(chain.sales, column).copy()
    figures[9] = value
    clean, spoilt = chain.fit(), chain.with_sales(**{column: figures}).fit()
    for product in 0, 1:
        found, due = (planned_units(demand, product, 0.7) for demand in (spoilt, clean))
        np.testing.assert_allclose(found, due, rtol=0.2)


def test_a_chain_that_sold_nothing_expects_next_to_nothing():
    assert 0 < mean_units(known_chain(np.zeros(SIZE)).fit()) < 0.05


def test_weekly_history_followed_by_daily_rows_is_one_record():
    weekly = known_chain(np.full(SIZE, 35))
    daily = known_chain(np.full((6, 6, 14), 5), days=1)
    sales = Sales.join([weekly.sales[weekly.sales.day < AS_OF - 14], daily.sales])
    demand = replace(weekly, sales=sales).fit()
    assert mean_units(demand) == pytest.approx(35, rel=0.05)
    assert demand.period_days(0) == 1


def test_weeks_already_seen_keep_the_lift_of_campaigns_that_went_unrecorded():
    """A backtest's world is made of such weeks, and must take what was really taken."""
    cut = np.arange(30) % 3 == 0
    campaigns = np.exp(0.6 * np.random.default_rng(0).standard_normal((6, 1, 30)) * cut)
    shares = np.where(cut, 0.7, 1.0)
    chain = known_chain(np.full((6, 12, 30), 50) * lift(shares) * campaigns, shares)
    sales = chain.sales[chain.sales.product == 0]
    expected = forecast_of(chain.fit(), 0, sales).expected
    by_week = [units.reshape(12, 30).sum(axis=0)[cut] for units in (expected, sales.units)]
    np.testing.assert_allclose(*by_week, rtol=0.1)
