import numpy as np
import pytest

from core.demand import History, block, pool
from core.demand.threads import started
from tests.core.demand.known_chain import AS_OF, USUAL, steady_chain


def test_the_prior_is_the_same_to_the_last_digit_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(block, "_CELLS_A_BLOCK", 1)  # a block for each product
    chain = steady_chain()
    history = History(tuple(range(len(chain.catalogue.product_ids))), chain.sales)
    one, three = (pool(chain.catalogue, history, AS_OF, USUAL, threads) for threads in (1, 3))
    assert not one.health.plain
    for name in ("shape", "shared", "covariance", "store_terms", "store_variance", "insight"):
        np.testing.assert_array_equal(getattr(three, name), getattr(one, name))


def test_a_numerical_fault_in_a_thread_is_raised_once_all_the_work_has_ended():
    done = []
    with started(2) as threads, np.errstate(divide="raise"):
        with pytest.raises(FloatingPointError):
            threads.map(lambda number: done.append(np.log(number)), range(20))
        assert len(done) == 19
