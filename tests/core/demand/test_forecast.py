import numpy as np
import pytest
from scipy.stats import nbinom

from core.demand.forecast import Distribution

ROWS = 20_000


def coverage(mean, true_mean, stock=np.inf):
    rng, trials = np.random.default_rng(0), 4.0
    demand = rng.poisson(rng.gamma(trials, true_mean / trials, ROWS))
    forecast = Distribution(np.full(ROWS, 1.0 * mean), np.full(ROWS, trials))
    return forecast.covered(np.minimum(1.0 * demand, stock), demand >= stock).mean()


@pytest.mark.parametrize("stock", [1, 3, np.inf])
@pytest.mark.parametrize("mean", [0.02, 0.3, 2, 50])
def test_a_true_forecast_covers_four_outcomes_in_five_however_little_sells(mean, stock):
    assert coverage(mean, mean, stock) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(("mean", "true_mean"), [(0.3, 1.2), (50, 20), (50, 100)])
def test_a_wrong_forecast_covers_fewer(mean, true_mean):
    assert coverage(mean, true_mean) < 0.6


def test_only_an_outcome_on_an_end_of_the_interval_counts_in_part():
    units = np.arange(2000.0)
    forecast = Distribution(np.full(len(units), 12.0), np.full(len(units), 4.0))
    _, (low, *_), (high, *_) = forecast.forecast()
    counted = forecast.covered(units, units < 0)
    assert (counted[(low < units) & (units < high)] == 1).all()
    assert (counted[(units < low) | (high < units)] == 0).all()
    assert counted @ nbinom.pmf(units, 4, 4 / 16) == pytest.approx(0.8)
