import numpy as np
import pytest
from scipy.stats import poisson

from core.store.poisson import (
    demand_ceiling,
    expected_sales,
    pmf_on_grid,
    pmf_size,
    poisson_pmf,
    sell,
)

MEANS = [0.0, 1e-9, 0.3, 1.0, 7.5, 29.9, 30.0, 744.0, 1e4, 1e6]


@pytest.mark.parametrize("mean", MEANS)
def test_the_pmf_is_scipys_distribution_and_fits_its_room(mean):
    room = pmf_size(mean, 10**9)
    chances = np.empty(2 * room)
    first, count = poisson_pmf(mean, chances)
    assert count + 2 <= room
    assert chances[:count] == pytest.approx(poisson.pmf(first + np.arange(count), mean), rel=1e-7)
    assert poisson.cdf(first - 1, mean) + poisson.sf(first + count - 1, mean) < 1e-12


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize(("step", "top"), [(1, 5), (1, 900), (7, 110), (500, 4000)])
def test_a_pmf_on_a_grid_keeps_the_sales_expected(mean, step, top):
    chances = np.empty(pmf_size(mean, step * top))
    first, count = pmf_on_grid(mean, step, top, chances)
    assert chances[:count].sum() == pytest.approx(1)
    sales = step * (first + np.arange(count)) @ chances[:count]
    assert sales == pytest.approx(expected_sales(np.array(mean), np.array(step * top)), abs=1e-6)


@pytest.mark.parametrize("stock", [0, 1, 8, 31, 750])
def test_sales_are_the_inverse_of_the_distribution_cut_off_at_the_stock(stock):
    means = np.repeat(MEANS, 50)
    draws, stocks = np.random.default_rng(0).random(len(means)), np.full(len(means), stock)
    sales, expected = sell(means, stocks, draws)
    beyond = poisson.sf(np.arange(stock)[:, None], means)
    assert sales.tolist() == (beyond > draws).sum(axis=0).tolist()
    assert expected == pytest.approx(beyond.sum(axis=0), abs=1e-7)
    assert expected_sales(means, stocks) == pytest.approx(beyond.sum(axis=0), abs=1e-7)


@pytest.mark.parametrize("chance", [0.3, 1e-3, 1e-12])
def test_demand_passes_its_ceiling_no_more_often_than_promised(chance):
    means = np.array(MEANS)
    assert (poisson.sf(demand_ceiling(means, chance), means) <= chance).all()
