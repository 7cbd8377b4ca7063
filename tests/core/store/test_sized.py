"""A store's value by size, against the exact distribution of its stock."""

import numpy as np
import pytest
from scipy.stats import poisson

from core.model.sizes import SizedStock
from core.store.poisson_table import sold_and_stocked
from core.store.sized import held_values_by_size
from tests.core.random_problems import random_sized_problem
from tests.core.sized_brute_force import Season


@pytest.mark.parametrize("units", [0, 1, 2, 7, 23, 24, 25, 60, 900, 100_000])
def test_sales_and_the_chance_of_stock_are_poissons(units):
    for mean in [0, 0.03, 1.1, 31.9, 32.1, *(units * np.linspace(0.5, 2, 31))]:
        sold, stocked = sold_and_stocked(float(mean), units)
        expected = mean * poisson.cdf(units - 2, mean) + units * poisson.sf(units - 1, mean)
        assert sold == pytest.approx(expected, abs=2e-3)
        assert stocked == pytest.approx(poisson.cdf(units - 1, mean), abs=1e-3)


def errors(deliveries, **changes):
    """In a held price's value, as shares of what the stock would fetch at that price."""
    found = []
    for seed in range(60):
        problem = random_sized_problem(seed, stores=1, reviews=4, deliveries=deliveries)
        problem = problem.model_copy(update=changes)
        on_hand, due, _ = stock = SizedStock.opening(problem)
        value = held_values_by_size(problem, np.array([50.0]), on_hand[0], due[0]).sum()
        found.append(
            (value - Season(problem).value_of([[50]] * 4)) / max(50 * stock.supply().sum(), 1)
        )
    return np.abs(found)


def test_without_a_loss_or_arrivals_the_value_is_exact():
    assert errors(0, broken_range_loss=0.0).max() < 1e-3


@pytest.mark.slow
def test_broken_ranges_and_arrivals_are_valued_closely():
    found = errors(1, broken_range_loss=0.4)
    assert found.mean() < 0.005
    assert found.max() < 0.03
