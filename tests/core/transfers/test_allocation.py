import numpy as np
import pytest

from core.model.network import Network
from core.store.grid import StockGrid
from core.transfers.allocation import ValueCurves, allocate


def knapsack(values, held, cost):
    """The plain recursion over stores and units."""
    total, best = held.sum(), np.zeros(1)
    for curve, own in zip(values, held, strict=True):
        net = curve - cost * np.maximum(np.arange(len(curve)) - own, 0)
        table = np.full((len(net), len(best) + len(net) - 1), -np.inf)
        for units, value in enumerate(net):
            table[units, units : units + len(best)] = best + value
        best = table.max(axis=0)
    return best[total]


def allocated(values, held, cost, effort, step=1):
    stores, points = values.shape
    everyone = np.ones(stores, dtype=bool)
    network = Network(
        np.arange(stores), np.array([0, stores]), np.zeros(stores, int), everyone, everyone
    )
    grid = StockGrid(np.full(stores, step), np.full(stores, points - 1))
    curves = ValueCurves(values, np.tile(np.arange(stores), (len(held), 1)), grid.units)
    return allocate(curves, grid, network, held, cost, effort)


def objective(values, before, after, cost):
    return values[np.arange(len(after)), after].sum() - cost * np.maximum(after - before, 0).sum()


def bumpy_case(seed):
    rng = np.random.default_rng(seed)
    stores, points = rng.integers(2, 15), rng.integers(2, 40)
    gains = np.sort(rng.uniform(0, 20, (stores, points)))[:, ::-1]
    values = (gains + rng.choice([0, 2, 20]) * rng.standard_normal(gains.shape)).cumsum(axis=1)
    return values, rng.integers(points, size=(4, stores)), rng.choice([1e-9, 1, 5])


def test_it_equals_the_plain_knapsack_on_bumpy_curves():
    for seed in range(150):
        values, held, cost = bumpy_case(seed)
        result = allocated(values, held, cost, effort=10**9)
        assert not result.gap.any()
        for before, after in zip(held, result.stock, strict=True):
            assert after.sum() == before.sum()
            best = knapsack(values, before, cost)
            assert objective(values, before, after, cost) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("effort", [0, 60])
def test_with_little_effort_the_gap_covers_what_is_missed(effort):
    missed = []
    for seed in range(100):
        values, held, cost = bumpy_case(seed)
        result = allocated(values, held, cost, effort)
        for before, after, gap in zip(held, result.stock, result.gap, strict=True):
            assert after.sum() == before.sum()
            missed.append(knapsack(values, before, cost) - objective(values, before, after, cost))
            assert missed[-1] <= gap + 1e-7
    assert max(missed) > 0.01


def test_on_a_coarse_grid_concave_curves_are_shared_exactly():
    rng = np.random.default_rng(0)
    values = np.sort(rng.uniform(0, 50, (6, 12)))[:, ::-1].cumsum(axis=1)
    fine = np.array([np.interp(np.arange(78), 7 * np.arange(12), curve) for curve in values])
    held = rng.integers(78, size=(30, 6))
    for before, after in zip(held, allocated(values, held, 0.5, 0, step=7).stock, strict=True):
        assert after.sum() == before.sum()
        assert objective(fine, before, after, 0.5) == pytest.approx(knapsack(fine, before, 0.5))
