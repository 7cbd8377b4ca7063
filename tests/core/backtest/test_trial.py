import math

import numpy as np
import pytest
from scipy.stats import permutation_test

from core.backtest.trial_baseline import Baseline
from core.backtest.trial_draw import draw_holdouts, holdout_count, in_stratified_order
from core.backtest.trial_estimate import detectable_uplift, estimate_uplift


@pytest.mark.parametrize(("units", "holdouts"), [(2, 1), (7, 3), (28, 3), (40, 20), (10, 9)])
def test_every_unit_has_the_same_chance_and_neighbours_get_their_share(units, holdouts):
    held = draw_holdouts(units, holdouts, np.random.default_rng(0), 20_000)
    assert (held.sum(axis=1) == holdouts).all()
    assert held.mean(axis=0) == pytest.approx(holdouts / units, abs=0.015)
    assert np.abs(held.cumsum(axis=1) - np.arange(1, units + 1) * holdouts / units).max() < 1


def test_the_order_keeps_categories_together_and_joins_them_at_like_sales():
    sales = np.array([5.0, 1, 2, 8, 7, 1])
    unit = in_stratified_order(np.array([0, 1, 2, 3, 4, 3]), list("bababb"), Baseline(*[sales] * 4))
    assert unit.tolist() == [3, 1, 2, 0, 4, 0]


def test_the_interval_ends_where_scipy_s_exact_test_of_pairs_changes_its_mind():
    rng = np.random.default_rng(0)
    (held,) = draw_holdouts(24, 12, rng)
    value = rng.lognormal(5, 0.3, 24) * np.where(held, 1, 1.3)
    found = estimate_uplift(value, held, np.ones((24, 1)))
    assert found.estimate == pytest.approx(value[~held].sum() / value[held].sum() - 1, abs=0.02)
    for uplift in (found.low, found.high):
        exact = permutation_test(
            (value[~held] / (1 + uplift), value[held]),
            lambda plan, holdout, axis: (plan - holdout).sum(axis),
            permutation_type="samples",
        )
        assert exact.pvalue == pytest.approx(0.05, abs=0.015)


def trials(count, units, holdout_pct, effect):
    """Sizes and luck both have heavy tails, and the larger a unit, the less its luck."""
    rng = np.random.default_rng(1)
    for held in draw_holdouts(units, holdout_count(units, holdout_pct), rng, count):
        size = np.sort(rng.pareto(1.5, units) + 0.1)
        value = size * np.exp(0.1 * rng.standard_t(3, units).clip(-9, 9) / size**0.25)
        yield estimate_uplift(value * np.where(held, 1, 1 + effect), held, size[:, None])


@pytest.mark.parametrize(("units", "holdout_pct"), [(30, 10), (60, 20), (30, 50)])
@pytest.mark.slow
def test_one_in_twenty_trials_with_no_effect_finds_one(units, holdout_pct):
    found = np.array(list(trials(1000, units, holdout_pct, 0)))
    assert 0.03 <= np.mean((found[:, 1] > 0) | (found[:, 2] < 0)) <= 0.07


def test_a_known_effect_is_recovered():
    estimate, low, high = np.array(list(trials(500, 100, 20, 0.08))).T
    assert estimate.mean() == pytest.approx(0.08, abs=3 * estimate.std() / math.sqrt(500))
    assert 0.93 <= np.mean((low < 0.08) & (high > 0.08)) <= 0.97


@pytest.mark.slow
def test_a_noisy_holdout_does_not_bias_the_ratio():
    rng = np.random.default_rng(3)
    value, draws = rng.lognormal(0, 0.6, 40), draw_holdouts(40, 4, rng, 1500)
    plain = np.mean([value[~held].mean() / value[held].mean() - 1 for held in draws])
    found = np.mean([estimate_uplift(value, held, np.ones((40, 1))).estimate for held in draws])
    assert abs(found) < plain / 3


@pytest.mark.slow
def test_the_detectable_uplift_is_detected_about_four_times_in_five():
    rng, unit, detected = np.random.default_rng(2), np.arange(100), []
    size, price = np.sort(rng.lognormal(3, 0.5, 100)), np.full(100, 10.0)
    for _ in range(8):
        units = rng.poisson(size[:, None], (100, 16)).astype(float)
        past = units, 10 * units
        claim = detectable_uplift(unit, 20, 4, past, np.full(100, np.nan), price, 0 * price)
        assert claim.weeks == 4
        for held in draw_holdouts(100, 20, rng, 40):
            value = rng.poisson(4 * size) * np.where(held, 1, 1 + claim.uplift)
            known = units[:, :8].mean(axis=1, keepdims=True)
            detected.append(estimate_uplift(value, held, known).low > 0)
    assert 0.7 <= np.mean(detected) <= 0.9


def test_a_tiny_trial_says_that_it_cannot_tell():
    held, value = np.array([True, False, False, True]), np.array([10.0, 20, 20, 10])
    assert estimate_uplift(value, held, np.ones((4, 1))) == pytest.approx((1, -1, math.inf))
    assert estimate_uplift(value * ~held, held, np.ones((4, 1))) is None
    past, nothing = (np.zeros((4, 8)),) * 2, np.zeros(4)
    assert detectable_uplift(np.arange(4), 2, 4, past, nothing, value, nothing) == (math.inf, 0)
