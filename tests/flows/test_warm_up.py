import multiprocessing.connection

import pytest

from flows.warm_up import fit_a_small_product, plan_a_small_style, workers_compiling_solvers


@pytest.mark.slow
def test_the_small_style_calls_on_the_solvers_for_parcels_and_bounds():
    plan = plan_a_small_style()
    assert plan.by_size.shipments
    assert plan.bound >= plan.value


@pytest.mark.slow
def test_the_small_product_gets_the_full_fit_and_its_markdown_is_read():
    prior, position = fit_a_small_product()
    assert not prior.health.plain
    assert position.prices.tolist() == [70, 70]


def compile_for_ever():
    multiprocessing.Event().wait()


@pytest.mark.slow
def test_a_worker_that_is_still_compiling_ends_with_the_block(monkeypatch):
    monkeypatch.setattr("flows.warm_up.plan_a_small_style", compile_for_ever)
    monkeypatch.setattr("flows.batches._cores", lambda: 2)
    before = set(multiprocessing.active_children())
    with workers_compiling_solvers():
        (worker,) = set(multiprocessing.active_children()) - before
    assert multiprocessing.connection.wait([worker.sentinel], timeout=120)
