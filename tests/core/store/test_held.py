import numpy as np
import pytest
from scipy.stats import poisson

from core.store.grid import StockGrid
from core.store.held import held_values


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("most_points", [1000, 40])
def test_values_are_sums_of_poisson_tails_at_every_point_of_any_grid(most_points, quick):
    prices, salvage = np.tile([90.0, 60, 40, 20, 3], (3, 1)), 5
    means = np.tile([0, 0.4, 25, 380, 1e5], (3, 1))
    grid = StockGrid.covering(np.array([0, 30, 900]), most_points)
    values = held_values(prices, means, np.ones(prices.shape, dtype=bool), grid, salvage, quick)
    for store, level in np.ndindex(prices.shape):
        stock = np.arange(grid.units[store] + 1)
        sold = np.r_[0, poisson.sf(stock[:-1], means[store, level]).cumsum()]
        expected = (prices[store, level] * sold + salvage * (stock - sold))[:: grid.step[store]]
        assert values[store, level, : len(expected)] == pytest.approx(expected, rel=1e-9)
