"""The negative binomial likelihood of sales, with sold-out periods as lower limits on demand.

The variance is mean + dispersion * mean ** 2. Derivatives are in the log of the mean, in which
the likelihood is concave.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln

from core.arrays import Flags, Floats, Ints

_UNDERFLOW = 1e-250
_LOG_MEAN_RANGE = -200.0, 40.0  # far beyond any sales; it only keeps exp() finite in a trial step


class Likelihood(NamedTuple):
    """The log likelihood of each product, and each cell's derivative and negated curvature."""

    total: Floats
    score: Floats
    weight: Floats


class Parts(NamedTuple):
    """Rows that each tell of a share of one cell's demand. A cell has at most one that is exact.

    A style's sizes that lasted the period make one part, and each that sold out makes another.
    """

    cell: Ints  # the place in the flattened table
    units: Floats
    log_share: Floats
    sold_out: Flags


class Observed:
    """Sales as tables [products, ...]. Cells that were not on sale count for nothing.

    A cell that is in `split` is judged by its parts, and not by its total.
    """

    def __init__(
        self, units: Floats, on_sale: Flags, sold_out: Flags, split: Sequence[Parts] = ()
    ) -> None:
        self.units, self.on_sale, self.sold_out = units, on_sale, sold_out
        whole = on_sale.flatten()
        for each in split:
            whole[each.cell] = False
        cell = np.flatnonzero(whole)
        totals = Parts(cell, units.take(cell), np.zeros(len(cell)), sold_out.take(cell))
        parts = Parts(*map(np.concatenate, zip(totals, *split, strict=True)))
        exact, censored = ~parts.sold_out, parts.sold_out & (parts.units > 0)
        self._exact, self._censored = parts.cell[exact], parts.cell[censored]
        self._exact_units, self._least_units = parts.units[exact], parts.units[censored]
        self._exact_share, self._censored_share = parts.log_share[exact], parts.log_share[censored]
        cells = max(units[0].size, 1)
        self._product, self._censored_product = self._exact // cells, self._censored // cells
        # The binomial coefficient is slow, so it is worked out once for each distinct quantity.
        sold = self._exact_units > 0
        distinct, self._times = np.unique(
            self._product[sold] + 1j * self._exact_units[sold], return_counts=True
        )
        self._seller, self._quantity = distinct.real.astype(np.int64), distinct.imag

    def likelihood(self, log_mean: Floats, dispersion: Floats) -> Likelihood:
        """`dispersion` is [products]."""
        units, own, products = self._exact_units, dispersion[self._product], len(dispersion)
        score, weight = np.zeros((2, log_mean.size))
        log_odds = (
            np.clip(log_mean.take(self._exact) + self._exact_share, *_LOG_MEAN_RANGE)
            + np.log(dispersion)[self._product]
        )
        odds, trials = np.exp(log_odds), units + 1 / own
        ways = betaln(self._quantity, 1 / dispersion[self._seller]) + np.log(self._quantity)
        total = np.zeros(products) - np.bincount(self._seller, self._times * ways, products)
        total += np.bincount(self._product, units * log_odds - trials * np.log1p(odds), products)
        expected = trials * odds / (1 + odds)
        score[self._exact], weight[self._exact] = units - expected, expected / (1 + odds)
        if len(self._censored):
            of_part = log_mean.take(self._censored) + self._censored_share
            mean = np.exp(np.clip(of_part, *_LOG_MEAN_RANGE))
            own = dispersion[self._censored_product]
            log_tail, slope = _at_least(self._least_units, mean, own)
            uncensored = (self._least_units - mean) / (1 + own * mean)
            total += np.bincount(self._censored_product, log_tail, products)
            np.add.at(score, self._censored, slope)
            np.add.at(weight, self._censored, np.maximum(slope * (slope - uncensored), 0))
        return Likelihood(total, score.reshape(log_mean.shape), weight.reshape(log_mean.shape))


def _at_least(units: Floats, mean: Floats, dispersion: Floats) -> tuple[Floats, Floats]:
    """log P(demand >= units), and its derivative, which is units * P(= units) / P(>= units)."""
    size = 1 / dispersion
    chance = mean / (size + mean)
    log_edge = units * np.log(chance) - size * np.log1p(dispersion * mean) - betaln(units, size)
    tail = betainc(units, size, chance)
    log_tail = np.log(np.maximum(tail, _UNDERFLOW))
    far = tail < _UNDERFLOW
    if far.any():
        # So far out, the terms of the tail fall geometrically.
        ratio = chance[far] * (units[far] + size[far]) / (units[far] + 1)
        log_tail[far] = log_edge[far] - np.log(units[far] * (1 - ratio))
    return log_tail, np.exp(log_edge - log_tail)
