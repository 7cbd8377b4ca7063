import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from tests.core.demand.known_chain import steady_chain


@pytest.fixture(params=[7, 1], ids=["weekly", "daily"])
def fit(request):
    """A fit with promotions and sell-outs."""
    size = 3, 3, 9
    promoted = np.random.default_rng(0).random(size) < 0.3
    chain = steady_chain(size, stock=45, dispersion=0.1, covariate=promoted, days=request.param)
    fit = chain.fit().posteriors[0].fit
    assert fit.subject.panel.sold_out.any()
    return fit


def unpack(fit, point):
    return point[: len(fit.shared)], point[len(fit.shared) :].reshape(fit.local.shape)


def test_the_gradient_matches_finite_differences(fit):
    point = np.concatenate([fit.shared, fit.local.ravel()])
    point += np.random.default_rng(1).normal(0, 0.05, len(point))
    fit._move_to(*unpack(fit, point))
    local, shared, _ = fit._linearise(fit._objective(fit.shared, fit.local)[1])
    numerical = approx_fprime(point, lambda x: fit._objective(*unpack(fit, x))[0], 1e-7)
    np.testing.assert_allclose([*shared, *local.ravel()], numerical, rtol=1e-3, atol=2e-3)


def test_a_general_optimiser_finds_no_better_mode(fit):
    def loss(point):
        return -fit._objective(*unpack(fit, point))[0]

    point = np.concatenate([fit.shared, fit.local.ravel()])
    assert loss(point) - minimize(loss, point, options={"maxiter": 30}).fun < 0.02
