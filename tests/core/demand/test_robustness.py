"""Whatever a chain looks like, the fit is finite and sane, or a plain message."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from core.demand import DemandSettings, StockCounts
from core.errors import SellthroughError
from tests.core.demand.known_chain import (
    AS_OF,
    diagnosed,
    forecast_of,
    known_chain,
    lift,
    planned_units,
    steady_chain,
    varied_prices,
)


@settings(max_examples=60)
@given(
    size=st.tuples(*[st.sampled_from(sizes) for sizes in ([1, 2, 5], [1, 2, 7], [1, 2, 3, 15])]),
    level=st.sampled_from([0, 0.02, 1, 30, 1e6]),
    one_price=st.booleans(),
    stock=st.sampled_from([None, 0, 1, 50]),
    zero_rows=st.booleans(),
    days=st.sampled_from([1, 7]),
    seed=st.integers(0, 99),
)
@example((1, 1, 1), 30, True, None, True, 7, 0).via("one store, product, week and price")
@example((5, 7, 15), 0, False, None, True, 7, 0).via("all zeros")
@example((5, 7, 15), 1e6, False, 1, True, 7, 0).via("all sold out")
@example((5, 7, 15), 30, False, 0, True, 7, 0).via("never in stock")
@example((5, 7, 15), 0.02, False, None, False, 7, 0).via("nearly all zeros")
def test_any_shape_of_chain_gives_a_finite_fit(
    size, level, one_price, stock, zero_rows, days, seed
):
    shares = np.ones(size) if one_price else varied_prices(size, seed)
    chain = known_chain(
        level * lift(shares), shares, stock=stock, dispersion=0.5, days=days, seed=seed
    )
    chain = chain if zero_rows else chain.keeping(chain.sales.units > 0)
    if not len(chain.sales):
        with pytest.raises(SellthroughError, match="There are no sales"):
            chain.fit()
        return
    demand = chain.fit()
    assert not demand.failures
    assert not demand.prior.health.plain
    # Where every period sold out, the sales set no upper limit, and only the prior does.
    most = (chain.sales.units.max() + 1) * 7 / days * (1e4 if stock else 100)
    for product in range(size[0]):
        full, half = (planned_units(demand, product, share, weeks=[0, 12]) for share in (1, 0.5))
        assert ((full > 0) & (full < half) & (half < most)).all()
        found = diagnosed(demand, product)
        assert ((found.elasticity_low > 0) & (found.elasticity < 30)).all()
        assert np.isfinite([found.elasticity_high, found.borrowed, found.dispersion]).all()
        assert np.isfinite(demand.observed(product)).all()
        assert np.isfinite(forecast_of(demand, product, chain.sales[:3])).all()


@pytest.fixture(scope="module")
def clean():
    chain = steady_chain((10, 8, 20), level=5, dispersion=0.1)
    return chain, elasticities(chain.fit())


def elasticities(demand):
    return np.array([diagnosed(demand, product).elasticity for product in range(1, 10)])


@pytest.mark.parametrize("factor", [10, 100, 0.01, 1e6, 27])
@pytest.mark.parametrize("stores", [[3], range(8)], ids=["a row", "a week"])
@pytest.mark.parametrize("weeks_ago", [1, 9])
def test_a_mistyped_price_is_named_and_spares_the_other_products(clean, factor, stores, weeks_ago):
    (chain, before), day = clean, AS_OF - 7 * weeks_ago
    sales = chain.sales
    wrong = (sales.product == 0) & (sales.day == day) & np.isin(sales.store, stores)
    demand = chain.with_sales(price=sales.price * np.where(wrong, factor, 1)).fit()
    np.testing.assert_allclose(elasticities(demand), before, rtol=0.02)
    assert [row[:3] for row in demand.outliers(0)] == [(store, day, "price") for store in stores]


def test_a_moved_decimal_point_is_moved_back_and_the_flag_says_so(clean):
    chain, before = clean
    prices = chain.sales.price.copy()
    prices[3] *= 100
    demand = chain.with_sales(price=prices).fit()
    np.testing.assert_allclose(elasticities(demand), before, rtol=1e-6)
    said = f"price {prices[3]:,.0f} on 2024-06-07 (taken as {prices[3] / 100:g})."
    assert diagnosed(demand, 0).flags[0][-1].endswith(said)


def test_a_real_cut_of_nine_tenths_and_the_return_from_one_are_believed():
    shares = np.ones((3, 4, 8))
    shares[0, :, -1] = shares[1, :, 2:5] = shares[2, :, :4] = 0.1
    demand = known_chain(5 * lift(shares), shares).fit()
    assert not any(demand.outliers(product) for product in range(3))


def test_one_poor_last_week_barely_moves_a_steady_seller():
    means = np.full((6, 20, 40), 20.0)
    means[0, :, -1] = 10
    chain = known_chain(means, dispersion=0.05).with_catalogue(season_start=np.full(6, np.nan))
    assert planned_units(chain.fit(), 0, weeks=range(6)).mean() == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_two_promotions_in_six_weeks_do_not_make_the_next_a_miracle(seed):
    """The stores that ran them best cut a little deeper, which looks like a huge elasticity."""
    random, size = np.random.default_rng(seed), (8, 60, 6)
    promoted = np.broadcast_to(np.isin(np.arange(6), [1, 4]), size)
    zeal = random.normal(0, 1, size) * promoted
    shares = np.where(promoted, 0.85, 1) - 0.01 * zeal
    means = 20 * np.where(promoted, 2, 1) * np.exp(0.15 * zeal)
    chain = known_chain(means, shares, covariate=promoted, dispersion=0.05, seed=seed)
    demand, rows = chain.fit(DemandSettings()), (np.full(60, AS_OF), np.full(60, 7))
    expected = demand.forecast(
        0, np.arange(60), *rows, np.full(60, 37.5), np.ones((60, 1))
    ).expected
    assert 35 < expected.mean() < 100


def test_a_pair_that_has_gone_quiet_is_not_forecast_at_its_old_pace():
    chain = known_chain(np.full((4, 6, 20), 8.0))
    sales = chain.sales
    gone = (sales.product == 0) & (sales.store == 0) & (sales.day >= AS_OF - 7 * 5)
    units = planned_units(chain.keeping(~gone).fit(), 0)[:, 0]
    assert units[0] < 1
    np.testing.assert_allclose(units[1:], 8, rtol=0.25)


@pytest.mark.parametrize("figures", ["one count", "every week"])
def test_that_better_sellers_hold_more_stock_is_not_taken_for_a_loss_from_low_stock(figures):
    level = np.geomspace(0.3, 8, 30)[:, None, None]
    chain, counts = known_chain(level * np.ones((30, 5, 4))), None
    sales = chain.sales
    stock = np.ceil(5 * level[sales.product, 0, 0])
    if figures == "one count":
        last = sales.day == AS_OF - 7
        keys = sales.product[last], sales.store[last], sales.day[last] + 7
        counts = StockCounts(*keys, stock[last], np.nan * stock[last])
    else:
        sold = sales.units.reshape(-1, 4).cumsum(axis=1).ravel()
        chain = chain.with_sales(on_hand=np.maximum(2 * stock - sold, 1))
    ahead = planned_units(chain.fit(counts=counts), 15, weeks=[0, 5]).mean(axis=0)
    assert ahead[1] > 0.75 * ahead[0]
