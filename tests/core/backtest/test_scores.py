import numpy as np
import pytest
from scipy.stats import ttest_rel

from core.backtest.replay import Ledger
from core.backtest.scores import score


def seasons(takings):
    """Two like products a season, each with 4 sold, costs of 1, 2 moved and 3 left worth 6."""
    return [[Ledger(*np.array([[4.0], [each], [1], [2]]), 3, 6.0)] * 2 for each in takings]


def test_the_uplift_s_interval_is_that_of_a_paired_t_test():
    ours, theirs = np.array([105, 212, 157, 309]), np.array([100, 200, 150, 300])
    result = score(seasons(ours), seasons(theirs))
    assert result.uplift[1:] == pytest.approx(ttest_rel(2 * ours, 2 * theirs).confidence_interval())
    assert result.revenue.mean == 2 * (ours.mean() - 1 + 6)
    assert (result.units_sold, result.leftover_units, result.units_moved) == (8, 6, 4)
