"""The objective and its climb, against finite differences, a general optimiser and integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime, minimize

from core.demand import DemandSettings, pooling
from core.demand.ascent import find_mode
from core.demand.assumptions import Tolerances
from core.demand.chain_fit import ChainFit
from core.demand.objective import Point
from core.errors import SellthroughError
from tests.core.demand.known_chain import ELASTICITY, diagnosed, steady_chain

EXACT = Tolerances(mode_gain=1e-9)


@pytest.fixture(params=[7, 1], ids=["weekly", "daily"])
def chain(request):
    """A chain with promotions and sell-outs, in two categories."""
    size = 3, 3, 9
    promoted = np.random.default_rng(0).random(size) < 0.3
    chain = steady_chain(size, stock=45, dispersion=0.1, covariate=promoted, days=request.param)
    assert (chain.sales.on_hand == 0).any()
    return chain.with_catalogue(category=("a", "b", "a"))


@pytest.fixture
def fit(chain):
    return chain.fit().posteriors[0].fit


@pytest.fixture
def start(chain, monkeypatch):
    """The chain's fit before its first step."""
    seen, climb = [], pooling._best_fit
    monkeypatch.setattr(pooling, "_best_fit", lambda fit: seen.append(fit) or climb(fit))
    chain.fit()
    return seen[0]


def flat(point):
    return np.concatenate([part.ravel() for part in point])


def step_like(point, vector):
    own, local = np.split(vector, [point.own.size])
    return Point(own.reshape(point.own.shape), local.reshape(point.local.shape))


def test_the_gradient_matches_finite_differences(fit):
    free = np.sqrt(flat(Point(fit.covariance.diagonal(0, 1, 2), fit.local_variance)))
    noise = np.random.default_rng(1).normal(0, 0.05, len(free)) * (free > 1e-3)
    fit = fit.moved(step_like(fit.point, noise))
    numerical = approx_fprime(
        0 * free, lambda x: fit.moved(step_like(fit.point, x)).log_posterior, 1e-7
    )
    found = flat(fit.slope()) * fit.weight
    np.testing.assert_allclose(found[free > 1e-3], numerical[free > 1e-3], rtol=1e-3, atol=2e-3)


def test_the_compiled_sums_are_those_of_the_design_matrix_written_out(start):
    block, shape, random = start.fits[0].block, 1.7, np.random.default_rng(0)
    terms, features = block.terms, block.features(shape)
    point = Point(*(random.normal(size=part.shape) for part in start.fits[0].point))
    score, weight = random.random((2, *block.share.shape))
    lift, (of_own, of_local) = block.log_lift(*point, shape), block.slopes(score, shape)
    blocks, cross, corner = block.curvature(weight, shape)
    weeks = np.eye(block.weeks.shape[1]).repeat(block.slots, axis=0)
    for p, by_store in enumerate(features):
        own = np.vstack([np.hstack([x[terms.first_response :].T, weeks]) for x in by_store])
        local = block_diag(*(x[: len(terms.store_names)].T for x in by_store))
        design, flat_cross = np.hstack([local, own]), np.vstack(cross[p])
        hessian = np.block([[block_diag(*blocks[p]), flat_cross], [flat_cross.T, corner[p]]])
        for found, expected in (
            (lift[p].ravel(), design @ np.append(point.local[p], point.own[p])),
            (np.append(of_local[p], of_own[p]), score[p].ravel() @ design),
            (hessian, design.T * weight[p].ravel() @ design),
        ):
            np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_general_optimiser_finds_no_better_mode(fit):
    def loss(vector):
        return -fit.moved(step_like(fit.point, vector)).log_posterior

    here = 0 * flat(fit.point)
    assert loss(here) - minimize(loss, here, options={"maxiter": 30}).fun < 0.02


def test_no_step_in_the_shared_terms_improves_on_the_chain_s_mode(start):
    mode, _ = find_mode(start, EXACT)
    random, points = np.random.default_rng(0), [fit.point for fit in mode.fits]
    for _ in range(20):
        shared, departures = (
            random.normal(0, 1e-6, a.shape) for a in (mode.shared, mode.departures)
        )
        moved = ChainFit(mode.model, mode.shared + shared, mode.departures + departures, points)
        assert moved.log_posterior < mode.log_posterior + 1e-8


def test_a_step_in_the_variances_climbs_the_evidence(start):
    mode, before = find_mode(start, EXACT)
    after = mode.variance_step()
    values = [find_mode(after(size), EXACT)[1] for size in (-0.1, 0.1, 0.5)]
    assert values[0] < before < values[1] < values[2]


def test_the_evidence_is_the_integral_that_it_approximates(chain):
    """By importance sampling around the mode."""
    fit = chain.fit().posteriors[0].fit
    fit = type(fit)(replace(fit.model, clustering=0.0), fit.point, fit.mean, fit.limits)
    fit, random = find_mode(fit, EXACT)[0], np.random.default_rng(0)
    own_root, local_root = map(np.linalg.cholesky, (fit.covariance, fit.hessian.block_inverse))
    ratios = []
    for _ in range(400):
        own_z, local_z = (random.standard_normal(part.shape) for part in fit.point)
        own = np.einsum("pij,pj->pi", own_root, own_z)
        local = np.einsum("psij,psj->psi", local_root, local_z) - fit.hessian.follow(own)
        fall = fit.log_posterior - fit.moved(Point(own, local)).log_posterior
        ratios.append(np.exp(((own_z**2).sum() + (local_z**2).sum()) / 2 - fall))
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_a_full_fit_that_does_not_converge_gives_way_to_the_plain_one_and_says_so():
    demand = steady_chain().fit(DemandSettings(tolerances=Tolerances(rounds=1)))
    assert demand.prior.health.plain
    assert "plain one was used" in demand.prior.health.notes[0]
    assert not demand.failures
    assert diagnosed(demand, 0, 0.75).elasticity.mean() == pytest.approx(ELASTICITY * 0.65, rel=0.2)
    assert not steady_chain().fit().prior.health.plain


def test_if_even_the_plain_fit_fails_there_is_a_message_and_no_fit():
    with pytest.raises(SellthroughError, match=r"cannot be estimated.*not reached in 1 steps"):
        steady_chain().fit(DemandSettings(tolerances=Tolerances(newton_steps=1)))
