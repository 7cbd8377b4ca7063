import multiprocessing

import pytest

from flows.warm_up import compiling_sized_solvers, plan_a_small_style


@pytest.mark.slow
def test_the_small_style_calls_on_the_solvers_for_parcels_and_bounds():
    plan = plan_a_small_style()
    assert plan.by_size.shipments
    assert plan.bound >= plan.value


@pytest.mark.slow
def test_the_helper_ends_with_the_block():
    before = set(multiprocessing.active_children())
    with compiling_sized_solvers():
        (helper,) = set(multiprocessing.active_children()) - before
    assert not helper.is_alive()
