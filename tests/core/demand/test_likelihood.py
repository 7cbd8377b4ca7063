import numpy as np
import pytest
from scipy.stats import nbinom

from core.demand.likelihood import Likelihood, Observed

YES, NO = np.array([[True]]), np.array([[False]])


def at(log_mean, units, sold_out, dispersion, on_sale=YES):
    observed = Observed(np.array([[units]]), on_sale, sold_out)
    total, score, weight = observed.likelihood(np.array([[log_mean]]), np.array([dispersion]))
    return Likelihood(total[0], score[0], weight[0])


@pytest.mark.parametrize("dispersion", [1e-3, 0.2, 3.0])
@pytest.mark.parametrize("units", [1.0, 4.0, 30.0])
def test_it_is_scipy_s_negative_binomial_and_a_sell_out_is_its_tail(units, dispersion):
    low, high = (nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) for mean in (3, 11))
    gain = at(np.log(11), units, NO, dispersion).total - at(np.log(3), units, NO, dispersion).total
    assert at(np.log(3), units, NO, dispersion).total == pytest.approx(low.logpmf(units))
    assert gain == pytest.approx(high.logpmf(units) - low.logpmf(units))
    assert at(np.log(3), units, YES, dispersion).total == pytest.approx(low.logsf(units - 1))


@pytest.mark.parametrize("sold_out", [NO, YES])
@pytest.mark.parametrize(
    ("log_mean", "units", "dispersion"),
    [(1.0, 4.0, 0.2), (-3.0, 1.0, 1e-3), (4.0, 30.0, 3.0), (0.0, 900.0, 0.01)],
)
def test_derivatives_match_finite_differences(log_mean, units, dispersion, sold_out):
    below, here, above = (at(log_mean + h, units, sold_out, dispersion) for h in (-1e-4, 0, 1e-4))
    assert here.score[0] == pytest.approx((above.total - below.total) / 2e-4, rel=1e-4)
    assert here.weight[0] == pytest.approx((below.score - above.score)[0] / 2e-4, rel=2e-3)


def test_a_period_that_was_not_on_sale_counts_for_nothing():
    fit = at(2.0, 0.0, NO, 0.1, on_sale=NO)
    assert (fit.total, fit.score[0], fit.weight[0]) == (0, 0, 0)
