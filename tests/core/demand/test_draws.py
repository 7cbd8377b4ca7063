"""The posterior's sampler."""

import numpy as np
import pytest

from core.demand import DemandSettings, History, fit_demand
from core.demand.assumptions import Assumptions
from core.demand.draws import draw_errors, elasticity_variance
from core.demand.uncertainty import UNKNOWNS
from core.model.problem import Problem, Store
from core.model.reservation import buying_chance
from tests.core.demand.known_chain import (
    AS_OF,
    LIST_PRICE,
    USUAL,
    known_chain,
    lift,
    planned_units,
    steady_chain,
)

STORES, WEEKS = np.arange(6), np.arange(4)


def drawn_units(demand, product, share, count=400, seed=0):
    """[draws, stores, weeks]"""
    periods = AS_OF + 7 * WEEKS, 7 + 0 * WEEKS
    rate, shape, scale = demand.draw_curves(product, STORES, *periods, count, seed)
    return rate * buying_chance(share * LIST_PRICE, shape[..., None], scale)


def drawn_lift(demand, product, **options):
    cut, full = (drawn_units(demand, product, share, **options)[:, :, 0] for share in (0.6, 1.0))
    return np.log(cut / full).mean(axis=1)


@pytest.fixture(scope="module")
def chain():
    return steady_chain(dispersion=0.1)


@pytest.fixture(scope="module")
def demand(chain):
    return chain.fit()


def test_draws_lie_around_the_fit(demand):
    middle = np.median(drawn_units(demand, 0, 0.7, 4000), axis=0)
    np.testing.assert_allclose(middle, planned_units(demand, 0, 0.7, WEEKS), rtol=0.04)


def test_a_seed_gives_the_same_draws_in_any_batch_and_another_seed_others(chain, demand):
    own = History((3,), chain.sales[chain.sales.product == 3])
    alone = fit_demand(chain.catalogue, own, demand.prior, AS_OF, USUAL)
    np.testing.assert_array_equal(drawn_units(alone, 3, 0.7), drawn_units(demand, 3, 0.7))
    assert (drawn_units(demand, 3, 0.7, seed=1) != drawn_units(demand, 3, 0.7)).all()


def test_their_spread_is_the_posterior_s(demand):
    posterior, terms = demand.posteriors[0], demand.prior.terms
    errors = draw_errors(posterior, "P00", STORES, WEEKS, 8000, seed=0).coefficients
    elasticity = errors[..., terms.first_response :] @ terms.price_responses
    np.testing.assert_allclose(
        elasticity.var(axis=0), elasticity_variance(posterior, STORES)[0], 0.06
    )


def test_a_borrowed_response_errs_together_and_a_measured_one_apart(demand):
    def correlation(demand):
        return np.corrcoef(drawn_lift(demand, 0), drawn_lift(demand, 1))[0, 1]

    never_cut = known_chain(np.full((6, 6, 12), 20)).fit()
    assert correlation(never_cut) > 0.8
    assert correlation(demand) < 0.4


@pytest.mark.slow
def test_the_middle_four_fifths_of_draws_hold_the_truth_about_that_often():
    held = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        shares = random.choice([1.0, 0.85, 0.7], (8, 6, 10))
        elasticity = random.normal(3, 0.5, (8, 1, 1)) + random.normal(0, 0.2, (8, 6, 1))
        level = 5 * random.lognormal(0, 0.5, (8, 1, 1)) * random.lognormal(0, 0.3, (8, 6, 1))
        demand = known_chain(level * lift(shares, elasticity), shares, seed=seed).fit()
        for product, truth in enumerate(level * lift(0.7, elasticity)):
            low, high = np.quantile(
                drawn_units(demand, product, 0.7, 200)[..., :1], [0.1, 0.9], axis=0
            )
            held.append((low < truth) & (truth < high))
    assert 0.75 < np.mean(held) < 0.95


def uncertainty(demand, product, share):
    rate, shape, scale = demand.curves(product, STORES, AS_OF + 7 * WEEKS, 7 + 0 * WEEKS)
    stores = [
        Store(id=str(n), stock=9, price=share * LIST_PRICE, arrival_rate=a, shape=k, scale=b)
        for n, (a, k, b) in enumerate(zip(rate.tolist(), shape, scale.tolist(), strict=True))
    ]
    return demand.uncertainty(product, STORES, Problem(periods=[1] * 4, stores=stores), seed=0)


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_a_problem_s_uncertainty_has_the_errors_of_the_whole_draws(demand, share, monkeypatch):
    fit_alone = UNKNOWNS.model_copy(update={"level": 0, "response": 0})
    monkeypatch.setattr("core.demand.uncertainty.UNKNOWNS", fit_alone)
    errors = uncertainty(demand, 0, share)
    whole = np.log(drawn_units(demand, 0, share, count=UNKNOWNS.pairs).sum(axis=1))
    level = np.array(errors.level)
    assert level - level.mean(axis=0) == pytest.approx(whole - whole.mean(axis=0), abs=0.02)
    lifts = drawn_lift(demand, 0, count=UNKNOWNS.pairs)
    assert np.std(errors.response) == pytest.approx(lifts.std() / lifts.mean(), rel=0.3)


def test_however_sure_the_fit_is_products_share_the_least_errors_allowed(demand, monkeypatch):
    least = UNKNOWNS.model_copy(update={"level": 0.5, "response": 0.7})
    monkeypatch.setattr("core.demand.uncertainty.UNKNOWNS", least)
    first, second = (uncertainty(demand, product, 1.0).draws() for product in (0, 1))
    assert np.cov(first[0][:, 0], second[0][:, 0])[0, 1] == pytest.approx(0.5**2, rel=0.15)
    assert np.cov(first[1], second[1])[0, 1] == pytest.approx(0.7**2, rel=0.15)


def test_later_cuts_get_no_burst_that_the_sales_did_not_show(demand):
    assumed = known_chain(np.full((3, 6, 4), 20.0)).fit()
    assert assumed.burst(0, STORES, AS_OF).strength.any()
    assert uncertainty(assumed, 0, 1.0).bursts is None
    assert uncertainty(demand, 0, 1.0).bursts is None


def test_the_errors_are_centred_on_a_fit_under_wider_priors():
    """Late cuts, in so few products that the priors have a say in fading and in the response."""
    age = np.arange(8)
    shares = np.where(age >= np.array([4, 5, 6, 8])[:, None, None], 0.6, 1.0) * np.ones((6, 1))
    chain = known_chain(20 * np.exp(-0.2 * age) * lift(shares), shares)
    assumed = Assumptions()
    wider = {
        name: term._replace(chain=assumed.wider_priors * term.chain)
        for name in ("elasticity", "fade", "trend", "bend")
        for term in [getattr(assumed, name)]
    }
    narrow, wide = chain.fit(), chain.fit(DemandSettings(assumptions=Assumptions(**wider)))
    at_list, cut = (
        np.log([planned_units(fit, 3, share, WEEKS).sum(axis=0) for fit in (narrow, wide)])
        for share in (1.0, 0.6)
    )
    errors, moved, lifts = uncertainty(narrow, 3, 1.0), at_list[1] - at_list[0], cut - at_list
    assert abs(moved[-1]) > 0.02
    assert errors.level_shift == pytest.approx(moved, abs=0.003)
    assert errors.response_shift == pytest.approx(lifts[1].sum() / lifts[0].sum() - 1, rel=0.2)
    level, response = errors.draws()
    assert np.log(np.exp(level).mean(axis=0)) == pytest.approx(errors.level_shift)
    assert response.mean() == pytest.approx(errors.response_shift)


def test_the_centre_of_the_errors_counts_on_no_growth():
    growing = known_chain(20 * np.exp(0.2 * np.arange(5)) * np.ones((4, 6, 1))).fit()
    shift = uncertainty(growing, 0, 1.0).level_shift
    assert max(shift) <= shift[0] + 0.01
