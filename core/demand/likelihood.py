"""The negative binomial likelihood of sales, with sold-out periods as lower limits on demand.

The variance is mean + dispersion * mean ** 2. Derivatives are in the log of the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln

from core.arrays import Flags, Floats

LEAST_DISPERSION, MOST_DISPERSION = 1e-4, 4.0
_UNDERFLOW = 1e-250


class Likelihood(NamedTuple):
    """The log likelihood up to a constant, and each cell's derivative and negated curvature."""

    total: float
    score: Floats
    weight: Floats
    mean: Floats


def likelihood(
    log_mean: Floats, units: Floats, on_sale: Flags, sold_out: Flags, dispersion: float
) -> Likelihood:
    """Cells that were not on sale must have no units, and count for nothing."""
    mean = np.exp(log_mean) * on_sale
    inflation = 1 + dispersion * mean
    value = units * log_mean - (units + 1 / dispersion) * np.log(inflation)
    score = (units - mean) / inflation
    weight = mean * (1 + dispersion * units) / inflation**2
    if sold_out.any():
        value[sold_out], slope = _at_least(units[sold_out], mean[sold_out], dispersion)
        weight[sold_out] = np.maximum(slope * (slope - score[sold_out]), 0)
        score[sold_out] = slope
    return Likelihood(float(value.sum()), score, weight, mean)


def _at_least(units: Floats, mean: Floats, dispersion: float) -> tuple[Floats, Floats]:
    """log P(demand >= units), and its derivative, which is units * P(= units) / P(>= units)."""
    size = 1 / dispersion
    chance = mean / (size + mean)
    log_edge = units * np.log(chance) - size * np.log1p(dispersion * mean) - betaln(units, size)
    tail = betainc(units, size, chance)
    log_tail = np.log(np.maximum(tail, _UNDERFLOW))
    far = tail < _UNDERFLOW
    if far.any():
        # So far out, the terms of the tail fall geometrically.
        ratio = chance[far] * (units[far] + size) / (units[far] + 1)
        log_tail[far] = log_edge[far] - np.log(units[far] * (1 - ratio))
    return log_tail, np.exp(log_edge - log_tail)


def dispersion_evidence(
    fit: Likelihood, sold_out: Flags, dispersion: float, leverage: float
) -> tuple[float, float]:
    """The score and the information for the dispersion.

    At the right dispersion squared scores average to the weights, for sold-out cells too, less
    the share `leverage` that the fitted parameters have used up.
    """
    inflation = 1 + dispersion * fit.mean
    weight = np.where(sold_out, fit.weight, fit.mean / inflation)
    # One mistyped quantity must not pass for the spread of all the others.
    squares = np.minimum(fit.score**2, 49 * weight + 25 / inflation**2)
    left = 1 - leverage
    score = float(squares.sum() - left * weight.sum()) / 2
    return score, left * float((weight**2).sum()) / 2
