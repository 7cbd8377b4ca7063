import numpy as np
import pytest

from core.demand import DemandSettings, diagnostics
from core.demand.settings import OwnParameters
from tests.core.demand.known_chain import (
    ELASTICITY,
    LIST_PRICE,
    SHAPE,
    diagnosed,
    known_chain,
    lift,
    varied_prices,
)

ONE_PRICE, RISING, UNSOLD, OWN, NOT_IN_STORE_0, SOUND = range(6)


@pytest.fixture(scope="module")
def demand():
    shares = varied_prices((12, 6, 12))
    shares[ONE_PRICE] = 1
    means = 20 * lift(shares)
    means[RISING] = 20 * shares[RISING]
    chain = known_chain(means, shares, dispersion=0.1)
    product, store = chain.sales.product, chain.sales.store
    chain = chain.keeping((product != UNSOLD) & ((product != NOT_IN_STORE_0) | (store > 0)))
    return chain.fit(DemandSettings(own={"P03": OwnParameters(shape=2, elasticity=1)}))


@pytest.mark.parametrize(
    ("product", "share", "flag"),
    [
        (ONE_PRICE, 1, diagnostics.ONE_PRICE),
        (RISING, 1, diagnostics.RISES_WITH_PRICE),
        (UNSOLD, 1, diagnostics.NO_SALES),
        (OWN, 1, diagnostics.OWN_PARAMETERS),
        (SOUND, 0.3, diagnostics.FAR_OUTSIDE),
        (SOUND, 1.4, diagnostics.FAR_OUTSIDE),
    ],
)
def test_what_the_data_cannot_support_is_flagged(demand, product, share, flag):
    assert all(flag in flags for flags in diagnosed(demand, product, share).flags)


def test_only_the_store_that_never_sold_it_is_flagged(demand):
    found = diagnosed(demand, NOT_IN_STORE_0)
    assert found.flags == [(diagnostics.NEW_IN_STORE,), *[()] * 5]
    assert np.isnan(found.price_seen_min).tolist() == [True, *[False] * 5]


def test_a_sound_fit_has_no_flag_and_honest_figures(demand):
    found = [diagnosed(demand, product, 0.7) for product in range(SOUND, 12)]
    assert not any(flags for each in found for flags in each.flags)
    truth = ELASTICITY * 0.7**SHAPE
    assert np.mean([(f.elasticity_low < truth) & (truth < f.elasticity_high) for f in found]) > 0.7
    assert found[0].price_seen_min.min() == pytest.approx(0.55 * LIST_PRICE)
    assert found[0].price_seen_max.max() == LIST_PRICE
    assert found[0].dispersion.mean() == pytest.approx(1 + 0.1 * 20 * lift(0.7), rel=0.3)


def test_a_chain_that_never_changed_a_price_is_told_that_the_response_is_assumed():
    flags = diagnosed(known_chain(np.full((4, 4, 10), 20)).fit(), 0).flags
    assert set(flags) == {(diagnostics.ONE_PRICE, diagnostics.UNCERTAIN)}


def test_an_elasticity_of_28_is_neither_believed_nor_passed_over():
    shares = 1 - (1 - varied_prices((6, 6, 12))) / 4
    elasticity = np.array([28, 3, 3, 3, 3, 3])[:, None, None]
    demand = known_chain(30 * lift(shares, elasticity), shares).fit()
    steep, usual = diagnosed(demand, 0), diagnosed(demand, 1)
    assert all(diagnostics.TOO_STEEP in flags for flags in steep.flags)
    assert steep.elasticity.max() < 25
    assert not any(usual.flags)


def test_a_quantity_past_belief_is_flagged_but_a_rush_in_every_store_is_believed():
    means = np.full((2, 3, 12), 10)
    means[0, 1, 5] = means[1, :, 5] = 900
    chain = known_chain(means)
    demand = chain.fit()
    units = chain.sales.units.reshape(means.shape)[0, 1, 5]
    named = f"{diagnostics.LEFT_OUT}: units {units:.0f} on 2024-08-16."
    assert [named in flags for flags in diagnosed(demand, 0).flags] == [0, 1, 0]
    assert not demand.outliers(1)


def test_the_observed_points_lie_on_the_true_curve(demand):
    price, units, weight = demand.observed(SOUND)
    np.testing.assert_allclose(units, 20 * lift(price / LIST_PRICE), rtol=0.25)
    assert weight.sum() == 6 * 12
