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
        # Most cells are exact, so those are kept as tables, [products, cells].
        products, cells = len(units), max(units[0].size, 1)
        tables = np.zeros((3, units.size))
        tables[:, parts.cell[exact]] = parts.units[exact], parts.log_share[exact], exact[exact]
        self._units, self._log_share, self._is_exact = tables.reshape(3, products, units[0].size)
        self._censored, self._least_units = parts.cell[censored], parts.units[censored]
        self._censored_share = parts.log_share[censored]
        self._censored_product = self._censored // cells
        # The binomial coefficient is slow, so it is worked out once for each distinct quantity.
        sold = exact & (parts.units > 0)
        quantities = np.unique(parts.units[sold])
        quantity, kinds = np.searchsorted(quantities, parts.units[sold]), max(len(quantities), 1)
        times = np.bincount(parts.cell[sold] // cells * kinds + quantity)
        self._seller, quantity = np.divmod(np.flatnonzero(times), kinds)
        self._quantity, self._times = quantities[quantity], times[times > 0]

    def likelihood(self, log_mean: Floats, dispersion: Floats) -> Likelihood:
        """`dispersion` is [products]."""
        units, products, size = self._units, len(dispersion), 1 / dispersion
        log_odds = (log_mean.reshape(units.shape) + self._log_share).clip(*_LOG_MEAN_RANGE)
        log_odds += np.log(dispersion)[:, None]
        odds, trials = np.exp(log_odds), units + self._is_exact * size[:, None]
        ways = betaln(self._quantity, size[self._seller]) + np.log(self._quantity)
        total = np.vecdot(units, log_odds) - np.vecdot(trials, np.log1p(odds))
        total -= np.bincount(self._seller, self._times * ways, products)
        failure = 1 / (1 + odds)
        expected = trials * odds * failure
        score, weight = (units - expected).ravel(), (expected * failure).ravel()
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
