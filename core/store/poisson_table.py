"""Sales from a stock under Poisson demand, looked up quickly enough for a search's inner loop."""

import math

import numpy as np
from scipy.special import pdtr

from core.arrays import Floats
from core.compiled import subroutine
from core.store.poisson import expected_sales

_TABLE_UNITS, _TABLE_MEAN, _POINTS_A_UNIT = 24, 32, 16
_FAR = 2.2  # between the square roots of the mean and the stock: 4.4 standard deviations


def _poisson_table() -> Floats:
    units = np.arange(_TABLE_UNITS)[:, None]
    means = np.arange(_TABLE_MEAN * _POINTS_A_UNIT + 1) / _POINTS_A_UNIT
    stocked = np.where(units > 0, pdtr(np.maximum(units - 1, 0), means), 0.0)
    return np.stack([expected_sales(means, units), stocked], axis=-1)


_TABLE = _poisson_table()


@subroutine
def sold_and_stocked(mean: float, units: int) -> tuple[float, float]:
    """E min(N, units) and P(N < units) for Poisson N, within 0.002 units and 0.001."""
    if units >= _TABLE_UNITS or mean >= _TABLE_MEAN:
        return _beyond_the_table(mean, units)
    place = mean * _POINTS_A_UNIT
    below, row = np.uint64(place), np.uint64(units)
    above, part = below + np.uint64(1), place - below
    sold, stocked = _TABLE[row, below, 0], _TABLE[row, below, 1]
    sold += part * (_TABLE[row, above, 0] - sold)
    return sold, stocked + part * (_TABLE[row, above, 1] - stocked)


@subroutine
def _beyond_the_table(mean: float, units: int) -> tuple[float, float]:
    """By the Wilson-Hilferty approximation and Stirling's series."""
    if abs(math.sqrt(units) - math.sqrt(mean)) > _FAR or units == 0:
        return (mean, 1.0) if mean < units else (float(units), 0.0)
    deviate = ((mean / units) ** (1 / 3) - 1 + 1 / (9 * units)) * 3 * math.sqrt(units)
    stocked = math.erfc(deviate / math.sqrt(2)) / 2
    log_chance = units * math.log(max(mean, 1e-300) / units) + units - mean - 1 / (12 * units)
    at_the_edge = math.sqrt(units / (2 * math.pi)) * math.exp(log_chance)
    return units + (mean - units) * stocked - at_the_edge, stocked
