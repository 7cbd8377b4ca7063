import numpy as np
import pytest

from benchmarks.elasticity_recovery import WHOLE, lift_errors, recover
from benchmarks.simulated_seasons import simulate_chain


@pytest.mark.slow
def test_many_stores_do_not_inflate_the_response_to_a_deep_cut():
    chains = [simulate_chain(seed, stores=100) for seed in range(4)]
    ratios = np.concatenate([recover(chain, WHOLE)[0] for chain in chains])
    assert np.median(ratios, axis=(0, 2)) == pytest.approx([1, 1], abs=0.08)


@pytest.mark.slow
def test_slow_sellers_with_sell_outs_and_late_markdowns_give_an_unbiased_elasticity():
    ratios = np.concatenate([recover(simulate_chain(seed), WHOLE)[0] for seed in range(8)])
    assert np.median(ratios, axis=(0, 2)) == pytest.approx([1, 1], abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [False, True], ids=["whole", "with sizes unseen"])
def test_markdowns_that_answered_slow_sales_do_not_inflate_the_lift(sizes):
    chains = [simulate_chain(seed, markdowns="reactive", sizes=sizes) for seed in range(6)]
    assert 0.85 < np.mean([np.median(lift_errors(chain)) for chain in chains]) < 1.08
